"""Where the left ventricle's inner and outer borders are expected, from rays out of its centre."""

from __future__ import annotations

import numpy as np

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import rays
from .view import View

HALF_WALL = 3.5
"""Half an adult's wall in mm, where nothing else tells."""

BLOOD = 0.21
"""Readers draw the cavity out to this share of the way from muscle to blood."""

GENEROSITY = 0.28
"""And this many pixels farther."""

STROKE_COST = 5.0
"""The log-odds against each mm by which a border passes a stroke."""
LAMG = 0.005
W0 = 0.02
W0G = 1.0
WR = 0.29
DK = 0.24
WE = 2.9
ST1 = 1.0
CAP = 1.2
LAMT = 1.0
W1 = 0.05
RATIO = 0.8
EX = 0.5
WM = 1.0
SG = 2.6
WR2 = 0.27
T2 = 0.13
WE2 = 21.0
WE3 = 13.0
CAP2 = 0.34
ST2 = 2.0
SM2 = 0.8
O2 = -0.3
LOC = 0.5
GS1 = 4.0
GS2 = 2.0
PAST = 0.3
MINH = 3.5
GAPW = 1.0
SM1 = 0.3
FL = 40.0
PASTG = 0.3
HUG = 0.8
SGH = 4.0
SGG = 2.5
NEG = 0.45
FCAP = 0.08


class LeftVentricle:
    """The rays of one slice. `blood` is 0 in muscle and 1 in blood, and the points `pool` roughly fill the cavity."""

    def __init__(self, view: View, blood: np.ndarray, pool: np.ndarray, *, guessed: bool) -> None:
        self.view, self.blood = view, blood
        self.step = max(view.pixel / 2, 0.4)
        self.guessed = guessed
        self.centre = pool.mean(axis=0)
        self._lay_out(pool)
        self.centre = self.centre + 2 * self.guide @ rays.DIRECTIONS / rays.COUNT
        self._lay_out(pool)

    def outline(self, radii: np.ndarray) -> np.ndarray:
        return self.centre + radii[:, None] * rays.DIRECTIONS

    def inner(self, *, convex: bool) -> np.ndarray:
        """The cavity's radii: where blood ends, at an even depth below the middle of the wall."""
        offsets = np.arange(-int(min(self.guide.max(), 25) / self.step), int(5 / self.step) + 1) * self.step
        radius, blood = self._along(self.guide, offsets)
        is_blood = np.minimum(blood / BLOOD - 1, 1)
        cost = WE * rays.slope(np.minimum(np.maximum(blood, 0), CAP), self.step) / CAP
        cost -= WR * rays.passed(np.where(is_blood > 0, is_blood, DK * np.maximum(is_blood, -1)), self.step)
        cost += np.where(self.covered, PAST, PASTG)[:, None] * np.maximum(offsets + 1, 0)
        cost += self._stroke_cost(radius, (LEFT_VENTRICLE,), (MYOCARDIUM, RIGHT_VENTRICLE, OUTSIDE))
        if self.guessed:
            cost += 0.5 * ((radius - self.pool[:, None]) / GS1) ** 2
        radii = np.maximum(self.guide + rays.trace(cost, offsets, ST1), self.view.pixel / 2)
        return rays.smoothed(rays.convex(radii) if convex else radii, SM1) + GENEROSITY * self.view.pixel

    def outer(self, inner: np.ndarray) -> np.ndarray:
        """The wall's radii: where muscle ends, about as far beyond the wall's strokes as they are from the cavity."""
        usual = self.half if self.guessed or not self.covered.any() else (self.middle - inner)[self.covered].mean()
        weights = np.where(self.covered, 1, W0G if self.guessed else W1)
        half = rays.fit_level(np.where(self.covered, self.middle - inner, usual), weights, LAMT)
        middle = rays.smoothed(np.where(self.covered, self.guide, inner + half), 1.0)
        expected = middle + RATIO * half + EX
        if not self.guessed:
            expected = np.maximum(expected, inner + MINW)
        doubt = GS2 if self.guessed else SG * max(half.mean(), MINH) / HALF_WALL
        offsets = np.arange(-int(9 / self.step), int(9 / self.step) + 1) * self.step
        radius, blood = self._along(expected, offsets)
        beyond = radius > np.where(self.covered, middle, middle - GAPW * half / 2)[:, None]
        darkest = np.minimum.accumulate(np.where(beyond, blood, 2), axis=1)
        unlike = np.abs(blood - np.maximum(darkest, 0) * self.covered[:, None])
        cost = WR2 * rays.passed(np.minimum(np.maximum(unlike / T2 - 1, -NEG), 1) * beyond, self.step)
        rise, fall = (rays.slope(np.minimum(blood, cap), self.step) for cap in (CAP2, FCAP))
        cost -= np.maximum(WE2 * rise, -WE3 * fall) * beyond
        cost += 0.5 * (offsets / (doubt * np.where(self.covered, 1, SGG))[:, None]) ** 2
        cost += self._stroke_cost(radius, (LEFT_VENTRICLE, MYOCARDIUM), (RIGHT_VENTRICLE, OUTSIDE))
        return np.maximum(rays.smoothed(expected + rays.trace(cost, offsets, ST2), SM2) + O2 * self.view.pixel, inner)

    def _lay_out(self, pool: np.ndarray) -> None:
        """Find the middle of the wall about the present centre: along its strokes, and around the pool elsewhere."""
        view = self.view
        self.pool = rays.hull_radii(rays.support(pool - self.centre) + view.pixel / 2)
        self.half = np.full(rays.COUNT, HALF_WALL)
        if self.guessed and MYOCARDIUM in view.guesses:
            wall = rays.support(view.points_of(view.guesses[MYOCARDIUM]) - self.centre) + view.pixel / 2
            self.half = np.maximum(rays.hull_radii(wall) - self.pool, 0) / 2
        ray, radius = rays.polar(view.stroke(MYOCARDIUM), self.centre)
        in_wall = radius > 0.7 * self.pool[ray]  # A stroke on a papillary muscle says nothing of the wall.
        counts = np.bincount(ray[in_wall], minlength=rays.COUNT)
        self.covered = counts > 0
        self.middle = np.bincount(ray[in_wall], radius[in_wall], rays.COUNT) / np.maximum(counts, 1)
        around = self.pool + self.half + (0 if self.guessed else view.pixel)
        weights = np.where(self.covered, 1, W0G if self.guessed else W0)
        self.guide = np.maximum(rays.fit_round(np.where(self.covered, self.middle, around), weights, LAMG), view.pixel)

    def _along(self, radii: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radius and the image at offsets from an outline. Samples past the centre count as blood."""
        radius = radii[:, None] + offsets
        blood = rays.sample(self.blood, self.view.spacing, self.outline(radii), offsets)
        return radius, np.where(radius > 0, blood, 1)

    def _stroke_cost(self, radius: np.ndarray, within: tuple[int, ...], beyond: tuple[int, ...]) -> np.ndarray:
        margin = self.view.pixel / 2
        least = rays.farthest(*rays.polar(self.view.stroke(*within), self.centre)) + margin
        ray, distance = rays.polar(self.view.stroke(*beyond), self.centre)
        clear = distance > np.maximum(least, self.pool / 2)[ray] - margin
        most = rays.nearest(ray[clear], distance[clear]) - margin
        return STROKE_COST * (np.maximum(least[:, None] - radius, 0) + np.maximum(radius - most[:, None], 0))


MINW = 6.0
