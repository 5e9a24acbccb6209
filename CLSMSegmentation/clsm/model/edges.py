"""Edge detectors: the weight g of the border's length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..parameters import Parameters
from .filters import step_within

CLEAR = 7.0
"""The general model's length counts half where the image changes by this many times its noise from cell to cell."""


def edge_map(blurred: np.ndarray, spacing: Sequence[float], parameters: Parameters) -> np.ndarray:
    """Near 1 where the image is flat and near 0 on its edges. `blurred` is G_σ * I, in units of contrast."""
    total = np.ones(blurred.shape, np.float32)
    slopes = np.empty_like(total)
    for axis, h in enumerate(spacing):
        values, summed, slope = (array.swapaxes(0, axis) for array in (blurred, total, slopes))
        slope = np.subtract(values[2:], values[:-2], out=slope[1:-1])
        slope *= slope
        slope *= np.float32(parameters.edge_sensitivity / (2 * h) ** 2)
        summed[1:-1] += slope
    if parameters.edge_function == "root":
        np.sqrt(total, out=total)
    return np.reciprocal(total, out=total)


def clear_edges(intensity: np.ndarray, seeds: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Near 0 only on edges far above the noise among the seeds, so that curvature spares clear thin parts."""
    total = np.zeros_like(intensity)
    for axis in axes:
        steps = np.square(np.diff(intensity.swapaxes(0, axis), axis=0))
        total.swapaxes(0, axis)[1:-1] += np.maximum(steps[1:], steps[:-1])
    total /= np.float32(CLEAR * (step_within(intensity, seeds, axes) + 0.001)) ** 2
    return 1 / (1 + total * total)
