"""Finds the object within closed loops of outside strokes, on each loop's own slice.

    evidence = geodesic position + parallel edges + blurred appearance

The cells that this decides become seeds for the whole volume. That is done for lassos, for a volume's only loop, and
for loops that all follow an edge closely. Those lie far nearer to the border than the inside strokes do, and would
shrink the object otherwise.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .boxes import Box, bounding_box, box_around, grown, margins_for, placed
from .cells import Cells, cells_for
from .distances import geodesic
from .filters import blur, denoised, joined_to, quantile, thinned
from .problem import Problem
from .terms.appearance import Appearance, Contrast
from .terms.parallel_edges import parallel_edges
from .terms.position import geodesic_position, position

CELLS_IN_RADIUS = 16
"""How many cells make up a loop's radius."""

TIGHT = 0.08
"""A loop is tight if the mean within it of the parallel edges exceeds that of the plain position by this."""


@dataclass(frozen=True, eq=False)
class Loop:
    """The cells around one loop on the slice `index` across `axis`.

    Attributes:
        enclosed, painted: The cells within the loop, and those with inside strokes.
        steps: The cells' spacing in units of the loop's radius.
        depth: The distance from the loop, in the same units.
    """

    axis: int
    index: int
    cells: Cells
    steps: list[float]
    enclosed: np.ndarray
    painted: np.ndarray
    depth: np.ndarray
    intensity: np.ndarray
    parallel: np.ndarray

    def tightness(self) -> float:
        """How much more of the loop the edges give to the object than the strokes' position does."""
        given = position(geodesic(self.painted, self.steps), self.depth)[self.enclosed].mean()
        return float(self.parallel[self.enclosed].mean() - max(given, -TIGHT))  # A small dab is no sign of an edge.


def read_loops(problem: Problem, inside: np.ndarray, outside: np.ndarray) -> np.ndarray | None:
    """The places that loops show to lie inside, in voxels, one in each row. None if the strokes do better alone."""
    slices = painted_slices(outside)
    found = _loops(problem, slices, inside, outside, lasso=False)
    loops, tight = [], True
    for loop in itertools.islice(found, 3):  # The longest loops speak for the rest.
        loops.append(loop)
        tight &= loop.tightness() > TIGHT
        if not tight and (len(loops) > 1 or 1 in problem.image.shape):
            return None
    loops += found if loops or not problem.lasso else _loops(problem, slices, inside, outside, lasso=True)
    return np.concatenate(list(map(_read, loops))) if loops else None


