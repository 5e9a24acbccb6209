"""A generated short-axis MRI of a heart, with its true labels and strokes like a person's."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .solver.errors import InputError
from .structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE

# Lengths are in mm. x runs along i, y along j, and z along k from the base (0) to the apex.
_FIELD_OF_VIEW = (192.0, 216.0)
_SLICES, _THICKNESS = 12, 9.0
_DEPTHS = (np.arange(_SLICES) - 0.5) * _THICKNESS  # The first slice is past the base, and the last two past the apex.
_LV_CENTRE = (122.0, 92.0)
_LV_RADIUS, _LV_LENGTH, _WALL = 27.0, 79.5, 8.5
_RV_LENGTH = 72.0
_TILT = 0.3  # The right ventricle lies this many radians above the left one's side.
_END_SYSTOLE = 0.4  # As a share of the cycle.

_BLOOD, _RV_BLOOD, _MUSCLE, _FAT, _LIVER, _LUNG, _TISSUE = 1.0, 0.92, 0.24, 0.8, 0.36, 0.04, 0.33
_SCALE = 400.0


@dataclass(frozen=True)
class HeartPhantom:
    """A stack [k, j, i] from base to apex, and its voxel size in mm.

    `truth` and `strokes` hold 1 for the right ventricle, 2 for the myocardium and 3 for the left ventricle with its
    papillary muscles. Strokes outside the heart are 4.
    """

    image: np.ndarray
    truth: np.ndarray
    strokes: np.ndarray
    spacing: tuple[float, float, float]


@dataclass(frozen=True)
class CinePhantom:
    """One beat: `frames` and `truth` are [t, k, j, i]. `strokes` belong to frame 0, which is end-diastole."""

    frames: np.ndarray
    truth: np.ndarray
    strokes: np.ndarray
    spacing: tuple[float, float, float]


def heart_phantom(*, seed: int = 0, noise: float = 0.04, pixel_size: float = 1.5) -> HeartPhantom:
    """A heart at end-diastole in a chest, with partial volume, coil shading, noise and shifts between breath holds.

    Args:
        seed: Picks the noise, the tissue's texture, the shifts and the strokes' wobble.
        noise: The σ of the Rician noise, as a share of the blood's brightness.
        pixel_size: In mm, from 0.25 to 4. The default gives 12 × 128 × 144 voxels; slices are always 9 mm thick.
    """
    chest = _Chest(seed, noise, pixel_size)
    image, truth = chest.scan(0.0, 0.0)
    return HeartPhantom(image, truth, chest.paint(truth), chest.spacing)


def cine_phantom(
    *, frames: int = 20, ejection_fraction: float = 0.7, seed: int = 0, noise: float = 0.04, pixel_size: float = 1.5
) -> CinePhantom:
    """The heart of `heart_phantom` through one beat, with end-systole at 40% of the cycle.

    The left ventricle ejects `ejection_fraction` (0 to 0.9) of its volume, the wall keeps its volume, and from an
    ejection fraction of about 0.25 the most apical slice of the cavity empties.
    """
    if not isinstance(frames, int | np.integer) or frames < 2:
        raise InputError(f"frames is {frames!r}. Give a whole number of at least 2.")
    if not 0 <= ejection_fraction <= 0.9:
        raise InputError(f"ejection_fraction is {ejection_fraction!r}. Give a share from 0 to 0.9.")
    chest = _Chest(seed, noise, pixel_size)
    phase = np.interp(np.arange(frames), [0, max(round(_END_SYSTOLE * frames), 1), frames], [0, math.pi, 2 * math.pi])
    scans = [chest.scan(contraction, ejection_fraction) for contraction in (1 - np.cos(phase)) / 2]
    images, truth = (np.stack(arrays) for arrays in zip(*scans, strict=True))
    return CinePhantom(images, truth, chest.paint(truth[0]), chest.spacing)


def _taper(depth: np.ndarray, length: float) -> np.ndarray:
    """The outline of a bullet: 1 at the base and 0 from its tip on."""
    return np.sqrt(1 - np.clip(depth / length, 0, 1) ** 2.6)


def _radii(depth: np.ndarray, ejected: float) -> tuple[np.ndarray, np.ndarray]:
    """The cavity's and the wall's outer radius, once a share of the volume in the slices is ejected."""
    length = _LV_LENGTH * (1 - 0.17 * ejected)
    rest, now = (np.sum(_taper(_DEPTHS[1:], reach) ** 2) for reach in (_LV_LENGTH, length))
    cavity = _LV_RADIUS * math.sqrt((1 - ejected) * rest / now) * _taper(depth, length)
    wall_area = ((_LV_RADIUS + _WALL) * _taper(depth, _LV_LENGTH + 5.5)) ** 2 - (
        _LV_RADIUS * _taper(depth, _LV_LENGTH)
    ) ** 2
    return cavity, np.sqrt(cavity**2 + wall_area)


def _ellipse(x: np.ndarray, y: np.ndarray, half_x: np.ndarray | float, half_y: np.ndarray | float) -> np.ndarray:
    """Roughly the signed distance to an ellipse around the origin."""
    return (np.hypot(x / half_x, y / half_y) - 1) * np.minimum(half_x, half_y)


class _Chest:
    """What stays the same through a beat: the grid, the organs around the heart, the coil and the random numbers."""

    def __init__(self, seed: int, noise: float, pixel_size: float) -> None:
        if not 0 <= noise < math.inf:
            raise InputError(f"noise is {noise!r}. Give a share of 0 or more, such as 0.04.")
        if not 0.25 <= pixel_size <= 4:
            raise InputError(f"pixel_size is {pixel_size!r}. Give a size from 0.25 to 4 mm.")
        self.noise, self.pixel = noise, float(pixel_size)
        self.spacing = (_THICKNESS, self.pixel, self.pixel)
        self.random, self.hand = np.random.default_rng(seed).spawn(2)
        rows, columns = (np.arange(round(side / pixel_size), dtype=np.float32) * self.pixel for side in _FIELD_OF_VIEW)
        self.depth = _DEPTHS.astype(np.float32)[:, None, None]
        self.shifts = self.random.normal(0, 0.7, (2, _SLICES, 1, 1)).astype(np.float32)
        x, y = columns - self.shifts[0], rows[:, None] - self.shifts[1]
        self.organs = self._organs(x, y)
        self.coil = 0.62 + 0.75 * np.exp(-((x - 40) ** 2 + (y - 10) ** 2) / (2 * 105**2))
        grain = ndimage.gaussian_filter(self.random.standard_normal(self.organs.shape), (0, *[3 / pixel_size] * 2))
        self.texture = (1 + 0.05 * grain / grain.std()).astype(np.float32)

        # The heart's own axes: u points from the right ventricle to the left one.
        x, y = x - _LV_CENTRE[0], y - _LV_CENTRE[1]
        self.u, self.v = x * math.cos(_TILT) + y * math.sin(_TILT), y * math.cos(_TILT) - x * math.sin(_TILT)
        self.radius = np.hypot(self.u, self.v) / self._outline(np.arctan2(self.v, self.u))

    @staticmethod
    def _outline(angle: np.ndarray) -> np.ndarray:
        """How the left ventricle departs from a circle."""
        return 1 - 0.04 * np.cos(2 * angle) + 0.02 * np.sin(3 * angle)

    def _cover(self, image: np.ndarray, distance: np.ndarray, brightness: float) -> None:
        """Paint over the image where the distance is negative. Pixels on the border get their share."""
        image += (brightness - image) * np.clip(0.5 - distance / self.pixel, 0, 1)

    def _organs(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        body = _ellipse(x - 150, y - 135, 140, 128)
        image = np.zeros(body.shape, np.float32)
        self._cover(image, body, _FAT)
        self._cover(image, body + 8, _MUSCLE)
        self._cover(image, body + 19, _TISSUE)
        self._cover(image, np.maximum(body + 20, _ellipse(x - 175, y - 50, 95, 88)), _LUNG)
        for vessel_x, vessel_y, size in ((183, 62, 2.2), (192, 88, 3.0), (170, 42, 1.6), (201, 55, 1.8)):
            self._cover(image, np.hypot(x - vessel_x, y - vessel_y - 0.1 * self.depth) - size, 0.6)
        liver = np.maximum(body + 20, _ellipse(x - 85, y - 180 + 0.12 * self.depth, 78, 52))
        self._cover(image, np.maximum(liver - 2.5, body + 20), 0.6)
        self._cover(image, liver, _LIVER)
        stomach = _ellipse(x - 178, y - 166 + 0.1 * self.depth, 25, 19)
        self._cover(image, stomach, _MUSCLE)
        self._cover(image, stomach + 4, 0.7)
        return image

    def _heart(self, depth: np.ndarray, ejected: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signed distances to the left cavity, the wall's outer border and the ellipse of the right ventricle."""
        cavity, outer = (radius.astype(np.float32) for radius in _radii(depth, ejected))
        size = _taper(depth, _RV_LENGTH * (1 - 0.1 * ejected))
        half_u, half_v = size * 38 * (1 - 0.42 * ejected), size * 43 * (1 - 0.36 * ejected)
        right = _ellipse(self.u + 0.72 * outer, self.v - 2, np.maximum(half_u, 1), np.maximum(half_v, 1))
        absent = np.float32(1000)
        return (
            self.radius - cavity + absent * (cavity == 0),
            self.radius - outer + absent * (outer == 0),
            right + absent * (half_u < 8),
        )

    def _plane(self, depth: np.ndarray, ejected: float) -> np.ndarray:
        """One infinitely thin plane in each slice."""
        image = self.organs.copy()
        cavity, outer, right = self._heart(depth, ejected)
        apical_fat = self.radius - 40 * _taper(depth, _LV_LENGTH + 17) + 1000 * (depth > _LV_LENGTH + 17)
        self._cover(image, np.minimum(np.minimum(outer - 1.5, right - 5.5), apical_fat + 8), 0.62)
        self._cover(image, np.hypot(np.maximum(outer, 0), np.maximum(right, 0)) - 8, _FAT)  # Between the ventricles.
        self._cover(image, right - 3, _MUSCLE + 0.08)
        self._cover(image, right, _RV_BLOOD)
        self._cover(image, outer, _MUSCLE)
        self._cover(image, cavity, _BLOOD)

        radius = _radii(depth, ejected)[0].astype(np.float32)
        thickness = 4.6 * np.sqrt(np.clip(1 - ((depth - 40) / 25) ** 2, 0, 1))
        for angle in (-0.95, 0.8):
            reach = np.maximum(0.74 * radius - 0.3 * thickness, 0)
            muscle = np.hypot(self.u - reach * math.cos(angle), self.v - reach * math.sin(angle))
            self._cover(image, muscle - np.minimum(thickness, 0.3 * radius) + 99 * (thickness == 0), _MUSCLE + 0.04)

        image[0] = self.organs[0]  # Past the base lie the atria and the aorta.
        for u, v, half_u, half_v in ((8, 8, 24, 20), (-42, 14, 21, 25), (-16, -25, 13, 13)):
            chamber = _ellipse(self.u[0] - u, self.v[0] - v, half_u, half_v)
            self._cover(image[0], chamber - 2.5, _MUSCLE + 0.08)
            self._cover(image[0], chamber, 0.85)
        return image

    def scan(self, contraction: float, ejection_fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """The image and the true labels, from rest (contraction 0) to end-systole (1)."""
        ejected = float(contraction * ejection_fraction)
        image = sum(self._plane(self.depth + offset * _THICKNESS, ejected) for offset in (-0.3, 0.0, 0.3)) / 3
        image = ndimage.gaussian_filter(image * self.texture * self.coil, (0, 0.5, 0.5))
        real, imaginary = self.noise * self.random.standard_normal((2, *image.shape), dtype=np.float32)
        image = _SCALE * np.hypot(image + real, imaginary)

        cavity, outer, right = self._heart(self.depth, ejected)
        truth = np.select([cavity < 0, outer < 0, right < 0], [LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE])
        truth[0] = 0
        return image.astype(np.float32), truth.astype(np.uint8)

    def paint(self, truth: np.ndarray) -> np.ndarray:
        """Strokes one pixel wide on the heart at rest. Slices without heart get an outside scrawl."""
        strokes = np.zeros_like(truth)
        t = np.linspace(0, 1, 3000)
        for k, (cavity, outer) in enumerate(zip(*_radii(_DEPTHS, 0.0), strict=True)):
            if not truth[k].any():
                self._draw(strokes, truth, k, OUTSIDE, 85 * t - 55, 30 * np.sin(7 * math.pi * t) + self._wobble(t))
                continue
            turn = 2 * math.pi * t
            spiral = cavity * (0.12 + 0.36 * t) + 0.4 * self._wobble(t)
            self._draw(strokes, truth, k, LEFT_VENTRICLE, *_polar(spiral, 1.4 * turn + self.hand.uniform(0, 6)))
            mid_wall = (cavity + outer) / 2 * self._outline(turn) + 0.5 * self._wobble(t)
            self._draw(strokes, truth, k, MYOCARDIUM, *_polar(mid_wall, turn))

            # Along rays from the left ventricle's centre: the middle of the right one, and the heart's far border.
            far = self._reach(truth[k] > 0, k, turn)
            near = outer * self._outline(turn)
            wide = far - near > max(0.45 * (far - near).max(), 4)
            swing = 0.5 + 0.14 * np.sin(9 * turn + self.hand.uniform(0, 6))
            self._draw(strokes, truth, k, RIGHT_VENTRICLE, *_polar((near + swing * (far - near))[wide], turn[wide]))
            around = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(far, 150, mode="wrap"), 60, mode="wrap")
            self._draw(strokes, truth, k, OUTSIDE, *_polar(around + 9 + 1.5 * self._wobble(t), turn))
        return strokes

    def _wobble(self, t: np.ndarray) -> np.ndarray:
        """An unsteady hand: about 1 mm, and the same at both ends of the stroke."""
        return np.sum([0.6 * np.sin(2 * math.pi * (waves * t + self.hand.random())) for waves in (2, 3, 7)], axis=0)

    def _pixels(self, k: int, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = u * math.cos(_TILT) - v * math.sin(_TILT) + _LV_CENTRE[0] + self.shifts[0, k, 0, 0]
        y = u * math.sin(_TILT) + v * math.cos(_TILT) + _LV_CENTRE[1] + self.shifts[1, k, 0, 0]
        return np.rint(y / self.pixel).astype(int), np.rint(x / self.pixel).astype(int)

    def _reach(self, mask: np.ndarray, k: int, angles: np.ndarray) -> np.ndarray:
        steps = np.arange(0.0, 80.0)
        coarse = angles[::20]
        hits = mask[self._pixels(k, *_polar(steps, coarse[:, None]))]
        reach = ndimage.gaussian_filter1d((hits * steps).max(axis=1), 1.5, mode="wrap")
        return np.interp(angles, coarse, reach, period=2 * math.pi)

    def _draw(self, strokes: np.ndarray, truth: np.ndarray, k: int, label: int, u: np.ndarray, v: np.ndarray) -> None:
        """Draw a curve, except where it would stray from its structure."""
        rows, columns = self._pixels(k, u, v)
        true = truth[k, rows, columns] == (0 if label == OUTSIDE else label)
        strokes[k, rows[true], columns[true]] = label


def _polar(radius: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return radius * np.cos(angle), radius * np.sin(angle)
