"""The settings of a level-set run."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Literal

from .solver.checks import check_number
from .solver.errors import InputError

CHOICES = {
    "model": ("region", "edge"),
    "edge_function": ("rational", "root"),
    "solver": ("multigrid", "psor"),
}


@dataclass(frozen=True)
class Parameters:
    """The settings of a run.

    Lengths are in mm, and nothing depends on the intensity scale. The three edge settings act only on hearts and on
    the edge model.

    Attributes:
        model: "region" adds forces from the strokes' intensities and geodesic distances to the paper's flow.
            "edge" is the paper's flow alone.
        smoothness: Bumps and gaps with a radius below about this many mm are smoothed away. None follows the
            object's size. Region model only.
        edge_scale: The paper's σ, in mm. Larger values ignore more noise and more fine detail.
        edge_sensitivity: The paper's λ, in mm², for an image scaled to the contrast around the strokes. Larger values
            let fainter edges hold the border.
        edge_function: "rational" is 1/(1+λs²) and "root" is 1/sqrt(1+λs²), which holds the border less firmly.
        epsilon: The paper's ε. Small values bridge gaps in an edge, large ones follow it. None suits the model.
        time_step: The paper's τ, in mm². None suits the model.
        max_steps: The run stops after this many steps, with a warning, if the contour still moves.
        barrier_smoothing: The σ in mm of a Gaussian that widens the barriers' steps. Strokes stay hard.
        solver: "multigrid" is the fast solver of each step, and "psor" is the paper's projected SOR.
        push: From -1 to 1. Negative values make the result smaller and positive ones larger, first where the image
            leaves doubt. Strokes hold, and one object's result lies within those of larger values. Region model only.
    """

    model: Literal["region", "edge"] = "region"
    smoothness: float | None = None
    edge_scale: float = 1.0
    edge_sensitivity: float = 100.0
    edge_function: Literal["rational", "root"] = "rational"
    epsilon: float | None = None
    time_step: float | None = None
    max_steps: int = 500
    barrier_smoothing: float = 0.0
    solver: Literal["multigrid", "psor"] = "multigrid"
    push: float = 0.0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}. Choose {' or '.join(map(repr, choices))}.")
        for name in ("edge_scale", "edge_sensitivity", "barrier_smoothing"):
            check_number(name, getattr(self, name), zero_allowed=True)
        for name in ("smoothness", "epsilon", "time_step"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))
        if isinstance(self.max_steps, bool) or not isinstance(self.max_steps, numbers.Integral) or self.max_steps < 1:
            raise InputError(f"max_steps is {self.max_steps!r}. Give a whole number of at least 1.")
        if isinstance(self.push, bool) or not isinstance(self.push, numbers.Real) or not abs(self.push) <= 1:
            raise InputError(f"push is {self.push!r}. Give a number from -1 to 1.")


def as_parameters(parameters: Parameters | None) -> Parameters:
    if not isinstance(parameters, Parameters | None):
        raise InputError(f"parameters is {parameters!r}. Give a clsm.Parameters, as in Parameters(smoothness=2).")
    return parameters or Parameters()
