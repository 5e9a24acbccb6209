"""The part of a short-axis slice that holds the heart, with its blood and muscle intensities."""

from __future__ import annotations

import math

import numpy as np

from ..model.boxes import Box
from ..model.filters import LEVELS, STEP, blur, geodesic, quantile, to_levels
from ..model.problem import Problem
from .rays import clip

BLOOD_SHARE = 0.7
"""Strokes in a cavity cross muscles too, so blood is this quantile of their intensities."""

FAINT = 0.3
"""A cavity that stands out by less than this share of the view's range is mostly muscle, as near the apex."""

# A flood halves its pace at 0.2 of the contrast towards muscle, and at 0.3 away from it.
_DEVIATION = (np.arange(256) - 128) / LEVELS
_SLOWNESS = np.minimum(1.5 + np.maximum(-_DEVIATION / 0.2, _DEVIATION / 0.3) ** 4, 255).astype(np.uint8)


class View:
    """A box of one slice, scaled to an adult's size. Points are (y, x) in mm from the box's first pixel.

    Attributes:
        step: The distance between samples along a ray.
        points, point_labels: All painted pixels.
    """

    def __init__(self, problem: Problem, box: Box, size: float) -> None:
        self.box = box
        self.spacing = tuple(h / size for h in problem.spacing)
        self.pixel = min(self.spacing)
        self.step = max(self.pixel / 2, 0.4)
        self.image = np.array(problem.image[box], float, order="C")
        self.strokes = np.ascontiguousarray(problem.strokes[box])
        self.guesses = {label: guess.mask[box] for label, guess in problem.guesses.items() if guess.mask[box].any()}
        self.ys, self.xs = (np.arange(n) * h for n, h in zip(self.image.shape, self.spacing, strict=True))
        self.painted = self.strokes != 0
        self.points = self.points_of(self.painted)
        self.point_labels = self.strokes[self.painted]
        ordered = np.sort(self.image, axis=None)
        self._least_contrast = FAINT * (ordered[-1 - len(ordered) // 10] - ordered[len(ordered) // 10])

    def points_of(self, mask: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(mask.ravel().nonzero()[0], mask.shape[1])
        return np.array([self.ys[rows], self.xs[columns]]).T

    def stroke(self, label: int) -> np.ndarray:
        """The points that are painted with a label."""
        return self.points[self.point_labels == label]

    def relabel(self, chosen: np.ndarray, label: int) -> None:
        """Read the `chosen` ones of the painted points as another label. The problem's strokes stay as they are."""
        self.point_labels = np.where(chosen, label, self.point_labels)
        self.strokes = self.strokes.copy()
        self.strokes[self.painted] = self.point_labels

    def region(self, label: int) -> np.ndarray:
        """The mask of what is painted or guessed to be a structure."""
        painted = self.strokes == label
        return painted | self.guesses[label] if label in self.guesses else painted

    def bloodiness(self, pool: np.ndarray, muscle: float) -> np.ndarray | None:
        """The image with muscle at 0 and the pool's blood at 1, or None if they look the same."""
        values = self.image[pool]
        low, high = quantile(values, 1 - BLOOD_SHARE), quantile(values, BLOOD_SHARE)
        contrast = (high if high + low > 2 * muscle else low) - muscle
        if contrast == 0:
            return None
        contrast = math.copysign(max(abs(contrast), self._least_contrast), contrast)
        return clip((self.image - muscle) * (1 / contrast), -1, 2).astype(np.float32)

    def muscle_around(self, pool: np.ndarray) -> float:
        """The muscle's intensity where none is painted: the quartile of the view that is least like the pool."""
        blood = quantile(self.image[pool], 0.5)
        return max(quantile(self.image, 0.25), quantile(self.image, 0.75), key=lambda level: abs(level - blood))

    def flood(self, blood: np.ndarray, seeds: np.ndarray, length: float) -> np.ndarray:
        """The seeds, spread `length` mm through even blood and less far through anything else. Strokes stop them."""
        levels = to_levels(blur(blood, self.pixel, self.spacing) - np.float32(1))
        limit = round(STEP * min(length / self.pixel, 250)) + 1
        slowness = _SLOWNESS.take(levels)
        slowness[self.painted] = 255
        return geodesic(~seeds * np.int32(limit), levels, slowness, self.spacing, 2) < limit
