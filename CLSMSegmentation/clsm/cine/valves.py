"""In systole the valves sink towards the apex, and the most basal slices then show the atria.

A slice has left the left ventricle once blood replaces part of its wall or its cavity does not contract, and the right
one once a dark band parts the atrium from the outflow tract. It does so in all frames in which the heart has contracted
past some point.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..heart import curves
from ..heart.borders import CAVITY, RIGHT_CAVITY
from ..heart.ends import BAND, dark_band, open_share
from ..heart.strokes import LEFT
from ..heart.view import View

SINKING = 20.0
"""A valve sinks by no more than this many mm. A ventricle that is seen over less than twice that keeps its slices."""

OPENING, LAG = 0.3, 0.6
"""In an atrium, blood replaces this share of the wall, or the cavity's area shrinks this much less than the rest."""


def past_valve(
    views: Sequence[View], outlines: np.ndarray, present: np.ndarray, ventricle: int, anchors: Collection[int]
) -> np.ndarray:
    """[t, k]: which of the slices `present` [t, k] have left a ventricle. Those of the `anchors` stay."""
    gone, distance = np.zeros_like(present), views[0].spacing[0]
    cavity = CAVITY if outlines[:, :, CAVITY].any() else RIGHT_CAVITY
    areas = curves.squared_radii(outlines[:, :, cavity])
    rest = max(anchors, key=lambda t: areas[t] @ present[t])
    slices = np.flatnonzero(present[rest])
    if len(slices) * distance < 2 * SINKING or len(slices) < 3:
        return gone
    slices = slices[:: 1 if areas[rest, slices[:2]].sum() > areas[rest, slices[-2:]].sum() else -1]
    depths = (np.arange(len(slices)) + 0.5) * distance
    base, body = slices[depths < SINKING], slices[depths >= SINKING]
    if not base.size:
        return gone
    volumes = areas[:, body].sum(axis=1)
    if ventricle == LEFT:
        opening = np.array([open_share(view, base, each[base]) for view, each in zip(views, outlines, strict=True)])
        lag = areas[:, base] / areas[rest, base] - (volumes / volumes[rest])[:, None]
        signs = ((opening - opening[rest]) / OPENING + lag / LAG) * (SINKING / 4 / depths[: len(base)]) ** 0.3
    else:
        signs = np.array([dark_band(view, base, outlines[rest, base]) for view in views]) / BAND
    times = [t for t in np.argsort(volumes, kind="stable").tolist() if t not in anchors and volumes[t] < volumes[rest]]
    for k, sign in zip(base, signs.T, strict=True):
        times = times[: np.cumsum([0, *np.clip(sign[times] - 1, -1, 1)]).argmax()]
        gone[times, k] = True
    return gone
