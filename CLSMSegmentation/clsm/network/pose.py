"""The pose in which the network sees every heart: centred, of one size, right ventricle on the left, base first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SIDE = 96
"""The width and height of the network's view, in its pixels."""
RADIUS = 25.0
"""The radius of every heart in that view, in its pixels."""
SURVEY_PIXEL = 4.0
"""The pixel size in mm at which the whole field of view is searched for the heart."""


@dataclass(frozen=True)
class Pose:
    """Where a heart lies. Lengths are in mm, and points are (j, i) from the centre of the first pixel."""

    centre: tuple[float, float]
    angle: float
    """The direction from the right ventricle to the left one, in radians from the i axis towards the j axis."""
    radius: float
    base_first: bool

    @classmethod
    def of(cls, shares: np.ndarray, steps: Sequence[float]) -> Pose:
        """The pose of `shares` [structure, k, j, i], each pixel's share of right ventricle, wall and cavity."""
        right, left = shares[0], shares[1] + shares[2]
        areas = (right + left).sum(axis=(1, 2))
        both = np.minimum(right.sum(axis=(1, 2)), left.sum(axis=(1, 2)))
        down, along = both @ (_centres(left, steps) - _centres(right, steps))
        j, i = areas @ _centres(right + left, steps) / areas.sum()
        radius = np.sqrt(areas @ areas / areas.sum() * np.prod(steps) / np.pi)
        # A heart is widest towards its base.
        widest, middle = (np.average(np.arange(len(areas)), weights=areas**power) for power in (3.0, 0.5))
        return cls((float(j), float(i)), float(np.arctan2(down, along)), float(radius), bool(widest <= middle))

    def axes(self, mirrored: bool) -> np.ndarray:
        """The steps in mm (j, i) from one pixel of the view to the next row, and to the next column, as columns."""
        sine, cosine, sign = np.sin(self.angle), np.cos(self.angle), -1 if mirrored else 1
        return self.radius / RADIUS * np.array([[sign * cosine, sine], [-sign * sine, cosine]])


def _centres(shares: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    """Each slice's centre of mass in mm."""
    moments = [shares.sum(axis=2 - axis) @ np.arange(shares.shape[1 + axis]) * steps[axis] for axis in (0, 1)]
    return np.transpose(moments) / np.maximum(shares.sum(axis=(1, 2)), 1e-9)[:, None]


def standardised(view: np.ndarray) -> np.ndarray:
    """A stack in the standard pose, with mean 0 and deviation 1 around the heart."""
    middle = view[:, SIDE // 6 : -SIDE // 6, SIDE // 6 : -SIDE // 6]
    return np.clip((view - middle.mean()) / (middle.std() or 1), -4, 4)


def levelled(survey: np.ndarray) -> np.ndarray:
    """Slices at the survey's pixel size, scaled to put the body's greys around 0, however much air surrounds it."""
    above = survey - np.percentile(survey, 1)
    body = above[above > 0.5 * above.mean()]
    return np.sqrt(np.clip(above / (body.mean() if body.size else 1), 0, 6)) * 2 - 1.5
