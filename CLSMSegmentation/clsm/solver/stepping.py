"""Solves time steps: by sweeps of projected SOR, and by conjugate gradients where the sweeps stall."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from . import equations
from .backend import kernels
from .step_numpy import links
from .system import BLACK, System

PORTION = 2**20
"""The most voxels in one call of a kernel. It bounds the wait for a cancellation."""

ROUNDING = 2.0
"""An imbalance counts as none if moving the voxel by this many rounding errors would cancel it."""

SWEEPS = 6
"""The sweeps between two looks at the residual."""

MAX_SWEEPS = 100_000

PATIENCE = 40
"""The default solver turns to conjugate gradients after this many looks at the residual."""


class Stepper:
    """Runs the kernels on a band of voxels, which `work_on` chooses. It calls `pulse` at short intervals."""

    def __init__(self, system: System, epsilon: float, solver: str, pulse: Callable[[], None]) -> None:
        self.system, self.epsilon, self.solver, self.pulse = system, epsilon, solver, pulse
        self.kernels, self.real = kernels(__package__, "step"), system.u.dtype.type
        self._band: list[np.ndarray] = []

    def work_on(self, chosen: np.ndarray) -> None:
        """Take the voxels of a flat mask: in the paper's order for "psor", and else the red ones before the black."""
        self._band, voxels = [], chosen.nonzero()[0].astype(np.uint32)
        for first in range(0, len(voxels), PORTION):
            part = voxels[first : first + PORTION]
            is_black = self.system.sides.take(part) >= BLACK
            self._band.append(part if self.solver == "psor" else part.take(is_black.argsort(kind="stable")))

    def portions(self) -> Iterator[np.ndarray]:
        for number, voxels in enumerate(self._band):
            if number:
                self.pulse()
            yield voxels

    def assemble(self, time_step: float) -> None:
        """Set up the equations of a step from `u`.

        At the rim of a narrow band, a face from a sleeping voxel keeps its old weight, which is 0 at first. That voxel
        wakes as soon as its neighbour stirs, so the state of rest is the same.
        """
        faces_per_time = self.real(2 * len(self.system.strides) / time_step)
        for voxels in self.portions():
            self.kernels.assemble(self.system, voxels, self.real(self.epsilon), faces_per_time)

    def relax(self, omega: float, sweeps: int) -> None:
        self.pulse()
        for voxels in self.portions():
            self.kernels.relax(self.system, voxels, self.real(omega), sweeps)

    def residual(self, scale: float = 0.0) -> float:
        """The largest residual on the band, or infinity after an overflow."""
        rounding = self.real(ROUNDING * np.finfo(self.real).eps)
        found = [self.kernels.residual(self.system, voxels, rounding, self.real(scale)) for voxels in self.portions()]
        return max(found, default=0.0) if math.isfinite(sum(found)) else math.inf

    def best_omega(self, time_step: float) -> float:
        """The best ω for a step if Q and g were constant and no barrier were touched (Young's formula)."""
        s = self.system
        per_mm = [float(each) for axis, each in enumerate(s.per_mm) if equations.steps(s, 0, axis)[1]]
        jacobi_radius = 1 - 1 / (1 + 2 * time_step * sum(each * each for each in per_mm))
        return min(2 / (1 + math.sqrt(1 - jacobi_radius**2)), 1.99)

    def step(self, time_step: float, tolerance: float) -> float:
        """Solve one step on the band. Returns the residual reached, which is infinite after an overflow."""
        self.assemble(time_step)
        omega, best, stale = self.best_omega(time_step), math.inf, 0
        for look in range(MAX_SWEEPS // SWEEPS):
            if self.solver != "psor" and look >= PATIENCE:
                if look == 2 * PATIENCE:
                    break
                self._solve_off_barriers()
                omega = 1.0
            self.relax(omega, SWEEPS)
            residual = self.residual()
            # Rounding noise spreads from large values to small ones, and over-relaxation amplifies it. So once the
            # residual has stopped falling, it is judged against the noise of the largest value.
            best, stale = (residual, 0) if residual < 0.9 * best else (best, stale + 1)
            if tolerance < residual < math.inf and stale > 1 / (2 - omega):
                residual = self.residual(float(np.abs(self.system.u).max()) / (2 - omega))
            if not tolerance < residual < math.inf:
                break
        return residual

    def _solve_off_barriers(self) -> None:
        """One round of an active-set method: hold the voxels that press on a barrier, and solve for all others."""
        from scipy import sparse
        from scipy.sparse.linalg import cg

        s, at = self.system, np.concatenate(self._band).astype(np.intp)
        total, diagonal = (values.astype(float) for values in equations.imbalance(s, at))
        pressed = (total != 0) & (equations.project(s, at, np.copysign(np.inf, total)) == s.u[at])
        free, total, diagonal = at[~pressed], total[~pressed], diagonal[~pressed]
        neighbours, weights = links(s, free)
        rows = np.tile(np.arange(len(free)), len(weights))
        coupling = sparse.csr_array((weights.ravel(), (rows, neighbours.ravel())), (len(free), len(s.u)), float)
        matrix, jacobi = sparse.diags_array(diagonal) - coupling[:, free], sparse.diags_array(1 / diagonal)
        most = MAX_SWEEPS // PATIENCE
        move, _ = cg(matrix, total, rtol=1e-6, maxiter=most, M=jacobi, callback=lambda _: self.pulse())
        s.u[free] = equations.project(s, free, s.u[free] + move)
