"""Boxes on a grid, as tuples of slices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

Box = tuple[slice, ...]


def bounding_box(mask: np.ndarray) -> Box | None:
    """The smallest box that holds every true voxel, or None if there is none."""
    box: list[slice] = []
    for axis in range(mask.ndim):
        part = mask[tuple(box)]
        hits = np.flatnonzero(part.any(axis=tuple(other for other in range(mask.ndim) if other != axis)))
        if hits.size == 0:
            return None
        box.append(slice(int(hits[0]), int(hits[-1]) + 1))
    return tuple(box)


def box_around(places: np.ndarray) -> Box:
    """The smallest box that holds these places, which are given in voxels, one in each row."""
    return tuple(slice(round(index.min()), round(index.max()) + 1) for index in places.T)


def projections(array: np.ndarray) -> list[np.ndarray]:
    """For each axis, which of the slices across it hold a value other than 0."""
    if array.ndim == 1:
        return [array != 0]
    first, rest = (np.asarray(array.any(axis=axes)) for axes in (tuple(range(1, array.ndim)), 0))
    return [first, *projections(rest)]


def painted_voxels(labels: np.ndarray) -> np.ndarray:
    """`numpy.argwhere`, in a tenth of its time if few voxels are painted."""
    plane = labels[0].size
    flat = [np.flatnonzero(labels[slab].astype(bool, copy=False)) + slab.start * plane for slab in slabs(labels)]
    return np.stack(np.unravel_index(np.concatenate(flat), labels.shape), axis=1)


def painted_values(strokes: np.ndarray) -> np.ndarray:
    """The value of every painted voxel. With few of them this is quicker than a boolean index."""
    flat = strokes.ravel("K")
    return flat[(flat != 0).nonzero()]


def grown(box: Box, margins: Iterable[int], shape: Sequence[int]) -> Box:
    """`box` with a margin in voxels along each axis, cut to the grid."""
    return tuple(slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in zip(box, margins, shape, strict=True))


def margins_for(length: float, spacing: Sequence[float]) -> list[int]:
    """How many voxels cover `length` mm along each axis."""
    return [int(np.ceil(length / h - 1e-6)) for h in spacing]


def slabs(array: np.ndarray) -> Iterator[slice]:
    """Parts along the first axis that are small enough for their temporaries to stay in the processor's cache."""
    thickness = max(2**16 * len(array) // array.size, 1)
    return (slice(first, first + thickness) for first in range(0, len(array), thickness))


def shared(a: Box, b: Box) -> Box | None:
    """The part that two boxes have in common, or None."""
    box = tuple(slice(max(s.start, t.start), min(s.stop, t.stop)) for s, t in zip(a, b, strict=True))
    return box if all(s.start < s.stop for s in box) else None


def joined(a: Box, b: Box) -> Box:
    """The smallest box that holds both."""
    return tuple(slice(min(s.start, t.start), max(s.stop, t.stop)) for s, t in zip(a, b, strict=True))


def within(inner: Box, outer: Box) -> Box:
    """`inner` as an index into an array that covers `outer`."""
    return tuple(slice(s.start - t.start, s.stop - t.start) for s, t in zip(inner, outer, strict=True))


def placed(inner: Box, outer: Box) -> Box:
    """An index into an array that covers `outer`, as a box on the whole grid."""
    return tuple(slice(s.start + t.start, s.stop + t.start) for s, t in zip(inner, outer, strict=True))


def crowds_rim(mask: np.ndarray, box: Box, clearance: list[int], shape: tuple[int, ...]) -> bool:
    """Whether a mask on `box` comes within `clearance` of a side of the box that is not a side of the grid."""
    extent = bounding_box(mask)
    return extent is not None and any(
        (side.start > 0 and part.start < gap) or (side.stop < n and side.stop - side.start - part.stop < gap)
        for side, part, gap, n in zip(box, extent, clearance, shape, strict=True)
    )
