"""`clsm measure` and `clsm compare`: the report for anyone's labels."""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..files import reports
from ..files.volume import Volume
from ..files.writing import check_outputs, write_files
from ..solver.errors import InputError
from ..structures import HEART, LEFT_VENTRICLE
from . import report
from .case import Inputs
from .choices import Choices
from .labels import notes_of, numbered_alike, on_frames, read_series, with_later_frames
from .remarks import remark, stated_in
from .settings import Settings


def run(arguments: argparse.Namespace) -> int:
    output: Path | None = arguments.output
    is_folder = output is not None and (os.path.isdir(output) or not output.suffix)
    kinds = report.side_outputs(arguments.picture, None if is_folder else output)
    found = of_labels(Inputs.of(arguments), Settings.of(arguments))
    if output is not None and is_folder:
        kinds |= reports.companions(output, "", cine="frames" in found.record, table=True, sheet=True)
    check_outputs(kinds, found.labels.sources)
    write_files(found.files(kinds))
    found.say(kinds)
    return 0


def of_labels(inputs: Inputs, settings: Settings) -> report.Report:
    first = inputs.image[0] if inputs.image else None
    labels, image = read_series(inputs.labels, settings, first, "label file")
    if first is not None:
        image = with_later_frames(image, inputs.image[1:], settings)
        if len(image.voxels) == 1 < len(labels.voxels):
            raise InputError(
                "The labels have several frames and the image has one. Give an image for each, or the cine."
            )
        labels = replace(labels, times_ms=image.times_ms, sources=image.sources)
    voxels = on_frames(labels.voxels, inputs.frame, len((image if first else labels).voxels), "label file", "--frame")
    labels, reference = with_reference(replace(labels, voxels=voxels), inputs, settings)
    return report.Report(report.record_of(labels, settings, reference=reference), labels, image if first else None)


def with_reference(labels: Volume, inputs: Inputs, settings: Settings) -> tuple[Volume, np.ndarray | None]:
    """The labels with the reference's segments and notes too, and the reference on their grid and their frames."""
    if not inputs.reference:
        return labels, None
    is_heart = any(segment.structure in HEART.values() for segment in labels.segments)
    choices = Choices(None if is_heart else False, lv=settings.reference_lv)
    reference, _ = read_series(inputs.reference, replace(settings, choices=choices), labels, "reference")
    merged, voxels = numbered_alike(labels, reference)
    if len(merged.segments) == len(labels.segments) + len(reference.segments):
        raise InputError(
            "The labels and the reference share no structure. Give their segments the same names or values."
        )
    frames, notes = list(inputs.reference_frame), notes_of(labels, reference)
    cavity = next((each.value for each in labels.segments if each.structure == HEART[LEFT_VENTRICLE]), None)
    if not frames and cavity and len(voxels) == 2 < len(labels.voxels):
        sizes = np.ma.masked_equal(np.count_nonzero(labels.voxels == cavity, axis=(1, 2, 3)), 0)
        frames = [int(sizes.argmax()), int(sizes.argmin())]
        notes.append(f"The reference is compared with end-diastole and end-systole as measured here, frames {frames}.")
    voxels = on_frames(voxels, frames, len(labels.voxels), "reference", "--reference-frame")
    header = remark(stated_in(labels.remark)["convention"], stated_in(labels.remark, reference.remark)["credit"])
    return replace(merged, notes=tuple(notes), sources=reference.sources, remark=header), voxels
