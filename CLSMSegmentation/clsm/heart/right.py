"""Where the right ventricle's free wall is expected, from rays out of the hull of its blood."""

from __future__ import annotations

import numpy as np

from ..structures import OUTSIDE, RIGHT_VENTRICLE
from . import rays
from .view import View

REACH = 20.0
"""How many mm beyond the hull the wall is looked for."""
O = 1.2
FLO = 0.06
CAP = 1.2
T = 0.25
SH = 0.3
FAT = 0.7
FT = 1.3
RISE = 1.0
R0 = 0.11
WR = 0.3
WE = 4.3
WU = 1.0
WP = 0.35
MU = 3.0
PW = 1.0
LVB = 1.4
ST = 1.0
HULL = 0.5
SM = 0.8
SM0 = 1.0
GMU = 5.0
GWP = 1.5
GO = 0.5
FL = 110.0
FL0 = 30.0


def right_outline(view: View, blood: np.ndarray, left: np.ndarray) -> np.ndarray:
    """An outline that holds the right ventricle and may reach into the left one, whose signed distance is `left`."""
    origins, expected, trust = _start(view, blood)
    step = max(view.pixel / 2, 0.4)
    offsets = np.arange(-1, int(REACH / step)) * step
    values = rays.sample(blood, view.spacing, origins, offsets)
    darkest = np.minimum.accumulate(np.where(offsets > 0, values, 2), axis=1)
    is_blood = np.minimum(np.maximum(values / T - 1, -1), 1) - SH
    is_blood -= FAT * np.maximum(values - FT, 0) + RISE * np.minimum(np.maximum(values - darkest - R0, 0), 1)
    rise = rays.slope(np.minimum(np.maximum(values, FLO), CAP), step)
    cost = np.minimum(WE * rise, -WU * rise) - WR * rays.passed(is_blood, step)
    cost += trust * np.log((np.maximum(offsets, 0) + 1) / expected) ** 2
    blocked = rays.sample((view.strokes == OUTSIDE).astype(np.float32), view.spacing, origins, offsets) > 0.3
    cost += 5 * blocked.cumsum(axis=1)

    # The septum is already known, so a ray that has met it may end anywhere farther on.
    met = np.logical_or.accumulate(rays.sample(left, view.spacing, origins, offsets) < 0, axis=1)
    at_septum = cost[np.arange(rays.COUNT), np.maximum(met.argmax(axis=1) - 1, 0)]
    cost = np.where(met, at_septum[:, None] - LVB, cost)

    points = (
        origins
        + (rays.trace(cost, offsets, ST) + (GO if RIGHT_VENTRICLE in view.guesses else O) * view.pixel)[:, None]
        * rays.DIRECTIONS
    )
    dents = rays.support(points) - (points * rays.DIRECTIONS).sum(axis=1)
    return rays.smoothed(points + HULL * dents[:, None] * rays.DIRECTIONS, SM)


def _start(view: View, blood: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The rays' origins, how many mm from them the wall is expected, and how firmly."""
    painted = view.strokes == RIGHT_VENTRICLE
    if RIGHT_VENTRICLE not in view.guesses:
        span = 2 * rays.support(view.stroke(RIGHT_VENTRICLE)).mean()
        reach = rays.support(view.points_of(view.flood(blood, painted, FL / (1 + (span / FL0) ** 2))))
        origins = rays.smoothed(rays.support_points(reach), SM0)
        return origins, MU * (1 + reach.mean() / 20) ** PW, WP
    reach = rays.support(view.points_of(view.guesses[RIGHT_VENTRICLE]))
    slack = min(GMU, 0.4 * (reach + np.roll(reach, rays.COUNT // 2)).min())
    if painted.any():
        reach = np.maximum(reach, rays.support(view.stroke(RIGHT_VENTRICLE)) + slack)
    return rays.smoothed(rays.support_points(reach), SM0) - slack * rays.DIRECTIONS, slack + 1, GWP
