"""How the tissue in a box moves through a cycle, by optical flow from each frame to the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.boxes import slabs
from ..model.filters import quantile, thinned
from .grids import at_points, moved, resized

CELL = 2.0
"""Motion is measured on cells this many voxels wide."""

CELLS = 64
"""A larger box gets wider cells, so that it is no more than this many across."""

COARSEST = 8
"""The search starts on a grid with at least this many cells across, where even fast motion is under a cell."""

WINDOW = 2.0
"""Tissue moves as one within a Gaussian with this σ in cells."""

FAINT = 0.05
"""A slope below this share of the box's contrast per cell says little about motion."""

SMOOTHING = 0.5
"""The σ, in cells, by which images are smoothed on each grid."""

ROUNDS = 2
"""How often the motion is refined on each grid."""


class Motion:
    """The motion in `frames` [t, *space], whose last frame is followed by the first."""

    def __init__(self, frames: np.ndarray, on_step: Callable[[], None]) -> None:
        frames = frames[:, 0] if frames.ndim == 4 and frames.shape[1] == 1 else frames
        self._shape = frames.shape[1:]
        width = max(CELL, max(self._shape) / CELLS)
        grids = [tuple(max(round(n / width), min(n, 2)) for n in self._shape)]
        while max(grids[0]) >= 2 * COARSEST:
            grids.insert(0, tuple(max((n + 1) // 2, min(n, 2)) for n in grids[0]))
        images = _normalised(frames, grids[-1])
        self._steps = np.zeros((len(self._shape), len(frames), *grids[0]), np.float32)
        for grid in grids:
            level = images if grid == grids[-1] else resized(images, grid, SMOOTHING)
            self._steps = _rescaled(self._steps, grid)
            for _ in range(ROUNDS):
                on_step()
                mismatch = _refine(self._steps, level)
        self._doubts = mismatch.astype(float) ** 2 + 1e-12

    def carry(self, values: np.ndarray, origin: int) -> np.ndarray:
        """The `values` of one frame, moved with the tissue to all frames: [t, *space]."""
        shift = self._chained(origin)
        carried = np.empty((shift.shape[1], *self._shape), np.float32)
        for times in slabs(carried):
            carried[times] = moved(values.reshape(1, 1, *self._shape), _rescaled(shift[:, times], self._shape))[0]
        return carried.reshape(-1, *values.shape)

    def paths(self, points: np.ndarray, origin: int) -> np.ndarray:
        """Where the tissue at `points` [axis, n] of one frame lies in all frames."""
        count, scale = len(self._doubts), np.divide(self._steps.shape[2:], self._shape)[:, None]
        ways = np.empty((2, count, *points.shape))
        ways[:, origin] = start = (points + 0.5) * scale - 0.5
        for n in range(1, count):
            now = np.array([origin + n - 1, origin - n + 1]) % count
            then = np.array([origin + n, origin - n]) % count
            here, pairs, sign = ways[(0, 1), now], np.array([now[0], then[1]]), np.array([1, -1])[:, None, None]
            halfway = here + sign * at_points(self._steps, pairs, here) / 2
            ways[(0, 1), then] = here + sign * at_points(self._steps, pairs, halfway)
        paths = ways[0] + (ways[1] - ways[0]) * _second_weight(*self._distances(origin))[:, None, None]
        return points + (paths - start) / scale

    def share(self, before: int, t: int, after: int) -> float:
        """How much a later frame counts for the frame `t`, against an earlier one."""
        return float(_second_weight(self._distances(before)[0][t], self._distances(after)[1][t]))

    def _distances(self, origin: int) -> tuple[np.ndarray, np.ndarray]:
        """How much change the motion leaves unexplained from `origin` to each frame, forwards and backwards."""
        doubts = np.roll(self._doubts, -origin)
        forwards = np.roll(doubts.cumsum() - doubts, origin)
        return forwards, doubts.sum() - forwards

    def _chained(self, origin: int) -> np.ndarray:
        """The shift from each frame back to `origin`. Both ways round the loop count, the surer one more."""
        count = self._steps.shape[1]
        if count == 1:
            return self._steps
        ahead, behind = (origin + np.arange(count)) % count, (origin - np.arange(count)) % count
        steps = np.stack([-self._steps[:, ahead[:-1]], self._steps[:, behind[1:]]], axis=2)
        chains = np.zeros((count, *steps[:, 0].shape), np.float32)
        for n in range(1, count):
            chains[n] = steps[:, n - 1] + moved(chains[n - 1], steps[:, n - 1])
        forwards, backwards = chains[np.argsort(ahead), :, 0], chains[np.argsort(behind), :, 1]
        backwards -= forwards
        backwards *= _second_weight(*self._distances(origin)).astype(np.float32).reshape(-1, *[1] * (forwards.ndim - 1))
        return (forwards + backwards).swapaxes(0, 1)


def _second_weight(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The share of the second of two estimates with these errors."""
    return first**2 / (first**2 + second**2)


def _normalised(frames: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The frames on `grid`, with most intensities between 0 and 1 and hot voxels cut off."""
    sample = thinned(frames[0])
    low, high = quantile(sample, 0.02), quantile(sample, 0.98)
    if low == high:
        low, high = float(frames.min()), float(frames.max())
    values = np.subtract(frames, low, dtype=np.result_type(frames.dtype, np.float32), order="C")
    values /= high - low or 1
    return resized(values.clip(-0.5, 1.5, out=values).astype(np.float32, copy=False), grid, SMOOTHING)


def _rescaled(shift: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The same motion in the cells of another grid."""
    factors = np.divide(grid, shift.shape[2:], dtype=np.float32)
    return resized(shift * factors.reshape(-1, *[1] * (shift.ndim - 1)), grid)


def _refine(steps: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Improve the shifts from each image to the next, which meet halfway. Returns how much each pair differed."""
    grid = images.shape[1:]
    half = steps / 2
    (before,), (after,) = moved(images[None], -half), moved(np.roll(images, -1, axis=0)[None], half)
    change = before - after
    before += after
    terms = np.zeros((len(grid) + 1, *images.shape), np.float32)
    for axis in range(len(grid)):
        total, slope = before.swapaxes(0, axis + 1), terms[axis].swapaxes(0, axis + 1)
        np.subtract(total[2:], total[:-2], out=slope[1:-1])
    terms *= np.float32(0.25)
    terms[-1] = (terms[:-1] ** 2).sum(axis=0)
    terms[:-1] *= change
    terms = resized(terms, grid, WINDOW)
    steps += (terms[:-1] / (terms[-1] + np.float32(FAINT**2))).clip(-1, 1)
    return (change**2).reshape(len(images), -1).mean(axis=1)
