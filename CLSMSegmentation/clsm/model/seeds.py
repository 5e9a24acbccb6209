"""What the strokes and the image say of one object before it is solved: its seeds and its size R.

an expected region                  gives its core and its depth
a tight loop or a lasso             gives what `loops` finds within it
strokes on both sides of a border   give themselves and the distance between them
inside strokes with no border near  give what `rays` find around them
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .boxes import Box, bounding_box, box_around
from .filters import border_of, distance_to, quantile, sample_of
from .loops import read_loops
from .problem import Problem
from .rays import read_rays

NEAR = 1.5
"""Outside strokes tell the object's size if they lie within this many times the inside strokes' extent."""

LADDER = 2**0.25
"""Sizes are powers of this many voxel widths, so that one more stroke seldom changes the grid."""


@dataclass(frozen=True, eq=False)
class Seeds:
    """What is known of the object `label`. Places are in voxels, one in each row.

    Attributes:
        inside, outside: The strokes.
        sources, sinks: The strokes, and the places that are inferred to lie inside and outside. These bind nothing.
        extent: The box around the sources and the expected region.
        size: R in mm. Every other length of the general model is a multiple of it.
        enclosure: How well the outside strokes surround the object: 0 for a dab, and 1 from half a loop on.
        expected: A mask of where the object is expected.
    """

    label: int
    inside: np.ndarray
    outside: np.ndarray
    sources: np.ndarray
    sinks: np.ndarray
    extent: Box
    size: float
    enclosure: float
    expected: np.ndarray | None


def seeds_of(problem: Problem, label: int, painted: np.ndarray) -> Seeds | None:
    """The seeds of one object, or None if nothing says where it is. `painted` lists the voxels of all strokes."""
    own, spacing = problem.strokes[tuple(painted.T)] == label, problem.spacing
    inside, outside = painted.compress(own, axis=0), painted.compress(~own, axis=0)
    expected = problem.expected.get(label)
    box = None if expected is None else bounding_box(expected)
    found = None
    if expected is not None and box and problem.lasso and len(outline := _flat_outline(expected, box)):
        # A region that is drawn on one slice of a volume is a lasso, if there is room for an object within it.
        found = read_loops(problem, inside, with_outline := np.concatenate([outside, outline]))
        outside, box = (outside, box) if found is None else (with_outline, None)
    elif not box:
        found = read_loops(problem, inside, outside)
    corners, sinks = inside, outside
    if expected is not None and box:
        corners = np.array([(side.start, side.stop - 1) for side in box]).T
        core, size = _core(expected[box], spacing)
        found = corners[0] + core
        if len(outside):  # The object may reach as far as the outside strokes.
            room = min(_distance(found, outside, spacing), 4 * size) / np.array(spacing)
            corners = np.clip(corners + np.outer((-1, 1), room), 0, np.subtract(expected.shape, 1))
    elif found is not None:
        # A lasso is taken to have a stroke through the middle of what it found.
        size = _distance(
            inside if len(inside) else np.rint((found + 2 * found.mean(axis=0)) / 3).astype(np.intp), outside, spacing
        )
    elif not len(inside):
        return None
    elif not _tell_size(problem, inside, outside, size := _distance(inside, outside, spacing)):
        found, beyond, size = read_rays(problem, inside, outside)
        sinks = np.concatenate([outside, beyond])
    sources = inside if found is None else np.concatenate([inside, found])
    size = min(spacing) * LADDER ** round(math.log(max(size / min(spacing), 2), LADDER))
    enclosure = _enclosure(sources, outside, spacing)
    extent = box_around(np.concatenate([sources, corners]))
    return Seeds(label, inside, outside, sources, sinks, extent, size, enclosure, expected if box else None)


def _tell_size(problem: Problem, inside: np.ndarray, outside: np.ndarray, distance: float) -> bool:
    """Whether the outside strokes lie near the border, as against far away, or on the object's tissue to one side."""
    if distance > NEAR * np.linalg.norm(np.ptp(inside, axis=0) * problem.spacing):
        return False
    own, other = (problem.image[tuple(sample_of(each).T)] for each in (inside, outside))
    trims = quantile(own, 0.05) <= quantile(other, 0.25) and quantile(other, 0.75) <= quantile(own, 0.95)
    return not trims or _enclosure(inside, outside, problem.spacing) > 0.75


def _enclosure(inside: np.ndarray, outside: np.ndarray, spacing: tuple[float, ...]) -> float:
    offsets = (outside - inside.mean(axis=0)) * spacing
    directions = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9)
    return min(2 * float(1 - np.linalg.norm(directions.mean(axis=0))), 1.0) if len(offsets) else 0.0


def _distance(inside: np.ndarray, outside: np.ndarray, spacing: tuple[float, ...]) -> float:
    """The median distance in mm from the outside to the inside strokes."""
    from scipy.spatial import KDTree

    if not len(outside):
        return math.inf
    tree = KDTree(sample_of(inside) * spacing, balanced_tree=False)
    return quantile(tree.query(sample_of(outside) * spacing, eps=0.2)[0], 0.5)


def _flat_outline(region: np.ndarray, box: Box) -> np.ndarray:
    """The voxels around a region within its slice, if it lies on one slice of a volume, and else none."""
    flat = [axis for axis, side in enumerate(box) if side.stop - side.start == 1]
    if 1 in region.shape or len(flat) != 1:
        return np.zeros((0, region.ndim), np.intp)
    axis, index = flat[0], box[flat[0]].start
    return np.insert(np.argwhere(border_of(~np.moveaxis(region, axis, 0)[index])), axis, index, 1)


def _core(mask: np.ndarray, spacing: tuple[float, ...]) -> tuple[np.ndarray, float]:
    """A sample of a region's voxels that lie at least half as deep as its deepest, and that depth in mm."""
    step = math.ceil((np.count_nonzero(mask) / 20_000) ** (1 / mask.ndim))
    sample = mask[(slice(None, None, step),) * mask.ndim]
    if not sample.any():
        return np.argwhere(mask), step * min(spacing)
    margins = [(int(n > 1),) * 2 for n in sample.shape]
    depth = distance_to(~np.pad(sample, margins), spacing)
    core = np.argwhere(depth >= depth.max() / 2) - [before for before, _ in margins]
    return core * step, float(depth.max()) * step
