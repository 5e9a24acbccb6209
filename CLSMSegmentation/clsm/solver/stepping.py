"""Takes time steps with either set of kernels, in portions that keep each call short."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .backend import backend, kernels
from .system import Scheme, System, all_chunks

PORTION = {"numba": 2**18, "numpy": 2**13}
"""The most chunks in one call. It bounds the wait for a cancellation, and NumPy's temporary arrays."""

MAX_SWEEPS = 100_000


class Stepper:
    """Runs the kernels over `chunks`, at first all of the system's, and calls `pulse` before each call."""

    def __init__(self, system: System, pulse: Callable[[], None] = lambda: None) -> None:
        self.system, self.pulse = system, pulse
        self.kernels = kernels(__package__, "step")
        self.portion = PORTION[backend()]
        self.chunks = all_chunks(system.shape)

    def portions(self) -> Iterator[np.ndarray]:
        for first in range(0, len(self.chunks), self.portion):
            self.pulse()
            yield self.chunks[first : first + self.portion]

    def assemble(self, scheme: Scheme) -> None:
        for chunks in self.portions():
            self.kernels.assemble(self.system, chunks, scheme)

    def relax(self, omega: float, sweeps: int) -> None:
        for chunks in self.portions():
            self.kernels.relax(self.system, chunks, omega, sweeps)

    def residual(self) -> float:
        return max((self.kernels.residual(self.system, chunks) for chunks in self.portions()), default=0.0)


def solve_by_psor(stepper: Stepper, omega: float, tolerance: float) -> float:
    """Solve an assembled step by the paper's projected SOR. Returns the residual reached."""
    sweeps = 4
    for _ in range(MAX_SWEEPS // sweeps):
        for chunks in stepper.portions():
            stepper.kernels.relax_in_order(stepper.system, chunks, omega, sweeps)
        residual = stepper.residual()
        if not tolerance < residual < math.inf:
            break
    return residual


def young_omega(scheme: Scheme, shape: tuple[int, int, int]) -> float:
    """The best ω for the step if Q and g were constant and no barrier were touched (Young's formula)."""
    coupling = 2 * scheme.time_step * sum(1 / (h * h) for h, size in zip(scheme[:3], shape, strict=True) if size > 1)
    jacobi_radius = coupling / (1 + coupling)
    return min(2 / (1 + math.sqrt(1 - jacobi_radius**2)), 1.99)
