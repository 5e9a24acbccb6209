"""The paper's edge detector g0."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..parameters import Parameters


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
