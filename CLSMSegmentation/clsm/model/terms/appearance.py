"""The appearance term: how much more common an intensity is on the inside strokes than around the object.

    appearance = (p_in − p_out) / (p_in + p_out)

The densities have Cauchy tails, so an intensity that nobody painted leans to the side that it is nearer to.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..filters import quantile

BANDWIDTH = 0.025
"""The half width of the densities' kernel, in units of contrast."""

SHARES = 0.1, 0.8
"""The share of p_out that comes from the outside seeds rises between these as they enclose the object. The rest comes
from the rim of the working region. One dab on a leak thus does not turn the object's own tissue into background."""

_BINS_IN_UNIT = 48
_LIMIT = 3
_BINS = 2 * _LIMIT * _BINS_IN_UNIT + 1
_KERNEL = 1 / (1 + (np.arange(1 - _BINS, _BINS) / (BANDWIDTH * _BINS_IN_UNIT)) ** 2)


@dataclass(frozen=True)
class Contrast:
    """The object's median intensity, and how far from it the surroundings lie."""

    level: float
    unit: float

    @classmethod
    def between(cls, inside: np.ndarray, outside: np.ndarray, rim: np.ndarray) -> Contrast:
        """From the intensities on the strokes and the rim. Only order statistics enter, so hot voxels do not matter."""
        level = quantile(inside, 0.5)
        own, other, far = (np.abs(values.astype(float) - level) for values in (inside, outside, rim))
        unit = max(quantile(other if other.size else far, 0.8), quantile(far, 0.5), 2 * quantile(own, 0.5))
        return cls(level, unit or float(max(own.max(), other.max(initial=0), far.max())) or 1.0)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """The intensities in units of contrast, cut off at ±3, as float32."""
        values = np.subtract(image, self.level, dtype=np.result_type(image.dtype, np.float32), order="C")
        values /= values.dtype.type(self.unit)
        return np.clip(values, -_LIMIT, _LIMIT, out=values).astype(np.float32, copy=False)


class Appearance:
    """The appearance of every cell, learnt from the cells on the strokes and on the rim.

    Attributes:
        table: The appearance of each bin of intensity.
        doubt: For each bin, near 0 if only the object has it, and otherwise near 1.
    """

    def __init__(
        self, intensity: np.ndarray, inside: np.ndarray, outside: np.ndarray, rim: np.ndarray, enclosure: float = 1.0
    ) -> None:
        self.intensity = intensity
        self._bins = bins = (intensity * _BINS_IN_UNIT + (_BINS // 2 + 0.5)).astype(np.intp)
        inner, outer = _density(bins[inside]), _density(bins[rim])
        if (marked := bins[outside]).size:
            own = np.maximum((inner - outer) / (inner + outer), 0)
            share = np.interp(enclosure, (0, 1), SHARES)
            # Seeds that merely trim the object's own tissue say nothing of how the outside looks.
            outer = (1 - share) * outer + share * _density(marked) * (1 - (1 - enclosure) * own**2)
        self.table = (inner - outer) / (inner + outer)
        self.doubt = 1 - np.maximum(self.table, 0) ** 4

    def of_cells(self, table: np.ndarray) -> np.ndarray:
        """A value for each bin, looked up for each cell."""
        return table.astype(np.float32).take(self._bins, mode="wrap")


def _density(bins: np.ndarray) -> np.ndarray:
    return np.convolve(np.bincount(bins, minlength=_BINS), _KERNEL, "valid") / len(bins)
