"""The position terms: whether a place is nearer to the inside or to the outside seeds.

    position = (d_out − d_in) / (d_out + d_in)

The geodesic one takes distances that jump at the image's edges. The plain one takes straight lines, and places the
border where the image is silent. Distances are in units of the object's size.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..distances import geodesic
from ..filters import step_within
from .appearance import Appearance

EDGE_COST = 2.5
"""What a path pays for a change by 1 of the appearance, and for one of the intensity in units of contrast."""

SLOWNESS = 2.5
"""How much slower the object's front runs through other tissue."""

HASTE = 0.9
"""The share of a path's length that is free in tissue that only the object has. It takes a vessel to its ends."""

FREE = 0.5
"""Steps up to this share of the noise cost nothing."""


def geodesic_position(
    looks: Appearance, inside: np.ndarray, outside: np.ndarray, spacing: Sequence[float], axes: Sequence[int] = (0, 1)
) -> np.ndarray:
    """From 1 on the inside seeds to −1 on the outside ones."""
    height = EDGE_COST * (looks.of_cells(np.cumsum(np.abs(np.diff(looks.table, prepend=0)))) + looks.intensity)
    noise = FREE * step_within(height, inside, axes)
    delay = SLOWNESS * np.maximum(-looks.table, 0) - HASTE * (1 - looks.doubt) ** 4
    near = geodesic(inside, spacing, height, noise, looks.of_cells(1 + delay))
    return position(near, geodesic(outside, spacing, height, noise))


def position(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return (far - near) / (far + near + np.float32(1e-9))
