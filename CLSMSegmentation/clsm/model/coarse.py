"""The coarse level of the general model, where the border's length is weighed against the evidence and stops leaks.

force = (geodesic position + plain position + prior + appearance) / smoothness

An expected region takes the place of the plain position and the prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .appearance import BANDWIDTH, Appearance, Contrast
from .boxes import Box, grown, margins_for
from .cells import Cells, cells_for
from .distances import geodesic
from .edges import clear_edges
from .filters import blur, quantile, step_within, thinned
from .flow import barrier_height, border_of, force_of, settle_with_force
from .position import geodesic_position, plain_position
from .prior import prior
from .problem import Problem
from .size import sample_of

SMOOTHNESS = 0.18
"""The default smoothness, in units of the object's size R."""

CELLS_IN_SIZE = {2: 15, 3: 5}
"""How many cells make up R, in 2D and in 3D."""

HOLD, HOLD_IN_DOUBT = 0.9, 0.3
"""The weight of an expected region, and what it gains if the object's tissue is in doubt."""

UNLIKE = -0.6
"""The rim of the working region seeds the outside where its appearance is negative. Objects often run out of the image,
so the image's own border does that only below this."""

DENOISING = 1.5
"""The cells are blurred with a σ of this many cells, times the ratio of noise to contrast."""

_MOST_CELLS = 60_000
_VOXELS_IN_CELL = 64


@dataclass(frozen=True, eq=False)
class Seeds:
    """What is known of one object. Strokes and sources list voxels, one in each row.

    Attributes:
        inside, outside: The strokes.
        sources: The inside strokes and the core of `expected`.
        expected: A mask of where the object is expected, which binds nothing.
        width: That of `expected` in mm, or infinity. It limits the cells and the smoothness, so a thin region survives.
        extent: The box around `inside` and `expected`.
    """

    inside: np.ndarray
    outside: np.ndarray
    sources: np.ndarray
    expected: np.ndarray | None
    width: float
    extent: Box


@dataclass(frozen=True, eq=False)
class Coarse:
    """An object on cells.

    Attributes:
        intensity: Each cell's mean, in the units of `contrast`.
        evidence: The sum of the terms.
        smoothness: The length in mm that the evidence is divided by.
        level_set: From −1 inside to 1 outside.
        inside, outside: The cells that hold strokes.
        expected: The share of each cell that is expected inside.
    """

    cells: Cells
    contrast: Contrast
    intensity: np.ndarray
    evidence: np.ndarray
    smoothness: float
    level_set: np.ndarray
    converged: bool
    inside: np.ndarray
    outside: np.ndarray
    expected: np.ndarray | None


