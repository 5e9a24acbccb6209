"""Gets the kernels ready ahead of the first real run."""

from __future__ import annotations

import numpy as np

from .api import segment, segment_heart


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, by segmenting a tiny heart and a tiny ball."""
    radius = np.hypot(*(np.indices((24, 24)) - 11.5))
    strokes = np.select([radius < 2, abs(radius - 7) < 0.5], [3, 2])
    strokes[0, 0] = 1
    stack = np.stack([strokes, 4 * (radius < 2), 0 * strokes])  # A painted, a corrected and a filled slice.
    segment_heart(np.stack([radius < 5] * 3), stack, spacing=(8, 1, 1), on_warning=lambda _: None)
    ball = np.stack([radius < 9] * 2)
    for mode in ("slices", "3d"):
        segment(ball, np.stack([radius < 2] * 2), mode=mode, on_warning=lambda _: None)
