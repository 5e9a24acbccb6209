"""A DICOM folder as one volume or cine. File names play no part: slices go by position, and phases by time."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...solver.errors import InputError
from ..volume import Grid, StackHints, Volume, is_rising, shape_of
from .choice import choose, select
from .folder import Contents, damaged, files_below, is_dicom, scan
from .pixels import read_pixels, without_copies
from .planes import Plane, with_frames_settled
from .stacks import ImageStack, find_stacks

__all__ = ["files_below", "read", "scan"]


def read(
    path: Path, series: Collection[int] = (), hints: StackHints | None = None, contents: Contents | None = None
) -> Volume:
    """`series` holds the numbers of the series to read. Among several stacks, `hints` help to choose."""
    contents, hints = contents or scan(path), hints or StackHints()
    if not contents.planes:
        if contents.faults:
            raise contents.faults[0].error
        raise InputError(
            contents.refusal
            or "It holds no DICOM image with a position and a pixel size. Give the folder of an MR or CT scan."
        )
    planes, notes = select(contents.planes, series)
    stacks = find_stacks(without_copies(with_frames_settled(planes, hints)), named=bool(series))
    stack, reasons = choose(stacks, hints, named=bool(series))
    notes += [*reasons, *_check_faults(stack, contents)]
    slices = stack.in_order(notes)
    frames = list(zip(*slices, strict=True))
    shape = shape_of([*stack.first.shape[::-1], len(slices), len(frames)])
    first = stack.first
    if first.pixel_sizes > 1 and not hints.sized:
        raise InputError(first.note)
    has_thickness = len(slices) > 1 or first.thickness > 0
    grid = Grid(shape[1:], stack.matrix(), placed=first.pixel_sizes == 1, has_thickness=has_thickness)
    voxels = read_pixels([plane for frame in frames for plane in frame]).reshape(shape)
    notes += [plane.note for plane in stack.planes if plane.note]
    if path.is_file() and voxels.shape[:2] == (1, 1) and _has_siblings(contents.planes[0]):
        notes.append("Only this one file was read. For its whole series, give its folder.")
    # Each slice has heartbeats of its own, so the times and the rate are those of the typical slice.
    times = np.median(np.array([[plane.time_ms for plane in frame] for frame in frames], float), axis=1)
    known = (values[values > 0] for values in np.array([plane.vitals for plane in stack.planes]).T)
    rate, height, weight = (float(np.median(values)) if values.size else None for values in known)
    volume = Volume(voxels, grid, (), tuple(contents.files), tuple(dict.fromkeys(notes)), instances=tuple(frames))
    times_ms = tuple(times.tolist()) if is_rising(times) else ()
    return replace(volume, times_ms=times_ms, heart_rate=rate, height_m=height, weight_kg=weight)


def _check_faults(stack: ImageStack, contents: Contents) -> list[str]:
    """Refuse damage that may have cost the stack an image, and mention the rest."""
    used = {plane.path for plane in stack.planes}
    folders = {path.parent for path in used}
    # So few files cannot be a whole slice or phase, and any other gap is noticed.
    would_show = len(used) == len(stack.planes) and len(contents.faults) < min(len(stack.slices), stack.phases)
    for fault in contents.faults:
        is_near = fault.path.parent in folders if fault.series is None else fault.series in stack.numbers
        if is_near and not (would_show and stack.is_complete):
            raise fault.error
    broken = {plane.path for plane in contents.planes if plane.is_damaged}
    if broken & used:
        raise damaged(min(broken & used))
    count = len(broken) + len(contents.faults)
    return [f"Passed over {count} damaged or unreadable file(s) that the stack does not need."] if count else []


def _has_siblings(plane: Plane) -> bool:
    others = [path for path in plane.path.parent.iterdir() if path != plane.path and path.is_file()][:20]
    return any(other.series == plane.series for path in others if is_dicom(path) for other in scan(path).planes)
