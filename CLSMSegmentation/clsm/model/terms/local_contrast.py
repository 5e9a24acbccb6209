"""The local term: which side of the border a voxel's intensity belongs to, judged by the means right beside it.

    local = 4 (I − threshold) · gap / (gap² + FAINT² + TEXTURE · variance),    cut off at ±1

`gap` is the inner mean less the outer one. The term fades where it is small against the variance within the sides.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..filters import blur

THRESHOLD = 0.42
"""A voxel is the object's from this far along the gap. Reference labels take in a little more than half a voxel."""

FAINT = 0.1
"""A gap of this many units of contrast counts half."""

TEXTURE = 10.0
"""A gap whose square is this many times the variance counts half."""


class LocalContrast(NamedTuple):
    """The term is `slope * intensity + offset`. It fades with `band`, which is 1 at the border and 0 away from it.

    `clarity`, from 0 to 1, says how plain an edge the image has there.
    """

    slope: np.ndarray
    offset: np.ndarray
    band: np.ndarray
    clarity: np.ndarray


def local_contrast(intensity: np.ndarray, inside: np.ndarray, window: float, spacing: Sequence[float]) -> LocalContrast:
    """The term around the border of `inside`, from means in a Gaussian window with this σ in mm."""
    share, inner, both, squares = (
        blur(values, window, spacing) for values in (inside, inside * intensity, intensity, intensity * intensity)
    )
    outer = (both - inner) / (1.001 - share)
    inner /= share + 0.001
    gap = inner - outer
    variance = np.maximum(squares - share * inner * inner - (1 - share) * outer * outer, 0)
    gain = gap / (gap * gap + FAINT**2 + TEXTURE * variance)
    band = np.clip(8.2 * share * (1 - share) - 0.05, 0, 1)
    slope = 4 * gain * band
    return LocalContrast(slope, -slope * (outer + THRESHOLD * gap), band, gain * gap)
