"""Where the right ventricle's free wall is expected, from rays out of the hull of its blood.

Costs are negative log-odds. The image is in units where muscle is 0 and blood is 1.
"""

from __future__ import annotations

import numpy as np

from ..structures import OUTSIDE, RIGHT_VENTRICLE
from . import rays
from .view import View

REACH = 20.0
"""How many mm beyond the hull the wall is looked for."""

BLOOD = 0.25
"""Blood begins at this share of the way from muscle."""

GENEROSITY = 1.2
"""Readers draw the border this many pixels beyond the steepest drop, where trabeculae blur into the wall."""

EDGE = 9.0
"""The gain for a drop of one contrast per mm."""

TISSUE = 0.3
"""The gain for each mm of blood within the border, and the cost of anything else."""

STIFFNESS = 0.7
"""The cost of each mm by which the distance to the hull changes from one ray to the next."""

SEPTUM = 3.0
"""The gain for reaching the left ventricle, against which the right one lies."""

LENGTH = 110.0
"""A dab spreads this many mm through even blood. A long stroke shows the extent itself, and spreads less."""


def right_outline(view: View, blood: np.ndarray, left: np.ndarray) -> np.ndarray:
    """An outline that holds the right ventricle and may reach into the left one, whose level set is `left`."""
    origins, expected, trust = _start(view, blood)
    step = view.step
    offsets = np.arange(-1, int(REACH / step) + 1) * step
    values = rays.sample(blood, view.spacing, origins, offsets)
    darkest = np.minimum.accumulate(np.where(offsets > 0, values, 2), axis=1)
    # What brightens again has crossed the thin free wall into fat.
    is_blood = rays.clip(values / BLOOD - 1.3, -1.3, 0.7) - 2 * rays.clip(values - darkest - 0.1, 0, 1)
    cost = EDGE * np.minimum(rays.slope(rays.clip(values, 0.06, 1.2), step), 0) - TISSUE * rays.passed(is_blood, step)
    cost += trust * np.log((np.maximum(offsets, 0) + 1) / expected) ** 2
    blocked = rays.sample((view.strokes == OUTSIDE).astype(np.float32), view.spacing, origins, offsets) > 0.3
    cost += 5 * blocked.cumsum(axis=1)

    # The septum is already known, so a ray that has met it may end anywhere farther on.
    met = np.logical_or.accumulate(rays.sample(left, view.spacing, origins, offsets) < 0, axis=1)
    at_septum = cost[np.arange(rays.COUNT), np.maximum(met.argmax(axis=1) - 1, 0)]
    cost = np.where(met, at_septum[:, None] - SEPTUM, cost)

    distance = rays.trace(cost, offsets, STIFFNESS) + GENEROSITY * view.pixel
    return rays.smoothed(origins + distance[:, None] * rays.DIRECTIONS, 0.8)


def _start(view: View, blood: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The rays' origins, how many mm from them the wall is expected, and how firmly."""
    stroke = view.stroke(RIGHT_VENTRICLE)
    if RIGHT_VENTRICLE not in view.guesses:
        width = 2 * rays.support(stroke).mean()
        pool = view.flood(blood, view.strokes == RIGHT_VENTRICLE, LENGTH / (1 + (width / 30) ** 2))
        reach = rays.support(view.points_of(pool))
        return rays.smoothed(rays.support_points(reach), 1.0), 3 + 0.15 * reach.mean(), 0.35
    reach = rays.support(view.points_of(view.guesses[RIGHT_VENTRICLE]))
    slack = min(REACH / 2, 0.4 * (reach + np.roll(reach, rays.COUNT // 2)).min())
    if len(stroke):
        reach = np.maximum(reach, rays.support(stroke) + slack)
    return rays.smoothed(rays.support_points(reach), 1.0) - slack * rays.DIRECTIONS, slack + 1, 0.7
