"""Solves time steps: by sweeps of projected SOR, and by conjugate gradients where the sweeps stall."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from . import equations
from .backend import kernels
from .step_numpy import Voxels
from .system import ALL, WIDTH, System, volume

PORTION = 2**17
"""The most chunks in one call of a kernel. It bounds the wait for a cancellation."""
ROUNDING = 2.0
"""An imbalance counts as none if moving the voxel by this many rounding errors would cancel it."""
SWEEPS = 6
"""The sweeps between two looks at the residual."""
MAX_SWEEPS = 100_000
PATIENCE = 40
"""The default solver turns to conjugate gradients after this many looks at the residual."""


class Stepper:
    """Runs the kernels on the band, which is at first the whole grid. It calls `pulse` at short intervals."""

    def __init__(
        self, system: System, shape: Sequence[int], spacing: Sequence[float], epsilon: float, pulse: Callable[[], None]
    ) -> None:
        self.system, self.shape, self.spacing, self.epsilon, self.pulse = system, shape, spacing, epsilon, pulse
        self.kernels, self.real = kernels(__package__, "step"), system.u.dtype.type
        axes = tuple((stride, self.real(1 / h)) for stride, h in zip(system.strides, spacing, strict=True))
        self._turns = tuple(axes[axis:] + axes[:axis] for axis in range(len(axes)))
        self._sides = [volume(system.u, shape, ghosts=1).swapaxes(0, axis) for axis in range(len(shape))]
        self.band = np.flatnonzero(system.lanes[ALL] != 0)

    def mirror(self) -> None:
        """Give each ghost voxel the value of the nearest voxel of the grid. It is due after any change to `u`."""
        for side in self._sides:
            side[0], side[-1] = side[1], side[-2]

    def mark_restless(self, marks: np.ndarray) -> None:
        for chunks in self.portions():
            self.kernels.mark_restless(self.system, chunks, marks)

    def narrow(self, marks: np.ndarray) -> None:
        """From now on, work on the chunks that hold a marked voxel or a neighbour of one. This clears the marks."""
        near = marks.copy()
        near[1:] |= marks[:-1] >> (WIDTH - 1)
        near[:-1] |= marks[1:] << (WIDTH - 1)
        for stride in self.system.strides[:-1]:
            near[stride // WIDTH :] |= marks[: -stride // WIDTH]
            near[: -stride // WIDTH] |= marks[stride // WIDTH :]
        near &= self.system.lanes[ALL]
        marks[:] = 0
        del self.band  # The old list and the new one need not take memory together.
        self.band = (near != 0).nonzero()[0]

    def portions(self) -> Iterator[np.ndarray]:
        for first in range(0, len(self.band), PORTION):
            if first:
                self.pulse()
            yield self.band[first : first + PORTION]

    def assemble(self, time_step: float) -> None:
        """Set up the equations of a step from `u`.

        At the rim of a narrow band, a face from a sleeping voxel keeps its old weight, which is 0 at first. That voxel
        wakes as soon as its neighbour stirs, so the state of rest is the same.
        """
        faces_per_time = self.real(2 * len(self.spacing) / time_step)
        for chunks in self.portions():
            self.kernels.assemble(self.system, chunks, self._turns, self.real(self.epsilon), faces_per_time)

    def relax(self, omega: float, sweeps: int, *, in_order: bool = False) -> None:
        self.pulse()
        kernel = self.kernels.relax_in_order if in_order else self.kernels.relax
        for chunks in self.portions():
            kernel(self.system, chunks, self.real(omega), sweeps)
        self.mirror()

    def residual(self, scale: float = 0.0) -> float:
        """The largest residual on the band, or infinity after an overflow."""
        rounding = self.real(ROUNDING * np.finfo(self.real).eps)
        found = [self.kernels.residual(self.system, chunks, rounding, self.real(scale)) for chunks in self.portions()]
        return max(found, default=0.0) if math.isfinite(sum(found)) else math.inf

    def best_omega(self, time_step: float) -> float:
        """The best ω for a step if Q and g were constant and no barrier were touched (Young's formula)."""
        coupling = 2 * time_step * sum(1 / h / h for h, n in zip(self.spacing, self.shape, strict=True) if n > 1)
        jacobi_radius = 1 - 1 / (1 + coupling)
        return min(2 / (1 + math.sqrt(1 - jacobi_radius**2)), 1.99)

    def step(self, time_step: float, tolerance: float, solver: str) -> float:
        """Solve one step on the whole grid. Returns the residual reached, which is infinite after an overflow."""
        self.assemble(time_step)
        omega, best, stale = self.best_omega(time_step), math.inf, 0
        for look in range(MAX_SWEEPS // SWEEPS):
            if solver != "psor" and look >= PATIENCE:
                if look == 2 * PATIENCE:
                    break
                self._solve_off_barriers(tolerance)
                omega = 1.0
            self.relax(omega, SWEEPS, in_order=solver == "psor")
            residual = self.residual()
            # Rounding noise spreads from large values to small ones, and over-relaxation amplifies it. So once the
            # residual has stopped falling, it is judged against the noise of the largest value.
            best, stale = (residual, 0) if residual < 0.9 * best else (best, stale + 1)
            if tolerance < residual < math.inf and stale > 1 / (2 - omega):
                residual = self.residual(float(np.abs(self.system.u).max()) / (2 - omega))
            if not tolerance < residual < math.inf:
                break
        return residual

    def _solve_off_barriers(self, tolerance: float) -> None:
        """One round of an active-set method: hold the voxels that press on a barrier, and solve for all others."""
        from scipy import sparse
        from scipy.sparse.linalg import cg

        s, at = self.system, Voxels(self.system, self.band)
        total, diagonal = (values.astype(float) for values in equations.imbalance(s, at))
        u = s.u[at.index]
        pressed = (total != 0) & (equations.project(s, at, np.copysign(np.inf, total)) == u)
        free, total, diagonal = at.index[~pressed], total[~pressed], diagonal[~pressed]
        rows, columns = np.tile(free, len(s.strides)), np.add.outer(s.strides, free).ravel()
        weights = s.weights.reshape(len(s.strides), -1)[:, free].ravel().astype(float)
        links = sparse.csr_array((weights, (rows, columns)), shape=(len(s.u),) * 2)[free][:, free]
        matrix, jacobi = sparse.diags_array(diagonal) - links - links.T, sparse.diags_array(1 / diagonal)
        move, _ = cg(
            matrix, total, rtol=1e-6, maxiter=MAX_SWEEPS // PATIENCE, M=jacobi, callback=lambda _: self.pulse()
        )
        u[~pressed] += move
        s.u[at.index] = equations.project(s, at, u)
