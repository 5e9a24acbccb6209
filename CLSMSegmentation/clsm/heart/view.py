"""A stack of slices as the terms see it. Lengths are in mm of an adult's heart, and points are x + iy."""

from __future__ import annotations

import functools

import numpy as np

from ..model.filters import blur
from ..solver.backend import kernels
from .contrast import Intensities
from .strokes import Strokes

GRAIN = 0.5
"""The σ in mm below which the image holds only noise. A stroke counts as at least twice this wide."""

_HERE = np.zeros(1, np.float32)


class View:
    """`image` and `strokes` are [k, j, i], and `spacing` is theirs.

    Attributes:
        image: With muscle at 0 and blood at 1.
        widening: By how many mm `sample_strokes` widens a stroke, so that no ray steps over it.
    """

    def __init__(self, image: np.ndarray, strokes: Strokes, spacing: tuple[float, ...], contrast: Intensities) -> None:
        self.strokes, self.spacing, self.contrast, self.clarity = strokes, spacing, contrast, contrast.clarity
        self.image = blur(contrast.scaled(image), GRAIN, (np.inf, *spacing[1:]))
        pixel = min(spacing[1:])
        self._widenings = min(max(round(GRAIN / pixel), 1), max(image.shape[1:]))
        self.widening = (self._widenings - 0.5) * pixel

    def sample(self, planes: np.ndarray, origins: np.ndarray, directions: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The image at `origins + places * directions`: [plane, ray, place]."""
        return self._sample(self.image, planes, origins, directions, places, whole=False)

    def sample_strokes(
        self, planes: np.ndarray, origins: np.ndarray, directions: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """The same for the flags of the strokes."""
        return self._sample(self._flags, planes, origins, directions, places, whole=True).astype(np.uint8)

    def at(self, planes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The image at points [plane, ...]."""
        flat = points.reshape(len(points), -1)
        return self._sample(self.image, planes, flat, flat, _HERE, whole=False).reshape(points.shape)

    def depth_in(self, outline: np.ndarray) -> np.ndarray:
        """For each pixel of a slice, how many mm it lies outside an outline, along the spoke from its centre."""
        centre = outline.mean()
        ys, xs = (
            np.arange(n, dtype=np.float32) * np.float32(h)
            for n, h in zip(self.image.shape[1:], self.spacing[1:], strict=True)
        )
        ys, xs, spokes = ys[:, None] - np.float32(centre.imag), xs - np.float32(centre.real), outline - centre
        reach = np.interp(np.linspace(-np.pi, np.pi, 361), np.angle(spokes), np.abs(spokes), period=2 * np.pi)
        degrees = (np.arctan2(ys, xs) * np.float32(180 / np.pi) + np.float32(180.5)).astype(np.intp)
        return np.sqrt(ys * ys + xs * xs) - reach.astype(np.float32)[degrees]

    @functools.cached_property
    def _flags(self) -> np.ndarray:
        flags = np.zeros(self.image.shape, np.uint8)
        flags[self.strokes.index] = 1 << self.strokes.labels.astype(np.uint8)
        for _ in range(self._widenings):
            thin = flags.copy()
            flags[:, 1:] |= thin[:, :-1]
            flags[:, :-1] |= thin[:, 1:]
            flags[:, :, 1:] |= thin[:, :, :-1]
            flags[:, :, :-1] |= thin[:, :, 1:]
        return flags.astype(np.float32)

    def _sample(
        self,
        values: np.ndarray,
        planes: np.ndarray,
        origins: np.ndarray,
        directions: np.ndarray,
        places: np.ndarray,
        *,
        whole: bool,
    ) -> np.ndarray:
        origins, directions = self._in_pixels(origins), self._in_pixels(directions)
        return kernels(__package__, "rays").sample(values, planes.copy(), origins, directions, places, whole)

    def _in_pixels(self, points: np.ndarray) -> np.ndarray:
        pixels = np.array(points, complex, order="C")
        pixels.real /= self.spacing[2]
        pixels.imag /= self.spacing[1]
        return pixels
