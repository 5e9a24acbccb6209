"""Solves time steps: by sweeps of projected SOR, and by conjugate gradients where the sweeps stall."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from . import equations
from .backend import kernels
from .system import CHUNK, Grid, System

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
        self, grid: Grid, system: System, spacing: Sequence[float], epsilon: float, pulse: Callable[[], None]
    ) -> None:
        self.grid, self.system, self.spacing, self.epsilon, self.pulse = grid, system, spacing, epsilon, pulse
        self.kernels, self.real = kernels(__package__, "step"), grid.dtype.type
        axes = tuple((stride, self.real(1 / h)) for stride, h in zip(grid.strides, spacing, strict=True))
        self._turns = tuple(axes[axis:] + axes[:axis] for axis in range(len(axes)))
        self._portions = [(first, min(first + PORTION, grid.chunks.stop)) for first in grid.chunks[::PORTION]]
        self.band = [CHUNK * np.array([ends]) for ends in self._portions]

    def narrow(self, stirred: np.ndarray) -> None:
        """From now on, work on the chunks that hold a `stirred` voxel or a neighbour of one."""
        marks = stirred.view(np.uint64)  # The marks of one colour in a chunk make one number.
        found = (self.kernels.collect(self.system, marks, first, end) for first, end in self._portions)
        self.band = [runs for runs in found if len(runs)]

    def portions(self) -> Iterator[np.ndarray]:
        for n, runs in enumerate(self.band):
            if n:
                self.pulse()
            yield runs

    def assemble(self, time_step: float) -> None:
        """Set up the equations of a step from `u`.

        At the rim of a narrow band, a voxel's Q lacks the faces to its sleeping neighbours. That slows the voxel down
        for one step, and does not change the state of rest.
        """
        self.kernels.mirror(self.system.u, self.grid.ghosts, self.grid.nearest)
        for runs in self.portions():
            self.kernels.begin(self.system, runs)
        for runs in self.portions():
            self.kernels.assemble_faces(self.system, runs, self._turns, self.real(self.epsilon))
        for runs in self.portions():
            self.kernels.finish(self.system, runs, self.real(2 * len(self.spacing) / time_step))

    def relax(self, omega: float, sweeps: int, *, in_order: bool = False) -> None:
        self.pulse()
        kernel = self.kernels.relax_in_order if in_order else self.kernels.relax
        for runs in self.portions():
            kernel(self.system, runs, self.real(omega), sweeps)

    def residual(self, scale: float = 0.0) -> float:
        """The largest residual on the band, or infinity after an overflow."""
        rounding = self.real(ROUNDING * np.finfo(self.real).eps)
        found = [self.kernels.residual(self.system, runs, rounding, self.real(scale)) for runs in self.portions()]
        return max(found) if math.isfinite(sum(found)) else math.inf

    def best_omega(self, time_step: float) -> float:
        """The best ω for a step if Q and g were constant and no barrier were touched (Young's formula)."""
        coupling = 2 * time_step * sum(1 / h / h for h, n in zip(self.spacing, self.grid.shape, strict=True) if n > 1)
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

        s, first, end = self.system, CHUNK * self.grid.chunks.start, CHUNK * self.grid.chunks.stop
        total, diagonal = np.zeros((2, len(s.u)))
        for colour in (0, 1):
            at = equations.Span(first + colour * s.half, end + colour * s.half, True)
            total[at.start : at.stop], diagonal[at.start : at.stop] = equations.imbalance(s, at, colour)
        pressed = (s.u <= s.lower) & (total < 0) | (s.u >= s.upper) & (total > 0)
        free = np.flatnonzero((s.edge >= 0) & ~pressed)
        flat = 2 * (free % s.half) + free // s.half
        rows, columns = np.tile(free, len(s.strides)), self.grid.index(np.add.outer(s.strides, flat).ravel())
        weights = s.weights.reshape(len(s.strides), -1)[:, free].ravel().astype(float)
        links = sparse.csr_array((weights, (rows, columns)), shape=(len(s.u),) * 2)[free][:, free]
        matrix = sparse.diags_array(diagonal[free]) - links - links.T
        jacobi = sparse.diags_array(1 / diagonal[free])
        move, _ = cg(
            matrix, total[free], rtol=1e-6, maxiter=MAX_SWEEPS // PATIENCE, M=jacobi, callback=lambda _: self.pulse()
        )
        s.u[free] = np.clip(s.u[free] + move, s.lower[free], s.upper[free])
