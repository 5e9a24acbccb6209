"""`clsm segment`: one image."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..files.writing import check_format, check_outputs, encode, ending_of, write_files
from ..solver.errors import InputError
from . import report, terminal
from .case import Case, Settings, load_case
from .solve import Result, solve


def run(arguments: argparse.Namespace) -> int:
    ending = ending_of(arguments.output)
    for path, suffix in ((arguments.picture, ".png"), (arguments.measures, ".json")):
        if path is not None and path.suffix.lower() != suffix:
            raise InputError(f"{path} would be written as {suffix}. Give it that ending.")
    outputs = [path for path in (arguments.output, arguments.picture, arguments.measures) if path is not None]
    frames = [] if arguments.frame is None else [arguments.frame]
    case = load_case(arguments.image, [arguments.strokes], frames, Settings.of(arguments), cine=False)
    check_outputs(outputs, case.sources)
    check_format(ending, *case.frames.shape[:2])

    with terminal.progress_bar() as progress:
        result = solve(case, terminal.warn, progress)
    record = report.measure(case, result)
    contents: dict[Path, bytes] = {arguments.output: encode(result.labels, ending)}
    if arguments.picture is not None:
        contents[arguments.picture] = overlay(case, result)
    if arguments.measures is not None:
        contents[arguments.measures] = report.as_json(record)
    write_files(contents)
    terminal.say(f"{report.as_text(record)}\nWrote {', '.join(map(str, contents))}")
    return 0


def overlay(case: Case, result: Result) -> bytes:
    from ..files import plots

    names = {label: structure.name for label, structure in case.roles.objects.items()}
    labels = result.labels.voxels[0]
    return plots.overlay(case.frames[0], labels, case.key_frames[0], case.grid.spacing, result.axis, names)
