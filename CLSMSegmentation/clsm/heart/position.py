"""The strokes' term: a border passes between them, and the wall's stroke runs near the middle of the wall.

A length x that is expected to be m costs  weight * log(x / m)²,  so an error by a factor costs the same at any size.
"""

from __future__ import annotations

import numpy as np

from .contrast import HALF_WALL
from .rays import NOWHERE, PLACES, Rays, beyond, first, last, per_ray

CROSSING = 5.0
"""The cost of each mm by which a border passes a stroke."""

HALF_WALL_WEIGHT = 0.3
"""The weight of a wall's usual thickness, against the gap between its stroke and the next one outside."""

WALL_SHARE = 0.9
"""Half of the wall is about this share of the way from its stroke to the next one outside."""

RIGHT_SHARE = 0.4
"""The right ventricle reaches about this share of the way from its stroke to the next one outside."""

RIGHT_GAP = 9.0
"""How many mm the right ventricle reaches past its strokes where no other stroke follows."""


def limits(rays: Rays, strokes: np.ndarray, inside: int, outside: int) -> tuple[np.ndarray, np.ndarray]:
    """The places between which a border keeps the strokes with the flags `inside` in, and those with `outside` out."""
    margin = rays.view.widening - 0.5
    least = last(strokes & inside > 0) - margin
    # A stroke near the centre, as on a papillary muscle, says nothing of the border.
    return least, first((strokes & outside > 0) & beyond(np.maximum(least, rays.centre / 2))) + margin


def crossing_cost(least: np.ndarray, most: np.ndarray) -> np.ndarray:
    return CROSSING * (np.maximum(per_ray(least) - PLACES, 0) + np.maximum(PLACES - per_ray(most), 0))


def half_wall_cost(lengths: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """For half of the wall's thickness, given the `gap` from its stroke to the next one outside."""
    fenced = per_ray(gap < NOWHERE / 2) * _off(lengths, WALL_SHARE * gap)
    return HALF_WALL_WEIGHT * _off(lengths, HALF_WALL) + fenced


def right_cost(gap: np.ndarray) -> np.ndarray:
    """For the right ventricle's border, on rays that start RIGHT_GAP / 2 past its strokes."""
    start = RIGHT_GAP / 2
    expected = np.where(gap < NOWHERE / 2, RIGHT_SHARE * (gap + start), RIGHT_GAP)
    return _off(np.maximum(PLACES + start, 0) + 1, expected)


def _off(lengths: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    return (np.log(lengths) - np.log(per_ray(np.maximum(expected, 1)))) ** 2
