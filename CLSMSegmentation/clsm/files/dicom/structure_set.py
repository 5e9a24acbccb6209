"""An RT structure set, whose contours are filled on the image's slices."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom

from ...solver.errors import InputError
from ...strokes import NO_VOXELS
from ...structures import Structure, contrast_colour
from ..volume import Segment, Volume
from .references import Drawing, Source, assemble, source_of

_OFF_SLICE = 0.2
"""How far a contour may lie from a slice's plane, as a share of the distance between slices."""
_WITHIN = 0.9
"""The share of a hole that lies within its structure. The two contours may touch."""
_NUDGE = (0.003, 0.007)
"""In pixels. Centres that lie on a contour fall to the same side of it, whatever the rounding in the file."""


def read(path: Path, image: Volume | None) -> Volume:
    """A voxel belongs to a structure if its centre lies within it."""
    if image is None:
        raise InputError("An RTSTRUCT has contours but no voxels. Give the image that it was drawn on too.")
    dataset, (slices, rows, columns) = pydicom.dcmread(path, force=True), image.grid.shape
    stored = dataset.get_item("ROIContourSequence")
    if isinstance(stored, pydicom.dataelem.RawDataElement) and len(stored.value or b"") < stored.length:
        raise EOFError("it ends within its contours")
    outlines = {int(item.ReferencedROINumber): item for item in dataset.ROIContourSequence}
    to_image, top = np.linalg.inv(image.grid.matrix), max(int(roi.ROINumber) for roi in dataset.StructureSetROISequence)
    segments, drawings, notes = [], [], []
    for roi in dataset.StructureSetROISequence:
        value, item = int(roi.ROINumber) or top + 1, outlines.get(int(roi.ROINumber), pydicom.Dataset())
        shown = item.get("ROIDisplayColor")
        red, green, blue = np.divide(shown, 255).tolist() if shown else contrast_colour(value)
        name = str(roi.get("ROIName") or f"Segment {value}")
        segment = Segment(Structure(name, (red, green, blue)), value)
        planes: dict[tuple[int, Source], list[np.ndarray]] = defaultdict(list)
        for contour in item.get("ContourSequence") or ():
            if not contour.ContourGeometricType.startswith("CLOSED"):
                notes.append(f"{name!r} has points or open lines. They enclose nothing, and are left out.")
                continue
            points = np.array(contour.ContourData, float).reshape(int(contour.NumberOfContourPoints), 3)
            points = points @ to_image[:3, :3].T + to_image[:3, 3]
            k = round(points[:, 2].mean())
            if abs(points[:, 2] - k).max() > _OFF_SLICE:
                raise InputError(
                    f"The contours of {name!r} do not lie on the image's slices. Give the series that they were drawn "
                    "on, or load them with SlicerRT and save a .seg.nrrd."
                )
            if (points < -1).any() or (points > (columns, rows, slices)).any() or not 0 <= k < slices:
                notes.append(f"A part of {name!r} lies off the image, and is not in the result.")
            if 0 <= k < slices:
                planes[k, source_of(contour.get("ContourImageSequence"))].append(_filled(points[:, :2], rows, columns))
        if (np.diff(sorted(k for k, _ in planes)) > 1).any():
            notes.append(f"{name!r} skips slices. They stay empty, so its volume is too small if it goes through them.")
        is_xor = bool(planes) and contour.ContourGeometricType.endswith("XOR")
        drawings += [Drawing(segment, k, _joined(areas, is_xor), source) for (k, source), areas in planes.items()]
        segments += [segment] if planes or not item.get("ContourSequence") else []
        dataset.FrameOfReferenceUID = roi.get("ReferencedFrameOfReferenceUID")
    if not drawings:
        raise InputError("None of its closed contours lies on the image. Check that it belongs to this image.")
    volume = assemble(image.grid, segments, drawings, dataset, image)
    return replace(volume, sources=(path,), notes=(*volume.notes, *dict.fromkeys(notes)))


def _joined(areas: list[np.ndarray], is_xor: bool) -> np.ndarray:
    """A contour that lies within others cuts a hole. Contours that cross or repeat each other add up."""
    joined = NO_VOXELS
    for area in sorted({each.tobytes(): each for each in areas}.values(), key=len, reverse=True):
        is_hole = np.isin(area, joined).sum() > _WITHIN * area.size
        joined = (np.setxor1d if is_xor else np.setdiff1d if is_hole else np.union1d)(joined, area)
    return joined


def _filled(corners: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Flat indices. A pixel is inside if the outline crosses its row an odd number of times to the left of it."""
    (x, y), (next_x, next_y) = (corners - _NUDGE).T, np.roll(corners - _NUDGE, 1, axis=0).T
    row, edge = np.nonzero((y < np.arange(rows)[:, None]) != (next_y < np.arange(rows)[:, None]))
    crossing = x[edge] + (row - y[edge]) * (next_x - x)[edge] / (next_y - y)[edge]
    counts = np.zeros((rows, columns + 1), int)
    np.add.at(counts, (row, np.clip(np.ceil(crossing), 0, columns).astype(int)), 1)
    return np.flatnonzero(counts.cumsum(axis=1)[:, :-1] % 2)
