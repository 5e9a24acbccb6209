"""`clsm refine`: correct an existing segmentation with a few strokes."""

from __future__ import annotations

import argparse
import functools
from dataclasses import replace

import numpy as np

from ..files import writing
from ..files.volume import Segment, Volume
from ..measures import as_text
from ..solver.errors import InputError
from ..strokes import HEART_LABELS, Plan, Role, Stroke, plan_refinement, role_from_name
from ..strokes.refinement import heart_label
from ..structures import HEART, OUTSIDE
from . import remarks, report, terminal
from .case import Case
from .choices import with_roles
from .inputs import one_frame, read_inputs
from .settings import Settings
from .start import Start, load_start

_CONVENTION_OF_START = "Papillary muscles count as they did before the correction."


def run(arguments: argparse.Namespace) -> int:
    settings, ending = Settings.of(arguments), writing.ending_of(arguments.output)
    beside = report.side_outputs(arguments.picture, arguments.measures)
    inputs = read_inputs(
        arguments.image, [arguments.strokes], [], settings.reading, bool(arguments.frame), arguments.start
    )
    image, (start_file, strokes_file) = inputs.image, inputs.files
    start = load_start(start_file, image, arguments.leave)
    frame = _frame(arguments, image, start, start_file)
    if len(image.voxels) == 1 and len(start.labels) > 1:  # The image is one frame, saved on its own.
        start, frame = replace(start, labels=start.labels[frame or 0][None]), 0
    footprints = inputs.strokes([strokes_file], [] if frame is None else [frame])
    if frame is not None and (len(start.labels) == 1 or not writing.holds_frames(ending)):
        image, start = one_frame(image, frame), replace(start, labels=start.labels[frame % len(start.labels)][None])
        footprints = {replace(stroke, frame=0): place for stroke, place in footprints.items()}

    remark = remarks.remark(**remarks.stated_in(start_file.remark))
    is_heart = _is_heart(start, remark) if settings.choices.heart is None else settings.choices.heart
    remark = remark or _CONVENTION_OF_START * is_heart
    strokes = with_roles(footprints, replace(settings.choices, heart=None), unknown=Role.OBJECT)
    if is_heart and OUTSIDE not in {segment.value for segment in start.segments}:
        strokes = [
            replace(s, role=Role.OUTSIDE) if not (s.named or s.tag) and s.value == OUTSIDE else s for s in strokes
        ]
    labelled = start.labels[min(start.frames, default=0)]
    plan = plan_refinement(strokes, start.segments, labelled, pairs=dict(arguments.label))

    outputs = writing.paths_of(arguments.output, len(start.labels))
    own = writing.identity(arguments.start)
    replaces_start = writing.identity(arguments.output) == own
    protected = [path for path in image.sources if not (replaces_start and writing.identity(path) == own)]
    writing.check_outputs([*outputs, *beside], [*protected, arguments.image, arguments.strokes])
    writing.check_outputs(beside, image.sources)
    writing.check_format(ending, image)
    if start.left and (ending != ".seg.nrrd" or len(start.labels) > 1):
        raise InputError("Only a .seg.nrrd of one frame holds the segments of --leave beside the others. Write that.")
    if replaces_start and (
        any("not in the result" in note for note in start.notes) or _lacks_frames(start, start_file)
    ):
        raise InputError(f"The result would hold only a part of {arguments.start}. Write it to another file.")

    notes = [*start.notes, *plan.notes, *["There are no strokes, so the result is the start."] * (not plan.frames)]
    plan = replace(plan, notes=tuple(notes))
    solution = terminal.watch(functools.partial(Case(image, plan, settings).solve, start=start.labels))
    changed = solution.labels != start.labels
    touched = {*np.unique(solution.labels[changed]).tolist(), *np.unique(start.labels[changed]).tolist()}
    described = {each.structure: each for each in start_file.segments}
    segments = tuple(
        each.described_as(described.get(each.structure, each), is_changed=each.value in touched)
        for each in _segments(plan, start, is_heart, labelled)
    )
    labels = replace(image, voxels=solution.labels, segments=segments, remark=remark)
    record = report.record_of(labels, settings, solution, plan, is_corrected=True)
    record["changed_voxels"] = int(np.count_nonzero(changed))
    found = report.Report(record, labels, image, plan)
    contents = writing.encode_files(_with_left(labels, start), arguments.output, named=bool(start_file.segments))
    contents |= found.files(beside)
    writing.write_files(contents)
    changes = report.changes(replace(labels, voxels=start.labels), labels, settings)
    found.say(contents, "\n".join([changes, *[as_text(record)] * ("frames" in record)]))
    return 0


def _frame(arguments: argparse.Namespace, image: Volume, start: Start, file: Volume) -> int | None:
    """The frame to correct. None leaves it to strokes that have frames of their own."""
    counts = len(image.voxels), len(start.labels)
    if min(counts) > 1 and counts[0] != counts[1]:
        raise InputError(
            f"The start has {counts[1]} frames and the image has {counts[0]}. Give the image that it is of."
        )
    frame = arguments.frame
    if counts[1] == 1 and file.segments and (referred := file.segments[0].frame) is not None:
        if frame not in (None, referred):
            raise InputError(f"--frame is {frame}, but the DICOM SEG refers to frame {referred}. Leave it out.")
        return referred
    if frame is None and counts[0] != counts[1]:
        cine = arguments.image if counts[0] > 1 else arguments.start
        raise InputError(f"{cine} is a cine of {max(counts)} frames. Say which one to correct with --frame.")
    if frame is not None and not 0 <= frame < max(counts):
        raise InputError(f"There is no frame {frame}. Frames count from 0, and the last one is {max(counts) - 1}.")
    return None if frame is None else int(frame)


def _lacks_frames(start: Start, file: Volume) -> bool:
    return not file.segments and len(start.labels) < len(file.voxels)


def _is_heart(start: Start, remark: str) -> bool:
    """Our own results say so in their header."""
    parts = [segment.named and role_from_name(segment.name) in HEART_LABELS for segment in start.segments]
    return bool(remark) or (bool(parts) and all(parts))


def _segments(plan: Plan, start: Start, is_heart: bool, labelled: np.ndarray) -> tuple[Segment, ...]:
    known: dict[int, Stroke] = {segment.value: segment for segment in start.segments if segment.named}
    structures = dict(plan.objects)
    if is_heart and not known:
        parts = {heart_label(role, labelled): HEART[label] for role, label in HEART_LABELS.items()}
        structures |= {label: part for label, part in parts.items() if label in structures}
    return tuple(
        Segment(structure, label, identifier=known[label].identifier if label in known else "")
        for label, structure in structures.items()
    )


def _with_left(labels: Volume, start: Start) -> Volume:
    """Each segment that was left as it is gets a layer of its own."""
    if not start.left:
        return labels
    left = tuple(replace(segment, value=1, layer=layer) for layer, (segment, _) in enumerate(start.left, 1))
    voxels = np.stack([labels.voxels[0], *(mask for _, mask in start.left)])
    return replace(labels, voxels=voxels, segments=labels.segments + left)