def working_cells(problem: Problem, seeds: Seeds, size: float, margin: float) -> Cells:
    """The coarse grid for an object of this size."""
    box = grown(seeds.extent, margins_for(margin * size, problem.spacing), problem.image.shape)
    voxels = math.prod(side.stop - side.start for side in box)
    width = min(size, seeds.width) / CELLS_IN_SIZE[_dimensions(problem)]
    return cells_for(box, problem.spacing, width, max(_MOST_CELLS, voxels // _VOXELS_IN_CELL), problem.across)


def solve_coarse(problem: Problem, seeds: Seeds, size: float, cells: Cells, earlier: Coarse | None) -> Coarse:
    """`earlier` is a result for the same image on the same cells, whose intensities are used again."""
    image = problem.image
    rim = _rim_values(image[cells.box], problem.across)
    contrast = Contrast.between(image[tuple(seeds.sources.T)], image[tuple(seeds.outside.T)], rim)
    if earlier is None:
        intensity = cells.averaged(image, contrast)
    else:
        intensity = contrast(earlier.intensity.astype(float) * earlier.contrast.unit + earlier.contrast.level)
    problem.on_step()
    inside, outside, sources = map(cells.marked, (seeds.inside, seeds.outside, seeds.sources))
    expected = None
    if seeds.expected is not None:
        expected = cells.averaged(seeds.expected, lambda part: part.astype(np.float32, order="C"))
    enclosure = _enclosure(seeds, problem.spacing)
    evidence = _evidence(problem, cells, size, intensity, sources, outside > sources, expected, enclosure)
    # A ball in 3D curves twice as much as a disc of its radius.
    smoothness = problem.parameters.smoothness or SMOOTHNESS * min(size, seeds.width)
    smoothness /= _dimensions(problem) - 1
    force = force_of(problem, evidence, smoothness)
    # A smoothness that the user has set holds along edges too.
    edge = None if problem.parameters.smoothness else clear_edges(intensity, sources, problem.across)
    level_set, converged = settle_with_force(problem, force, inside > outside, outside > inside, cells.spacing, edge)
    level_set /= np.float32(barrier_height(problem.coupled(cells.spacing)))
    _drop_islands(level_set, sources if expected is None else sources | (expected > 0.5))
    return Coarse(cells, contrast, intensity, evidence, smoothness, level_set, converged, inside, outside, expected)


def rim_of(cells: Cells, across: int | None) -> np.ndarray:
    """The outermost cells, of each slice if the volume is solved in slices."""
    rim = np.zeros(cells.shape, bool)
    for axis, n in enumerate(cells.shape):
        if n > 1 and axis != across:
            rim.swapaxes(0, axis)[[0, -1]] = True
    return rim if rim.any() else ~rim


def cut_of(cells: Cells, shape: tuple[int, ...], depth: float = 0.0) -> np.ndarray:
    """The outermost cells, to `depth` mm, on the sides where an image of this shape goes on."""
    cut = np.zeros(cells.shape, bool)
    for axis, (side, h) in enumerate(zip(cells.box, cells.spacing, strict=True)):
        count = max(round(depth / h), 1)
        cut.swapaxes(0, axis)[:count] |= side.start > 0
        cut.swapaxes(0, axis)[-count:] |= side.stop < shape[axis]
    return cut


def _evidence(
    problem: Problem,
    cells: Cells,
    size: float,
    intensity: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    expected: np.ndarray | None,
    enclosure: float,
) -> np.ndarray:
    rim, cut = rim_of(cells, problem.across), cut_of(cells, problem.image.shape)
    if expected is not None:
        # The outside is seeded as far beyond the expected border as the inside is seeded within it.
        depth = quantile(geodesic(inside, cells.spacing)[border_of(expected > 0) | rim & (expected > 0)], 0.5)
        cut |= geodesic(inside | (expected > 0), cells.spacing) > depth
        rim |= cut
    noise = step_within(intensity, inside | outside, problem.across)
    blurring = min(DENOISING * noise / (quantile(np.abs(intensity[outside | rim]), 0.6) + 1e-6), 2) * min(cells.spacing)
    calm = blur(intensity, blurring, problem.coupled(cells.spacing))
    around = rim & (cut | (np.abs(calm) > BANDWIDTH))  # The object itself may run out of the image.
    looks = Appearance(calm, inside, outside, around if around.any() else rim, enclosure)
    appearance = looks.of_cells(looks.table)
    beyond = outside | ((cut & (appearance < 0) | rim & (appearance < UNLIKE)) > inside)
    spacing = [h / size for h in cells.spacing]
    evidence = geodesic_position(looks, inside, beyond, spacing, problem.across)
    evidence += looks.term()
    if expected is None:
        evidence += plain_position(looks, inside, beyond | (cut > inside), spacing)
        evidence += prior(looks, outside, spacing)
    else:
        evidence += (HOLD + HOLD_IN_DOUBT * looks.of_cells(looks.doubt)[inside].mean()) * (2 * expected - 1)
    return evidence


def _enclosure(seeds: Seeds, spacing: tuple[float, ...]) -> float:
    """How well the outside strokes surround the object: 0 for none or one dab, and 1 from about half a loop on."""
    if not len(seeds.outside):
        return 0.0
    offsets = (sample_of(seeds.outside) - [index.mean() for index in seeds.sources.T]) * spacing
    directions = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9)
    return min(2 * float(1 - np.linalg.norm(directions.mean(axis=0))), 1.0)


def _drop_islands(level_set: np.ndarray, seeds: np.ndarray) -> None:
    """Keep only the parts that hold a seed."""
    from scipy.ndimage import label

    parts, count = label((level_set < 0) | seeds, np.ones((3,) * seeds.ndim), np.intp)
    if count > 1:
        unseeded = np.ones(count + 1, bool)
        unseeded[0] = unseeded[parts[seeds]] = False
        level_set[unseeded.take(parts)] = 1


def _dimensions(problem: Problem) -> int:
    """In how many dimensions the border curves."""
    return 3 if problem.across is None and sum(n > 1 for n in problem.image.shape) == 3 else 2


def _rim_values(part: np.ndarray, across: int | None) -> np.ndarray:
    axes = [axis for axis, n in enumerate(part.shape) if n > 1 and axis != across]
    sides = [thinned(part.swapaxes(0, axis)[end], 2000) for axis in axes for end in (0, -1)]
    return np.concatenate(sides or [part.ravel()])
