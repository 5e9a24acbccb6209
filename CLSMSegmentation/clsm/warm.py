"""Gets the kernels ready ahead of the first real run."""

from __future__ import annotations

import numpy as np

from .heart.segmentation import segment_heart


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, by segmenting a tiny heart."""
    radius = np.hypot(*(np.indices((24, 24)) - 11.5))
    strokes = np.select([radius < 2, abs(radius - 7) < 0.5], [3, 2])
    segment_heart(radius < 5, strokes, on_warning=lambda _: None)
