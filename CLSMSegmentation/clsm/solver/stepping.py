"""Takes time steps with either set of kernels, in portions that keep each call short."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .backend import backend, kernels
from .system import CHUNK, WIDTH, Scheme, System

PORTION = {"numba": 2**17, "numpy": 2**13}
"""The most chunks in one call. It bounds the wait for a cancellation, and NumPy's temporary arrays."""

MAX_SWEEPS = 100_000
PSOR_SWEEPS = 8
"""Between two looks at the residual."""


class Stepper:
    """Runs the kernels over `chunks`, at first all of the system's, and calls `pulse` before each call."""

    def __init__(self, system: System, pulse: Callable[[], None] = lambda: None) -> None:
        self.system, self.pulse = system, pulse
        self.kernels = kernels(__package__, "step")
        self.portion = PORTION[backend()]
        self.awake = system.marks(True)
        self.room = np.empty(system.planes * system.rows * math.ceil(system.columns / WIDTH), CHUNK)
        self.collect()

    def collect(self) -> None:
        """Go on with the chunks that are marked in `awake`."""
        self.chunks = self.room[: self.kernels.collect(self.system, self.awake, self.room)]

    def portions(self, *, share: int = 1, backwards: bool = False) -> Iterator[np.ndarray]:
        """The chunks, for a kernel that does the work of `share` chunks for each."""
        size = self.portion // share
        for first in range(0, len(self.chunks), size)[:: -1 if backwards else 1]:
            self.pulse()
            yield self.chunks[first : first + size]

    def assemble(self, scheme: Scheme) -> None:
        self.system.mirror()
        for chunks in self.portions(share=8):
            self.kernels.assemble(self.system, chunks, scheme)

    def relax(self, omega: float, sweeps: int, *, backwards: bool = False) -> None:
        for chunks in self.portions(backwards=backwards):
            self.kernels.relax(self.system, chunks, omega, sweeps, backwards)

    def residual(self, scale: float = 0.0) -> float:
        return max((self.kernels.residual(self.system, chunks, scale) for chunks in self.portions()), default=0.0)

    def iterate(self, improve: Callable[[int], None], tolerance: float, rounds: int, omega: float) -> float:
        """Repeat `improve`, which relaxes with `omega`, until the step is solved. Returns the residual reached.

        Rounding noise spreads from large values to small ones, and over-relaxation amplifies it. So once the residual
        has stopped falling, it is judged against the noise of the largest value.
        """
        best, stale, gain = math.inf, 0, 1 / (2 - omega)
        for done in range(rounds):
            improve(done)
            residual = self.residual()
            best, stale = (residual, 0) if residual < 0.9 * best else (best, stale + 1)
            if tolerance < residual < math.inf and stale > gain:
                residual = self.residual(gain * float(max(self.system.u.max(), -self.system.u.min())))
            if not tolerance < residual < math.inf:
                break
        return residual


def solve_by_psor(stepper: Stepper, omega: float, tolerance: float) -> float:
    """Solve an assembled step by the paper's projected SOR. Returns the residual reached."""

    def sweep(_: int) -> None:
        for chunks in stepper.portions():
            stepper.kernels.relax_in_order(stepper.system, chunks, omega, PSOR_SWEEPS)

    return stepper.iterate(sweep, tolerance, MAX_SWEEPS // PSOR_SWEEPS, omega)


def young_omega(spacing: Sequence[float], shape: Sequence[int], time_step: float) -> float:
    """The best ω for a step if Q and g were constant and no barrier were touched (Young's formula)."""
    coupling = 2 * time_step * sum(1 / h / h for h, size in zip(spacing, shape, strict=True) if size > 1)
    jacobi_radius = 1 - 1 / (1 + coupling)
    return min(2 / (1 + math.sqrt(1 - jacobi_radius**2)), 1.99)