def has_lasso(outside: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether these voxels, one in each row, enclose something on a slice that they were painted on."""
    for axis, index in painted_slices(outside):
        points, plane = np.delete(outside[outside[:, axis] == index], axis, 1), shape[:axis] + shape[axis + 1 :]
        if _enclosed(plane, grown(box_around(points), (1, 1), plane), points[:0], points).any():
            return True
    return False


def painted_slices(points: np.ndarray) -> list[tuple[int, int]]:
    """The axis and index of each slice that these voxels were painted on, the fullest first.

    A slice that only cuts through the strokes of others is not among them.
    """
    counts = [np.bincount(index) for index in points.T]
    fullest = np.argmax([count[index] for count, index in zip(counts, points.T, strict=True)], axis=0)
    found = []
    for axis, count in enumerate(counts):
        own = np.bincount(points[fullest == axis, axis], minlength=len(count))
        found += [(axis, index) for index in np.flatnonzero((own > count / 2) & (count > 7)).tolist()]
    return sorted(found, key=lambda place: -counts[place[0]][place[1]])


def _loops(
    problem: Problem, slices: list[tuple[int, int]], inside: np.ndarray, outside: np.ndarray, lasso: bool
) -> Iterator[Loop]:
    """The loops around inside strokes. A `lasso` has none on its slice, and those near it lie over what it encloses."""
    volume, sizes = problem.image, problem.spacing
    for axis, index in slices:
        rest, gaps = [other for other in range(3) if other != axis], np.abs(inside[:, axis] - index)
        own, other = inside[gaps == 0][:, rest], outside[outside[:, axis] == index][:, rest]
        if bool(len(own)) == lasso or not len(other):
            continue
        image, spacing = np.moveaxis(volume, axis, 0)[index], [sizes[each] for each in rest]
        drawn = grown(box_around(other), (1, 1), image.shape)
        region = np.zeros(image.shape, bool)
        region[drawn] = _enclosed(
            image.shape, drawn, inside[gaps == gaps.min()][:, rest] if len(inside) else own, other
        )
        radius = math.sqrt(np.count_nonzero(region[drawn]) * math.prod(spacing) / math.pi)
        extent = bounding_box(region[drawn])
        if extent is None or (len(inside) and gaps.min() * sizes[axis] > radius):
            continue
        box = grown(placed(extent, drawn), margins_for(radius / 5, spacing), image.shape)
        cells = cells_for(box, spacing, radius / CELLS_IN_RADIUS, 5000)
        painted, steps = cells.marked(own), [h / radius for h in cells.spacing]
        enclosed = (cells.averaged(region) > 0.6) | painted
        if min(cells.shape) > 2 and enclosed.any() and not enclosed.all():
            greys = image[box][region[box]] if lasso else image[tuple(own.T)]
            contrast = Contrast.between(greys, image[tuple(other.T)], thinned(image[box], 5000))
            intensity = denoised(cells.averaged(image, contrast), enclosed, ~enclosed, steps)
            depth = geodesic(~enclosed, steps)
            yield Loop(
                axis, index, cells, steps, enclosed, painted, depth, intensity, parallel_edges(intensity, depth, steps)
            )


def _enclosed(shape: tuple[int, ...], box: Box, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """On `box`, the parts that the outside strokes close in and that hold an inside stroke. With none, all of them."""
    from scipy.ndimage import label

    first, sizes = np.array([(side.start, side.stop - side.start) for side in box]).T
    free = np.ones(sizes, bool)
    free[tuple((outside - first).T)] = False
    parts, count = label(free)
    # The image's border may close a loop around an inside stroke, if it is shorter than the strokes.
    exposed = np.zeros(count + 1)
    for axis, side in enumerate(box):
        for end, goes_on in ((0, side.start > 0), (-1, side.stop < shape[axis])):
            exposed += np.bincount(parts.take(end, axis), minlength=count + 1) * (len(outside) if goes_on else 1)
    closed = exposed < (len(outside) if len(inside) else 1)
    if len(inside):
        closed &= np.bincount(parts[tuple(np.clip(inside - first, 0, sizes - 1).T)], minlength=count + 1) > 0
    closed[0] = False
    return closed[parts]


def _read(loop: Loop) -> np.ndarray:
    enclosed, painted, depth, steps = loop.enclosed, loop.painted, loop.depth, loop.steps

    def weighed(own: np.ndarray) -> tuple[Appearance, np.ndarray]:
        looks = Appearance(loop.intensity, own, ~enclosed, ~enclosed)
        return looks, loop.parallel + blur(looks.of_cells(looks.table), 2 / CELLS_IN_RADIUS, steps)

    if not painted.any():  # The fifth of a lasso that lies deepest and looks least like the loop stands in for strokes.
        merit = weighed(enclosed)[1] + np.minimum(2 * depth, 1)
        painted = enclosed & (merit >= quantile(merit[enclosed], 0.8))
    looks, evidence = weighed(painted)
    # Within a loop, the way to a place counts for more than the edges on it.
    evidence += geodesic_position(looks, painted, ~enclosed, [3 * h for h in steps])
    # If the parallel edges lie within two cells of the loop, it was drawn along the border.
    evidence += max(loop.parallel.flat[np.abs(depth - 2 * min(steps)).argmin()], 0)
    found = joined_to(enclosed & (evidence > 0), painted)
    # The border comes to lie between the seeds and the loop, so they keep nearly the loop's distance from it.
    found &= (geodesic(~found, steps) > 0.4 * depth) | painted
    return np.insert(loop.cells.centres(found), loop.axis, loop.index, 1)
