"""The paper's scheme as a public function."""

from __future__ import annotations

import math
import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_numbers, as_sizes, check_number
from .errors import InputError, SegmentationWarning
from .stepping import Stepper
from .system import new_system

DEFAULT_TOLERANCE = {"float32": 1e-5, "float64": 1e-8}
"""As a share of the range of the start."""


def evolve(
    initial: ArrayLike,
    *,
    edge: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    spacing: ArrayLike,
    epsilon: float,
    time_step: float,
    stop_time: float,
    tolerance: float | None = None,
    solver: Literal["multigrid", "psor"] = "multigrid",
) -> np.ndarray:
    """Solve u_t = Q div(g ∇u / Q), Q = sqrt(ε² + |∇u|²), between two barriers, with no flux through the border.

    Args:
        initial: The level set at time 0, [j, i] or [k, j, i]. It need not lie between the barriers.
        edge: The edge detector g, at least 0: an array like `initial`, or a number. None is 1, plain curvature flow.
        lower, upper: The barriers w ≤ v: arrays like `initial`, or numbers. None, or infinite values, leave u free.
        spacing: The voxel size along each axis, or one size for all.
        epsilon: ε. Near 0, each level moves on its own and bridges gaps in an edge. Large values give diffusion.
        time_step: τ. Any step is stable; smaller ones are more accurate. The last is shortened to end at `stop_time`.
        stop_time: The time of the result. At 0 it is a copy of `initial`.
        tolerance: The complementarity residual at which a step counts as solved. It bounds the step's error in u, apart
            from rounding. None is 1e-8 of the range of the start, and 1e-5 of it in float32.
        solver: "multigrid" names the fast solver, which uses red-black sweeps and conjugate gradients. "psor" is the
            paper's projected SOR. Both solve the same equations.

    Returns:
        The level set at `stop_time`: float32 if `initial` is float32 or float16, else float64.

    Raises:
        InputError: If an argument cannot be used.

    Warns:
        SegmentationWarning: If a step does not reach the tolerance.
    """
    start = _as_start(initial)
    edge, lower, upper = (
        _as_field(values, name, start) for name, values in (("edge", edge), ("lower", lower), ("upper", upper))
    )
    _check_fields(edge, lower, upper)
    sizes = as_sizes(spacing, start.ndim)
    epsilon, time_step = check_number("epsilon", epsilon), check_number("time_step", time_step)
    stop_time = check_number("stop_time", stop_time, zero_allowed=True)
    if solver not in ("multigrid", "psor"):
        raise InputError(f"solver is {solver!r}. Choose 'multigrid' or 'psor'.")
    tolerance = _default_tolerance(start, lower, upper) if tolerance is None else check_number("tolerance", tolerance)

    u = np.array(start, order="C")
    with np.errstate(over="ignore"):
        stepper = Stepper(new_system(u, sizes, edge, None, lower, upper), epsilon, solver, lambda: None)
    stepper.work_on(np.ones(u.size, bool))
    worst = 0.0
    for step in range(math.ceil(stop_time / time_step * (1 - 1e-12))):
        with np.errstate(all="ignore"):
            worst = max(worst, stepper.step(min(time_step, stop_time - step * time_step), tolerance))
        if worst == math.inf:
            raise InputError(
                f"The equations of step {step + 1} leave the range of {start.dtype}. Bring epsilon, time_step, spacing "
                "and the values of 'initial' nearer to 1."
            )
    if worst > tolerance:
        warnings.warn(
            f"A time step stopped at a residual of {worst:.3g}, above the tolerance of {tolerance:.3g}. "
            "Use a smaller time_step, a larger epsilon or a larger tolerance.",
            SegmentationWarning,
            stacklevel=2,
        )
    return u


def _as_start(initial: ArrayLike) -> np.ndarray:
    array = as_numbers(initial, "'initial'")
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(f"'initial' has shape {array.shape}. Give a 2D [j, i] or 3D [k, j, i] array.")
    if not np.isfinite(array).all():
        raise InputError("'initial' has NaN or infinite values. Replace them, for example with numpy.nan_to_num.")
    return array.astype(np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64, copy=False)


def _as_field(values: ArrayLike | None, name: str, start: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    array = as_numbers(values, f"'{name}'")
    if array.shape not in ((), start.shape):
        raise InputError(
            f"'{name}' has shape {array.shape} but 'initial' has shape {start.shape}. Give that shape or one number."
        )
    if np.isnan(array).any():
        raise InputError(f"'{name}' has NaN values. Replace them with numbers.")
    with np.errstate(over="ignore"):
        return np.broadcast_to(array.astype(start.dtype, copy=False), start.shape)


def _check_fields(edge: np.ndarray | None, lower: np.ndarray | None, upper: np.ndarray | None) -> None:
    if edge is not None and not (edge.min() >= 0 and edge.max() < np.inf):
        raise InputError("'edge' has negative or infinite values. Give an edge detector such as 1/(1+λs²).")
    if (lower is not None and lower.max() == np.inf) or (upper is not None and upper.min() == -np.inf):
        raise InputError("'lower' is +inf or 'upper' is -inf somewhere. For no barrier, use the opposite sign.")
    if lower is not None and upper is not None and (crossed := lower > upper).any():
        first = [int(n) for n in np.unravel_index(np.argmax(crossed), crossed.shape)]
        raise InputError(
            f"'lower' is above 'upper' in {np.count_nonzero(crossed)} of the voxels, the first at {first}. "
            "Give barriers with lower ≤ upper everywhere."
        )


def _default_tolerance(start: np.ndarray, lower: np.ndarray | None, upper: np.ndarray | None) -> float:
    """A share of the range of all values that the solution can take."""
    least = float(start.min() if upper is None else min(start.min(), upper.min()))
    most = float(start.max() if lower is None else max(start.max(), lower.max()))
    return DEFAULT_TOLERANCE[start.dtype.name] * (most - least)
