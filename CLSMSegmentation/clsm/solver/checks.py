"""The first checks of the arrays and numbers that a caller gives."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError


def as_numbers(values: ArrayLike, subject: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{subject} is not a rectangular array. Give a NumPy array.") from error
    if array.dtype.kind not in "buif":
        raise InputError(f"{subject} holds values of type {array.dtype}. Give a NumPy array of real numbers.")
    return array


def check_number(name: str, value: object, *, zero_allowed: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero_allowed and number == 0)):
        raise InputError(f"{name} is {value!r}. Give a finite number {'of 0 or more' if zero_allowed else 'above 0'}.")
    return number


def as_sizes(spacing: ArrayLike, ndim: int) -> list[float]:
    """The voxel size along each axis. One number stands for all axes."""
    try:
        sizes = np.broadcast_to(np.asarray(spacing, float), ndim)
    except (TypeError, ValueError):
        sizes = np.zeros(1)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(
            f"The spacing is {spacing!r}. Give {ndim} sizes in mm above 0, in the order of the array's axes."
        )
    return list(map(float, sizes))
