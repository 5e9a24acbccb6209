"""The first check of any array that a caller gives."""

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
