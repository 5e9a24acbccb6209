"""Steps until the contour stands still. For the image model, which has checked its input."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .backend import backend
from .multigrid import StepSolver
from .stepping import Stepper, young_omega
from .system import Rules, Scheme, new_scheme, new_system

BAND_OMEGA = 1.5
BAND_SWEEPS = 4
BAND_ROUNDS = 4
SLEEP = 0.25
"""The share of `rest` below which a voxel's change no longer keeps its chunk awake."""

CALL_SIZE = 2**16
"""Chunks times steps in one compiled call: some tens of milliseconds."""


@dataclass(frozen=True)
class Settled:
    level_set: np.ndarray
    steps: int
    converged: bool


def settle(
    initial: np.ndarray,
    *,
    edge: np.ndarray | None,
    force: np.ndarray | None,
    lower: np.ndarray | None,
    upper: np.ndarray | None,
    spacing: Sequence[float],
    epsilon: float,
    time_step: float,
    max_steps: int,
    solver: str = "multigrid",
    rest: float = 0.02,
    tolerance: float | None = None,
    on_step: Callable[[int], None] | None = None,
) -> Settled:
    """Follow u_t = Q (div(g ∇u / Q) - force) from `initial`, clipped to the barriers, until the contour settles.

    It has settled when a step changes no value beside the zero level by more than `rest`, nor any value that heads for
    a sign change. With a force only the state of rest matters, so the fast solver works on a narrow band and spends
    a bounded number of sweeps on a step. Otherwise every step is solved on all voxels.

    Args:
        initial, edge, force, lower, upper: 2D or 3D arrays of one shape. Contiguous float32 ones are not copied.
        tolerance: The residual at which a step counts as solved. None takes it from `rest`.
        on_step: Gets the number of steps done, at short intervals, and may raise to end the run.
    """
    system = new_system(initial.shape, np.dtype(np.float32), edge, force, lower, upper)
    scheme = new_scheme(spacing, epsilon, time_step)
    u = system.volume(system.u).reshape(initial.shape)
    np.maximum(initial, -np.inf if lower is None else lower, out=u)
    if upper is not None:
        np.minimum(u, upper, out=u)

    banded = force is not None and solver != "psor"
    if tolerance is None:
        tolerance = rest if banded else rest / 4
    omega = min(young_omega(scheme[:3], system.shape, time_step), BAND_OMEGA)
    run = _Run(scheme, Rules(float(rest), SLEEP * rest, float(tolerance), omega, BAND_SWEEPS, BAND_ROUNDS), on_step)
    stepper = Stepper(system, run.report)
    converged = run.band_steps(stepper, max_steps) if banded else run.whole_steps(stepper, max_steps, solver)
    return Settled(u.copy(), run.steps, converged)


class _Run:
    def __init__(self, scheme: Scheme, rules: Rules, on_step: Callable[[int], None] | None) -> None:
        self.scheme, self.rules, self.on_step = scheme, rules, on_step
        self.steps = 0

    def report(self) -> None:
        if self.on_step is not None:
            self.on_step(self.steps)

    def whole_steps(self, stepper: Stepper, max_steps: int, solver: str) -> bool:
        step_solver = StepSolver(stepper, self.scheme[:3], solver)
        while self.steps < max_steps:
            solved = step_solver.step(self.scheme, self.rules.tolerance) <= self.rules.tolerance
            self.steps += 1
            if not self._review(stepper):
                return solved
        return False

    def band_steps(self, stepper: Stepper, max_steps: int) -> bool:
        compiled, settled = backend() == "numba", False
        while self.steps < max_steps and not settled:
            count = len(stepper.chunks)
            if compiled and count <= CALL_SIZE:
                self.report()
                last = min(self.steps + CALL_SIZE // count, max_steps)
                self.steps, count, settled = stepper.kernels.band_steps(
                    stepper.system, stepper.room, count, stepper.awake, self.scheme, self.rules, self.steps, last
                )
                stepper.chunks = stepper.room[:count]
            else:
                settled = self._band_step(stepper)
        return settled

    def _band_step(self, stepper: Stepper) -> bool:
        rules = self.rules
        stepper.assemble(self.scheme)
        if self.steps == 0:
            for chunks in stepper.portions():
                stepper.kernels.wake_unbalanced(stepper.system, chunks, stepper.awake)
            stepper.collect()
        for _ in range(rules.rounds):
            stepper.relax(rules.omega, rules.sweeps)
            if solved := stepper.residual() <= rules.tolerance:
                break
        moving = self._review(stepper)
        stepper.collect()
        self.steps += 1
        return len(stepper.chunks) == 0 or (solved and not moving)

    def _review(self, stepper: Stepper) -> bool:
        moving = False
        for chunks in stepper.portions():
            moving |= stepper.kernels.review(stepper.system, chunks, self.rules, stepper.awake)
        return moving
