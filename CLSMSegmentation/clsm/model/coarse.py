"""The coarse level of the general model. It weighs the border's length against the evidence, which stops leaks.

    force = (geodesic position + WEIGHT · blurred appearance − veto + prior + push) / smoothness

An expected region takes the place of the prior.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .boxes import grown, margins_for
from .cells import Cells, cells_for
from .distances import geodesic
from .edges import clear_edges
from .filters import blur, border_of, denoised, joined_to, quantile, rim_of, thinned
from .flow import barrier_height, force_of, settled
from .problem import Problem
from .seeds import Seeds
from .terms.appearance import BANDWIDTH, Appearance, Contrast
from .terms.position import geodesic_position
from .terms.prior import prior

SMOOTHNESS = 0.16
"""The default smoothness, in units of the object's size R. The appearance is blurred with this σ too."""

CELLS_IN_SIZE = {2: 15, 3: 5}
"""How many cells make up R, in 2D and in 3D."""

MOST_CELLS = 60_000
"""Cells get wider if there would be more than this, until each holds 64 voxels."""

WEIGHT = 0.35
"""The weight of the appearance, beside 1 for the geodesic position. Other organs have the object's grey too."""

VETO = 0.8
"""The weight against a cell that is plainly not the object's. It is not blurred, so a thin wall holds."""

HOLD = 0.5, 1.2
"""The weight of an expected region rises between these as the object's tissue becomes doubtful."""


@dataclass(frozen=True, eq=False)
class Coarse:
    """An object on cells.

    Attributes:
        intensity: Each cell's mean, in the units of `contrast`.
        evidence: The sum of the terms.
        smoothness: The length in mm that the evidence is divided by.
        inside, outside, sources: The cells that hold these seeds.
        expected: The share of each cell that is expected inside.
    """

    seeds: Seeds
    cells: Cells
    contrast: Contrast
    intensity: np.ndarray
    evidence: np.ndarray
    smoothness: float
    inside: np.ndarray
    outside: np.ndarray
    sources: np.ndarray
    expected: np.ndarray | None


def working_cells(problem: Problem, seeds: Seeds, margin: float) -> Cells:
    """The coarse grid, which reaches `margin` times the object's size past the sources."""
    box = grown(seeds.extent, margins_for(margin * seeds.size, problem.spacing), problem.image.shape)
    width, most = seeds.size / CELLS_IN_SIZE[_dimensions(problem)], max(MOST_CELLS, problem.image[box].size // 64)
    return cells_for(box, problem.spacing, width, most, problem.in_slices)


def weigh(problem: Problem, seeds: Seeds, cells: Cells, earlier: Coarse | None) -> Coarse:
    """The evidence on cells. `earlier` is that for the same image and cells, whose intensities are used again."""
    image = problem.image
    own, other = image[tuple(seeds.sources.T)], image[tuple(seeds.outside.T)]
    contrast = Contrast.between(own, other, _rim_values(image[cells.box], problem.axes))
    if earlier is None:
        intensity = cells.averaged(image, contrast)
    else:
        intensity = contrast(earlier.intensity.astype(float) * earlier.contrast.unit + earlier.contrast.level)
    problem.on_step()
    inside, outside, sources, sinks = map(cells.marked, (seeds.inside, seeds.outside, seeds.sources, seeds.sinks))
    sources = inside | (sources > outside) if (sources > outside).any() else sources
    expected = None if seeds.expected is None else cells.averaged(seeds.expected)
    evidence = _evidence(problem, seeds, cells, intensity, sources, sinks > sources, outside > sources, expected)
    # A ball in 3D curves twice as much as a disc of its radius.
    smoothness = (problem.parameters.smoothness or SMOOTHNESS * seeds.size) / (_dimensions(problem) - 1)
    return Coarse(seeds, cells, contrast, intensity, evidence, smoothness, inside, outside, sources, expected)


def settle_cells(problem: Problem, coarse: Coarse) -> tuple[np.ndarray, bool]:
    """The level set from −1 inside to 1 outside, without parts that hold no source, and whether it has settled."""
    spacing, inside, outside = coarse.cells.spacing, coarse.inside, coarse.outside
    force = force_of(problem, coarse.evidence, coarse.smoothness)
    # A smoothness that the user has set holds along edges too.
    edge = None if problem.parameters.smoothness else clear_edges(coarse.intensity, coarse.sources, problem.axes)
    level_set, converged = settled(problem, inside > outside, outside > inside, force, edge, spacing=spacing)
    level_set /= np.float32(barrier_height(problem.coupled(spacing)))
    seeded = coarse.sources if coarse.expected is None else coarse.sources | (coarse.expected > 0.5)
    level_set[(level_set < 0) > joined_to(level_set < 0, seeded)] = 1
    return level_set, converged


def _evidence(
    problem: Problem,
    seeds: Seeds,
    cells: Cells,
    intensity: np.ndarray,
    sources: np.ndarray,
    sinks: np.ndarray,
    outside: np.ndarray,
    expected: np.ndarray | None,
) -> np.ndarray:
    rim, cut = rim_of(cells.shape, problem.axes), cells.cut(problem.image.shape)
    if expected is not None:
        # The outside is seeded as far beyond the expected border as the inside is seeded within it.
        depth = quantile(geodesic(sources, cells.spacing)[border_of(expected > 0) | rim & (expected > 0)], 0.5)
        cut |= geodesic(sources | (expected > 0), cells.spacing) > depth
        rim |= cut
    spacing = [h / seeds.size for h in cells.spacing]
    calm = denoised(intensity, sources | outside, sinks | rim, problem.coupled(spacing), problem.axes)
    around = rim & (cut | (np.abs(calm) > BANDWIDTH))  # The object itself may run out of the image.
    looks = Appearance(calm, sources, sinks, around if around.any() else rim, seeds.enclosure)
    appearance = looks.of_cells(looks.table)
    beyond = sinks | ((cut & (appearance < 0)) > sources)
    evidence = geodesic_position(looks, sources, beyond, spacing, problem.axes)
    evidence += WEIGHT * blur(appearance, SMOOTHNESS, problem.coupled(spacing))
    evidence -= looks.of_cells(VETO * np.maximum(-looks.table, 0) ** 4)
    if expected is not None:
        weight = np.float32(np.interp(looks.of_cells(looks.doubt)[sources].mean(), (0, 1), HOLD))
        return evidence + weight * (2 * expected - 1)
    return evidence + prior(looks, sources, sinks | (cut > sources), outside, spacing, seeds.enclosure)


def _dimensions(problem: Problem) -> int:
    """In how many dimensions the border curves."""
    return 3 if not problem.in_slices and min(problem.image.shape) > 1 else 2


def _rim_values(part: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    sides = [thinned(part.swapaxes(0, axis)[end], 2000) for axis in axes if part.shape[axis] > 1 for end in (0, -1)]
    return np.concatenate(sides or [part.ravel()])
