"""The part of a short-axis slice that holds the heart, with its blood and muscle intensities."""

from __future__ import annotations

import numpy as np

from ..model.boxes import Box
from ..model.filters import LEVELS, STEP, blur, geodesic, quantile, to_levels
from ..model.problem import Problem

BLOOD_SHARE = 0.7
"""Strokes in a cavity cross muscles too, so blood is this quantile of their intensities."""

FLOOD_LENGTH = 25.0
"""How many mm a stroke spreads through even blood."""

FLOOD_CHANGE = 0.3
"""How much change of intensity, as a share of the contrast between blood and muscle, stops it."""
FLOOD_BLUR = 1.0


class View:
    """A box of one slice. Points are (y, x) in mm from the box's first pixel, with the heart scaled to an adult's size."""

    def __init__(self, problem: Problem, box: Box, size: float) -> None:
        self.box = box
        self.spacing = tuple(h / size for h in problem.spacing)
        self.pixel = min(self.spacing)
        self.image = np.array(problem.image[box], float, order="C")
        self.strokes = np.ascontiguousarray(problem.strokes[box])
        self.guesses = {label: guess.mask[box] for label, guess in problem.guesses.items()}
        self.ys, self.xs = (np.arange(n) * h for n, h in zip(self.image.shape, self.spacing, strict=True))
        self.painted = self.strokes != 0
        self._points = self.points_of(self.painted)
        self._labels = self.strokes[self.painted]

    def points_of(self, mask: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(np.flatnonzero(mask), mask.shape[1])
        return np.column_stack([self.ys[rows], self.xs[columns]])

    def stroke(self, *labels: int) -> np.ndarray:
        """The points that are painted with any of the labels."""
        chosen = self._labels == labels[0]
        for label in labels[1:]:
            chosen |= self._labels == label
        return self._points[chosen]

    def bloodiness(self, pool: np.ndarray, muscle: float) -> np.ndarray | None:
        """The image with muscle at 0 and the pool's blood at 1, or None if they look the same."""
        values = self.image[pool]
        low, high = quantile(values, 1 - BLOOD_SHARE), quantile(values, BLOOD_SHARE)
        contrast = (high if high + low > 2 * muscle else low) - muscle
        if contrast == 0:
            return None
        return np.minimum(np.maximum((self.image - muscle) / contrast, -1), 2).astype(np.float32)

    def muscle_around(self, pool: np.ndarray) -> float:
        """The muscle's intensity where none is painted: the quartile of the view that is least like the pool."""
        blood = quantile(self.image[pool], 0.5)
        return max(quantile(self.image, 0.25), quantile(self.image, 0.75), key=lambda level: abs(level - blood))

    def flood(self, blood: np.ndarray, seeds: np.ndarray, length: float) -> np.ndarray:
        """The seeds, spread `length` mm through even blood and less far through anything else. Strokes stop them."""
        levels = to_levels(blur(blood, FLOOD_BLUR * self.pixel, self.spacing) - np.float32(1))
        limit = round(STEP * length / self.pixel) + 1
        dev = (np.arange(256) - 128) / LEVELS
        table = np.minimum(1.5 + (np.where(dev < 0, -dev / FD, dev / FB)) ** FP, 255).astype(np.uint8)
        slowness = table[levels]
        slowness[self.painted] = 255
        return geodesic(seeds, levels, slowness, self.spacing, round(FJ), limit) < limit


FD = 0.2
FB = 0.3
FP = 4.0
FJ = 2.0
