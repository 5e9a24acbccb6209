"""`clsm segment` and `clsm cine`: one image or one cycle, from its strokes or without any."""

from __future__ import annotations

import argparse
import os

from ..files import reports
from ..files.writing import check_format, check_outputs, encode_files, ending_of, paths_of, write_files
from . import report, terminal
from .case import Inputs, load_case
from .settings import Settings


def run(arguments: argparse.Namespace) -> int:
    output, is_cine = arguments.output, arguments.command == "cine"
    if is_cine and (os.path.isdir(output) or not output.suffix):
        output /= "labels.nii.gz"
    ending, wants_sheet = ending_of(output), arguments.picture is True
    beside = report.side_outputs(None if wants_sheet else arguments.picture, arguments.measures)
    if is_cine:
        beside |= reports.companions(output.parent, f"{output.name[: -len(ending)]}-", cine=True, sheet=wants_sheet)
    case = load_case(Inputs.of(arguments), Settings.of(arguments), cine=is_cine)
    check_outputs([*paths_of(output, len(case.image.voxels)), *beside], case.image.sources)
    check_format(ending, case.image)

    found = case.report(terminal.watch(case.solve))
    contents = encode_files(found.labels, output) | found.files(beside)
    write_files(contents)
    found.say(contents)
    return 0
