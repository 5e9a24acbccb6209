"""The fast solver of one step."""

from __future__ import annotations

import math

from .stepping import MAX_SWEEPS, Stepper, solve_by_psor, young_omega
from .system import Scheme


class StepSolver:
    """Takes steps on all voxels of a system."""

    def __init__(self, stepper: Stepper, solver: str) -> None:
        self.stepper, self.solver = stepper, solver

    def step(self, scheme: Scheme, tolerance: float) -> float:
        """Advance by one step. Returns the residual reached."""
        self.stepper.assemble(scheme)
        omega = young_omega(scheme, self.stepper.system.shape)
        if self.solver == "psor":
            return solve_by_psor(self.stepper, omega, tolerance)
        for _ in range(MAX_SWEEPS // 4):
            self.stepper.relax(omega, 4)
            residual = self.stepper.residual()
            if not tolerance < residual < math.inf:
                break
        return residual
