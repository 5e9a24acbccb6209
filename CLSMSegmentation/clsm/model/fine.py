"""The fine level of the general model, which finds the border on voxels in a narrow band around the coarse one.

    g = 1 − EASE · clarity
    force = (local contrast + band · (g · evidence + push)) / (SMOOTHING · smoothness)
            − TETHER · coarse level set / cell

The band is solved tile by tile, so time and memory follow the border. A later run solves only what has changed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .boxes import Box, bounding_box, grown, margins_for, placed, shared, within
from .coarse import Coarse
from .filters import blur
from .flow import barrier_height, force_of, settled
from .problem import Problem
from .terms.local_contrast import LocalContrast

SMOOTHING = 0.3
"""The share of the smoothness that acts again on voxels. The coarse level has done the rest."""

TETHER = 3.0
"""The coarse border holds the fine one against a curvature of this many times 1 / the cell's width."""

EASE = 0.95
"""The share of their weight that length and coarse evidence lose on a perfectly clear edge. It spares thin parts."""

STALE = 0.009
"""Parts of an earlier result are kept while the volume that would change in them is below this share of the object."""

TILE = {2: 512, 3: 32}
"""A tile's width in voxels, in 2D and in 3D."""


@dataclass(frozen=True, eq=False)
class Fine:
    """An object on voxels.

    Attributes:
        box: A box around the object on the whole grid.
        forecast: The level set that each cell expected when its voxels were last solved.
    """

    box: Box
    level_set: np.ndarray
    converged: bool
    forecast: np.ndarray


class Band:
    """The cells around the border of the coarse `level_set`, with the terms of the force on them.

    Only `level_set` depends on the push. So the force rises with the push everywhere, and the results are nested.
    """

    def __init__(self, problem: Problem, coarse: Coarse, local: LocalContrast, level_set: np.ndarray) -> None:
        self.problem, self.coarse, self.clarity, self.inside = problem, coarse, local.clarity, level_set < 0
        spacing = problem.coupled(coarse.cells.spacing)
        width = min(spacing)
        self.gain, self.tether = np.float32(1 / (SMOOTHING * coarse.smoothness)), np.float32(TETHER / width)
        share = blur(self.inside, width, spacing)
        self.active = (np.abs(share - 0.5) < 0.494) | (coarse.inside > self.inside) | (coarse.outside & self.inside)
        if coarse.expected is not None:  # The voxels add the expected region back, with the detail that cells lack.
            level_set = level_set + (2 * coarse.expected - 1)
            self.active |= (coarse.expected > 1e-4) & (coarse.expected < 1 - 1e-4)
        edge = 1 - EASE * local.clarity
        rest = local.band * force_of(problem, edge * coarse.evidence, SMOOTHING * coarse.smoothness)
        rest -= self.tether * blur(level_set, 0.8 * width, spacing)
        edge = np.ones_like(edge) if problem.parameters.smoothness else edge
        self.fields = np.stack([rest, local.slope, local.offset, edge])
        voxel = problem.coupled(problem.spacing)
        self.halo = margins_for(1.5 * min(voxel) + width / 4 + 2 * problem.parameters.barrier_smoothing, voxel)

    def solve(self, earlier: Fine | None = None, repainted: np.ndarray | None = None) -> Fine:
        """`earlier` is a result on the same image and cells, since which the listed voxels have been `repainted`."""
        cells, height = self.coarse.cells, np.float32(barrier_height(self.problem.coupled(self.problem.spacing)))
        prior, slope, offset, _ = self.fields
        local = np.clip(slope * self.coarse.intensity + offset, -1, 1)
        forecast = np.clip((prior + self.gain * local) / (self.gain + self.tether), -0.5, 0.5)
        forecast = np.where(self.active, forecast, self.inside - np.float32(0.5))
        used = bounding_box(self.inside | self.active) or (slice(0, 1),) * len(cells.shape)
        box = placed(cells.voxels_of(used), cells.box)
        if earlier is None or repainted is None:
            due, converged = self.active, True
            level_set = cells.repeated(np.where(self.inside, -height, height), used)
        else:
            due, converged = self._stale(np.abs(forecast - earlier.forecast), repainted), earlier.converged
            level_set = np.full([side.stop - side.start for side in box], height)
            if both := shared(box, earlier.box):
                level_set[within(both, box)] = earlier.level_set[within(both, earlier.box)]
        solved = np.zeros_like(due)
        for block in filter(None, (shared(block, used) for block in self._blocks())):
            if found := bounding_box(due[block]):
                tile = placed(found, block)
                part, solved[tile] = cells.voxels_of(tile), True
                level_set[within(placed(part, cells.box), box)], at_rest = self._solve_tile(part)
                converged &= at_rest
        if earlier is not None:
            np.copyto(forecast[used], earlier.forecast[used], where=~solved[used])
        return Fine(box, level_set, converged, forecast)

    def _stale(self, change: np.ndarray, repainted: np.ndarray) -> np.ndarray:
        """The cells around repainted voxels, and those that hold all of the `change` but a harmless rest."""
        from scipy.ndimage import maximum_filter

        change = np.where(change < 0.25, change, np.inf)  # A large change is never harmless.
        ordered = np.sort(change[change > 0])
        harmless = ordered[np.cumsum(ordered) < STALE * np.count_nonzero(self.inside)]
        return (change > harmless.max(initial=0)) | maximum_filter(self.coarse.cells.marked(repainted), 3)

    def _blocks(self) -> Iterator[Box]:
        cells = self.coarse.cells
        size = TILE[max(sum(n > 1 for n in cells.voxels), 2)] * max(max(self.halo) / 3, 1)
        counts = [min(max(int(n / size), 1), m) for n, m in zip(cells.voxels, cells.shape, strict=True)]
        edges = [[m * n // count for n in range(count + 1)] for m, count in zip(cells.shape, counts, strict=True)]
        return itertools.product(*([slice(a, b) for a, b in itertools.pairwise(at)] for at in edges))

    def _solve_tile(self, part: Box) -> tuple[np.ndarray, bool]:
        problem, coarse = self.problem, self.coarse
        around = grown(part, self.halo, coarse.cells.voxels)
        box = placed(around, coarse.cells.box)
        rest, slope, offset, edge = coarse.cells.interpolated(self.fields, around)
        force = slope * coarse.contrast(problem.image[box])
        force += offset
        force = np.clip(force, -1, 1, out=force) * self.gain + rest
        if coarse.seeds.expected is not None:
            force += np.where(coarse.seeds.expected[box], self.tether, -self.tether)
        strokes = problem.strokes[box].copy()
        inside = strokes == coarse.seeds.label
        level_set, converged = settled(problem, inside, (strokes != 0) ^ inside, force, edge)
        return level_set[within(part, around)], converged
