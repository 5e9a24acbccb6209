"""Which patient and which frames of an image a DICOM SEG or RTSTRUCT was drawn on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pydicom

from ...solver.errors import InputError
from ...strokes import NO_VOXELS
from ..masks import layered
from ..volume import Grid, Segment, Volume
from .planes import whole_number

_SAME_TIME_MS = 2
_IDENTITY = {
    "PatientID": "patient",
    "PatientName": "patient's name",
    "StudyInstanceUID": "study",
    "FrameOfReferenceUID": "frame of reference",
}

Source = tuple[str, int | None]
"""The UID of an image, and the number of a frame in its file."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """One segment on one slice.

    Attributes:
        voxels: Flat indices into the slice.
        phase: A number that orders the phases within the file, if it has one.
    """

    segment: Segment
    k: int
    voxels: np.ndarray
    source: Source
    time_ms: float | None = None
    phase: float | None = None


def source_of(references: Sequence[pydicom.Dataset] | None) -> Source:
    first = references[0] if references else pydicom.Dataset()
    return str(first.get("ReferencedSOPInstanceUID") or ""), whole_number(first.get("ReferencedFrameNumber"))


def assemble(
    grid: Grid, segments: Sequence[Segment], drawings: Sequence[Drawing], header: pydicom.Dataset, image: Volume | None
) -> Volume:
    """Each segment on each of its frames, with notes if `header` says that it is of other images."""
    notes = _check_identity(header, drawings, image) if image else ()
    frames = _frames(drawings, grid, image)
    masks: dict[Segment, dict[int, np.ndarray]] = defaultdict(dict)
    for drawing, frame in zip(drawings, frames, strict=True):
        planes = masks[replace(drawing.segment, frame=frame)]
        if drawing.k in planes:
            raise _phases_error()
        planes[drawing.k] = drawing.k * grid.shape[1] * grid.shape[2] + drawing.voxels
    drawn = {drawing.segment for drawing in drawings}
    masks |= {replace(each, frame=next(iter(frames), None)): {} for each in segments if each not in drawn}
    ordered = sorted(masks, key=lambda segment: (segment.frame or 0, segment.value))
    volume = layered(grid, ((each, np.concatenate([NO_VOXELS, *masks[each].values()])) for each in ordered))
    return replace(volume, notes=notes)


def _check_identity(header: pydicom.Dataset, drawings: Sequence[Drawing], image: Volume) -> tuple[str, ...]:
    """An anonymiser may have emptied any of these values, so only those that both files have can differ."""
    paths = [frame[0].path for frame in image.instances]  # Labels to compare with have none, but may be DICOM too.
    if not (paths := paths or [path for path in image.sources if path.is_file() and pydicom.misc.is_dicom(path)]):
        return ()
    both = header, pydicom.dcmread(paths[0], stop_before_pixels=True, force=True)
    pairs = {word: [str(each.get(name) or "").strip("^ ") for each in both] for name, word in _IDENTITY.items()}
    others = [word for word, (theirs, ours) in pairs.items() if theirs and ours and theirs != ours]
    referred = {drawing.source[0] for drawing in drawings} - {""}
    present = {instance.uid for frame in image.instances for instance in frame} - {""}
    if "patient" in others and not referred & present:
        raise InputError(
            "It is of another patient than the image. Check the paths. If the two were anonymised apart, load it in "
            "Slicer and save it as a .seg.nrrd."
        )
    others += ["series or phase"] * bool(referred and present and not referred & present)
    return (f"It names another {', another '.join(others)} than the image. Check that it fits.",) if others else ()


def _frames(drawings: Sequence[Drawing], grid: Grid, image: Volume | None) -> Sequence[int | None]:
    """By the images that they refer to, else by their trigger times, else by the order of their phases."""
    known: dict[Source, set[int]] = defaultdict(set)
    for frame, instances in enumerate(image.instances if image else ()):
        for each in (each for each in instances if each.uid):
            known[each.uid, each.frame + 1].add(frame)
            known[each.uid, None].add(frame)
    referred = [min(known[each.source]) if len(known[each.source]) == 1 else None for each in drawings]
    if None not in referred:
        return referred
    if image and image.times_ms and None not in (timed := [_frame_at(each, grid, image) for each in drawings]):
        return timed
    most = max(len({each.phase for each in drawings if each.k == k}) for k in {each.k for each in drawings})
    if most == 1 and len(found := set(referred) - {None}) <= 1:
        return [next(iter(found), None)] * len(drawings)
    phases: list[float | None] = [*sorted({each.phase for each in drawings if each.phase is not None})]
    if len(phases) == most > 1 and (not image or len(image.voxels) == most):
        return [phases.index(each.phase) for each in drawings]
    raise _phases_error()


def _frame_at(drawing: Drawing, grid: Grid, image: Volume) -> int | None:
    """Each slice of a cine has trigger times of its own."""
    centre = grid.matrix @ (grid.shape[2] / 2, grid.shape[1] / 2, drawing.k, 1)
    k = np.clip(round(np.linalg.solve(image.grid.matrix, centre)[2]), 0, image.grid.shape[0] - 1)
    times = [frame[k].time_ms for frame in image.instances] or image.times_ms
    gaps = abs(np.array(times, float) - np.array(drawing.time_ms, float))
    return int(gaps.argmin()) if gaps.min() <= _SAME_TIME_MS else None


def _phases_error() -> InputError:
    return InputError(
        "It holds several phases, or several SEG files with the same segment, and neither UIDs nor trigger times say "
        "which frame each is on. Give the DICOM cine that it was drawn on, or a file of one phase with --frame."
    )
