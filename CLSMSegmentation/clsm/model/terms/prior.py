"""The prior term: what to expect where the image leaves doubt. Distances are plain, in units of the object's size.

    prior = doubt · (PLAIN · plain position − CAUTION · (min(d_in, 2) + min(d_out / 3, 1))) + LEAN · (1 + enclosure)

Doubtful tissue counts less the farther it lies from the inside seeds. People paint outside strokes close to the border,
so the term leans outwards within a loop, and inwards far from all outside strokes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..distances import geodesic
from .appearance import Appearance
from .position import position

PLAIN = 0.6
CAUTION = 0.42
LEAN = 0.09


def prior(
    looks: Appearance,
    sources: np.ndarray,
    sinks: np.ndarray,
    outside: np.ndarray,
    spacing: Sequence[float],
    enclosure: float,
) -> np.ndarray:
    """`outside` marks the outside strokes, and `sinks` all that counts as outside."""
    near, far = geodesic(sources, spacing), geodesic(sinks, spacing)
    remote = np.minimum(near, 2) + np.minimum(geodesic(outside, spacing) / 3, 1)
    doubtful = PLAIN * position(near, far) - CAUTION * remote
    return looks.of_cells(looks.doubt) * doubtful + np.float32(LEAN * (1 + enclosure))
