"""Where the left ventricle's inner and outer borders are expected, from rays out of its centre.

Costs are negative log-odds. The image is in units where muscle is 0 and blood is 1.
"""

from __future__ import annotations

import numpy as np

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import rays
from .view import View

WALL = 8.0
"""An adult's wall in mm. It is expected wherever the strokes do not show a thicker one."""

BLOOD = 0.21
"""Readers draw the cavity out to this share of the way from muscle to blood."""

GENEROSITY = 0.28
"""They draw it this many pixels wider than that, and the outer border as much tighter."""

INNER_EDGE, OUTER_EDGE = 2.4, 21.0
"""The gain for a slope of one contrast per mm: down from blood to muscle, and from muscle to anything else."""

TISSUE = 0.28
"""The gain for each mm of the right tissue within a border, and the cost of the wrong one."""

INNER_STIFFNESS, OUTER_STIFFNESS = 1.0, 2.0
"""The cost of each mm by which the wall's thickness changes from one ray to the next."""

STROKE = 5.0
"""The cost of each mm by which a border passes a stroke."""


class LeftVentricle:
    """The rays of one slice. The points `pool` roughly fill the cavity; `guessed` says that a neighbour gave them."""

    def __init__(self, view: View, blood: np.ndarray, pool: np.ndarray, *, guessed: bool) -> None:
        self.view, self.blood, self.guessed = view, blood, guessed
        self.centre = pool.sum(axis=0) / len(pool)
        self._pool_reach = rays.support(pool) + view.pixel / 2
        self._wall_reach = None
        if MYOCARDIUM in view.guesses:
            self._wall_reach = rays.support(view.points_of(view.guesses[MYOCARDIUM])) + view.pixel / 2
        self._lay_out()
        self.centre = self.centre + 2 * self.guide @ rays.DIRECTIONS / rays.COUNT
        self._lay_out()

    def outline(self, radii: np.ndarray) -> np.ndarray:
        return self.centre + radii[:, None] * rays.DIRECTIONS

    def inner(self, *, convex: bool) -> np.ndarray:
        """The cavity's radii: where blood ends, at an even depth below the middle of the wall."""
        step = self.view.step
        offsets = np.arange(-int(min(self.guide.max(), 25) / step), int(5 / step) + 2) * step
        radius, blood = self._along(self.guide, offsets)
        is_blood = rays.clip(blood / BLOOD - 1, -1, 1)
        # Muscle costs little, as papillary muscles lie within the cavity.
        cost = -TISSUE * rays.passed(np.maximum(is_blood, 0.1 * is_blood), step)
        cost += INNER_EDGE * rays.slope(rays.clip(blood, 0, 1.2), step)
        cost += TISSUE * np.maximum(offsets + 1, 0)
        cost += self._stroke_cost(radius, self.view.point_labels == LEFT_VENTRICLE)
        radii = np.maximum(self.guide + rays.trace(cost, offsets, INNER_STIFFNESS), self.view.pixel / 2)
        return (rays.convex(radii) if convex else radii) + GENEROSITY * self.view.pixel

    def outer(self, inner: np.ndarray) -> np.ndarray:
        """The wall's radii: where muscle ends, about as far beyond the wall's strokes as they are from the cavity."""
        step, covered, labels = self.view.step, self.covered, self.view.point_labels
        depth = self.middle - inner
        usual = self.half if self.guessed or not covered.any() else depth[covered].mean()
        half = rays.fit_level(np.where(covered, depth, usual), np.where(covered | self.guessed, 1, 0.05), 1.0)
        middle = rays.smoothed(np.where(covered, self.guide, inner + half), 1.0)
        expected = middle + 0.8 * half + 0.5
        if not self.guessed:
            expected = np.maximum(expected, inner + WALL)  # The stroke may hug the cavity.
        doubt = 0.75 * max(half.mean(), 5) * np.where(covered | self.guessed, 1, 2.5)

        offsets = np.arange(-int(9 / step) - 1, int(9 / step) + 2) * step
        radius, blood = self._along(expected, offsets)
        beyond = radius > np.where(covered, middle, middle - half / 2)[:, None]
        # Under a stroke the darkest value so far is muscle. Elsewhere the wall may be open, as at the outflow tract.
        muscle = np.maximum(np.minimum.accumulate(np.where(beyond, blood, 2), axis=1), 0) * covered[:, None]
        cost = TISSUE * rays.passed(rays.clip(10 * np.abs(blood - muscle) - 1, -0.45, 1) * beyond, step)
        to_fat, to_lung = rays.slope(np.minimum(blood, 0.34), step), -rays.slope(np.minimum(blood, 0.08), step)
        cost -= OUTER_EDGE * np.maximum(to_fat, 0.6 * to_lung) * beyond
        cost += 0.5 * (offsets / doubt[:, None]) ** 2
        cost += self._stroke_cost(radius, (labels != RIGHT_VENTRICLE) & (labels != OUTSIDE))
        radii = rays.smoothed(expected + rays.trace(cost, offsets, OUTER_STIFFNESS), 1.5)
        return np.maximum(radii - GENEROSITY * self.view.pixel, inner)

    def _lay_out(self) -> None:
        """Find the middle of the wall about the present centre: along its strokes, and around the pool elsewhere."""
        view, shift = self.view, rays.DIRECTIONS @ self.centre
        self.pool = rays.hull_radii(self._pool_reach - shift)
        self.half = np.full(rays.COUNT, WALL / 2)
        if self._wall_reach is not None:
            self.half = np.maximum(rays.hull_radii(self._wall_reach - shift) - self.pool, 0) / 2
        self._ray, self._radius = rays.polar(view.points, self.centre)
        # A stroke on a papillary muscle says nothing of the wall.
        in_wall = (view.point_labels == MYOCARDIUM) & (self._radius > 0.7 * self.pool[self._ray])
        ray = self._ray[in_wall]
        counts = np.bincount(ray, minlength=rays.COUNT)
        self.covered = counts > 0
        self.middle = np.bincount(ray, self._radius[in_wall], rays.COUNT) / np.maximum(counts, 1)
        around = self.pool + self.half + (0 if self.guessed else view.pixel)
        weights = np.where(self.covered | self.guessed, 1, 0.02)
        guide = rays.fit_round(np.where(self.covered, self.middle, around), weights, 0.007)
        self.guide = np.maximum(guide, view.pixel)

    def _along(self, radii: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radius and the image at offsets from an outline. Samples past the centre count as blood."""
        radius = radii[:, None] + offsets
        blood = rays.sample(self.blood, self.view.spacing, self.outline(radii), offsets)
        blood[radius <= 0] = 1
        return radius, blood

    def _stroke_cost(self, radius: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The cost of leaving out the stroke points `within`, or of taking in the others that lie beyond them."""
        margin = self.view.pixel / 2
        least = rays.farthest(self._ray[within], self._radius[within]) + margin
        beyond = ~within & (self._radius > np.maximum(least, self.pool / 2)[self._ray] - margin)
        most = rays.nearest(self._ray[beyond], self._radius[beyond]) - margin
        return STROKE * (np.maximum(least[:, None] - radius, 0) + np.maximum(radius - most[:, None], 0))
