"""The convergence studies: `clsm.evolve` on [-1, 1]² or [-1, 1]³ against an exact or a radial solution.

All problems are symmetric about the axes and the border is a mirror, so one quadrant or octant is solved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import ncx2

import clsm
from clsm.model.barriers import smooth_barrier

from .radial import Profile, solve_radial

RADIUS, HEIGHT, RAMP = 0.5, 0.15, 0.1
"""The paper's R, L / 2 and r₀."""
SMOOTHING = 0.04
"""The σ of the Gaussian on the step barrier."""
INTERVAL = 0.0075
"""Errors are sampled this far apart in time."""


def start(r: np.ndarray) -> np.ndarray:
    return np.minimum(r**2 - 0.55, 0)


def arctan_barrier(r: np.ndarray) -> np.ndarray:
    """The paper's arctan, stretched so that it meets ±L / 2 at R ± r₀."""

    def rise(offset: np.ndarray | float) -> np.ndarray:
        return np.arctan(offset / RAMP * (5 + 35 * (offset / RADIUS) ** 2))

    return HEIGHT * rise(np.clip(r - RADIUS, -RAMP, RAMP)) / rise(RAMP)


def step_barrier(r: np.ndarray) -> np.ndarray:
    return np.where(r <= RADIUS, -HEIGHT, HEIGHT)


def smoothed_barrier(r: np.ndarray) -> np.ndarray:
    """What the product's smoothing makes of the step on an infinitely fine grid."""
    gaussian = HEIGHT * (1 - 2 * ncx2.cdf((RADIUS / SMOOTHING) ** 2, 2, (r / SMOOTHING) ** 2))
    return np.clip(2 * gaussian - HEIGHT, -HEIGHT, step_barrier(r))


@dataclass(frozen=True)
class Study:
    """`barrier` is the upper barrier v, and `on_grid` builds it from the radii and h where it is not simply sampled."""

    barrier: Profile | None = None
    on_grid: Callable[[np.ndarray, float], np.ndarray] | None = None
    dimensions: int = 2
    stop_time: float = 0.15

    def reference(self, epsilon: float, times: Sequence[float]) -> list[Profile]:
        if self.barrier is not None:
            return solve_radial(start, self.barrier, epsilon, times)
        speed = 2 * (self.dimensions - 1)
        return [lambda r, t=t: np.minimum(r**2 - 0.55 + speed * t, 0) for t in times]  # type: ignore[misc]


CIRCLE = Study()
SPHERE = Study(dimensions=3, stop_time=0.075)
ARCTAN = Study(arctan_barrier)
STEP = Study(step_barrier)
SMOOTHED = Study(smoothed_barrier, lambda r, h: smooth_barrier(step_barrier(r), SMOOTHING, (h, h), side="upper"))


@dataclass(frozen=True)
class Run:
    """The norms of the error over space and time on a grid of `n` cells a side.

    `l1_within` is the part of `l1` from r ≤ R. `radii`, `computed` and `reference` run along one axis, the last two
    with a row for each sampled time from 0 on.
    """

    n: int
    l1: float
    l1_within: float
    l2: float
    largest: float
    radii: np.ndarray
    computed: np.ndarray
    reference: np.ndarray


def run(study: Study, n: int, *, epsilon: float | None = None, steps: int | None = None) -> Run:
    """Solve with ε = h² and τ = 0.96 h², unless `epsilon` or the number of `steps` in an `INTERVAL` is given."""
    h = 2 / n
    epsilon = epsilon or h**2
    time_step = INTERVAL / (steps or max(2 * (n / 32) ** 2, 1))
    r = np.linalg.norm((np.indices((n // 2,) * study.dimensions) + 0.5) * h, axis=0)
    upper = study.on_grid(r, h) if study.on_grid else study.barrier(r) if study.barrier else None
    times = INTERVAL * np.arange(1, round(study.stop_time / INTERVAL) + 1)
    axis = (0,) * (study.dimensions - 1)
    u = start(r)
    computed, reference, norms = [u[axis]], [u[axis]], []
    for exact in study.reference(epsilon, times.tolist()):
        u = clsm.evolve(u, upper=upper, spacing=(h,) * r.ndim, epsilon=epsilon, time_step=time_step, stop_time=INTERVAL)
        error = np.abs(u - exact(r))
        norms.append((error.sum(), error[r <= RADIUS].sum(), (error**2).sum(), error.max()))
        computed.append(u[axis])
        reference.append(exact(r[axis]))
    l1, within, squares, _ = np.sum(norms, axis=0) * INTERVAL * (2 * h) ** study.dimensions
    return Run(n, l1, within, squares**0.5, np.max(norms, axis=0)[3], r[axis], np.array(computed), np.array(reference))


def orders(errors: Sequence[float]) -> np.ndarray:
    """The experimental orders of convergence, for grids that double."""
    return -np.diff(np.log2(errors))
