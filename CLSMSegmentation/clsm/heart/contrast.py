"""What blood and muscle look like, learned from the strokes of the slices that they describe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.boxes import bounding_box, grown, margins_for
from ..model.filters import quantile, thinned
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from .curves import DIRECTIONS
from .strokes import Strokes

BLOOD_SHARE = 0.7
"""A cavity holds muscle too, so blood is this quantile of its intensities."""

FAINT = 0.4
"""Blood is dimmer on some slices. Below this share of its usual contrast, a cavity is mostly muscle."""

NOISE = 0.13
"""Intensities that differ by less than this share of the blood's contrast are alike."""

HALF_WALL = 4.0
"""Half of an adult's wall, in mm."""

NEAR_WALL = 12.0
"""A stroke in the wall lies within this many mm of the cavity's blood."""

SURROUNDINGS = 40.0
"""The heart and its muscle are looked for within this many mm of the inside strokes."""


@dataclass(frozen=True)
class Intensities:
    """The intensities of muscle and blood.

    Attributes:
        clarity: From 0 to 1, the weight of the image against the strokes and the shape: 1 / (1 + (σ / NOISE)²), where
            σ is the deviation of the wall's intensity. It is near 1 in cine MRI, and near 0 with scar or in ultrasound.
    """

    muscle: float
    blood: float
    clarity: float

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """`values` with muscle at 0 and blood at 1, and hot voxels cut off."""
        scaled = np.subtract(values, self.muscle, dtype=np.result_type(values.dtype, np.float32), order="C")
        scaled *= 1 / (self.blood - self.muscle) if self.blood != self.muscle else 0
        return scaled.clip(-3, 4, out=scaled).astype(np.float32, copy=False)


def relabel_walls(image: np.ndarray, strokes: Strokes, contrast: Intensities, spacing: tuple[float, ...]) -> bool:
    """Relabel the outside strokes that lie on an unwanted wall as the wall's, and say whether there were any.

    They run on muscle, with blood no more than NEAR_WALL mm farther towards the left cavity's strokes.
    """
    k, found = strokes.index[0], False
    for plane in np.unique(k[strokes.labels == LEFT_VENTRICLE]):
        chosen = (k == plane) & (strokes.labels == OUTSIDE)
        if not chosen.any():
            continue
        points = strokes.points[chosen]
        inwards = strokes.of(plane, LEFT_VENTRICLE).mean() - points
        places = points + inwards * np.minimum(NEAR_WALL / (np.abs(inwards) + 1e-6), 1) * np.linspace(0, 1, 9)[:, None]
        rows, columns = (
            np.rint(part / h).astype(int) for part, h in zip((places.imag, places.real), spacing, strict=True)
        )
        blood = contrast.scaled(image[plane, rows, columns]) > 0.5
        if np.mean(blood[-2:].all(axis=0) & ~blood[0]) > 0.5:
            strokes.labels[chosen], found = MYOCARDIUM, True
    return found


def learn_contrast(
    image: np.ndarray, strokes: Strokes, described: np.ndarray, spacing: tuple[float, ...]
) -> Intensities:
    """From the strokes on the slices that are `described`."""
    chosen = described[strokes.index[0]]
    k, j, i = (index[chosen] for index in strokes.index)
    values, labels = image[k, j, i].astype(float), strokes.labels[chosen]
    wall = labels == MYOCARDIUM
    pool = labels == (LEFT_VENTRICLE if LEFT_VENTRICLE in labels else RIGHT_VENTRICLE)
    blood, planes = values[pool], k[pool]
    if not pool.any():  # The cavity lies between the wall's strokes and their centre.
        rows, columns = (np.rint((3 * index[wall].mean() + index[wall]) / 4).astype(int) for index in (j, i))
        blood, planes = image[k[wall], rows, columns].astype(float), k[wall]
    if wall.any():
        muscle = quantile(values[wall], 0.5)
    else:
        inside = (strokes.array[described] % OUTSIDE).any(axis=0)
        box = grown(bounding_box(inside) or (), margins_for(SURROUNDINGS, spacing), inside.shape)
        around, middle = thinned(image[described, box[0], box[1]]), quantile(blood, 0.5)
        muscle = max(quantile(around, 0.25), quantile(around, 0.75), key=lambda level: abs(level - middle))
        muscle = _past_blood(image, (k[pool], j[pool], i[pool]), spacing, middle, muscle)
    contrast = Intensities(muscle, _blood_level(blood, planes, muscle), 1.0)
    values, spreads = contrast.scaled(values), []
    for plane in np.unique(k[wall]):
        own = values[pool & (k == plane)]
        spreads.append(values[wall & (k == plane)].std() / (max(quantile(own, BLOOD_SHARE), FAINT) if own.size else 1))
    spread = quantile(np.array(spreads or [0]), 0.5)
    return Intensities(contrast.muscle, contrast.blood, 1 / (1 + (spread / NOISE) ** 2))


def _blood_level(values: np.ndarray, planes: np.ndarray, muscle: float) -> float:
    """Strokes in a closed cavity lie on muscle. So the slice with the plainest blood counts as much as all together."""
    samples = [values, *(values[planes == plane] for plane in np.unique(planes))]
    overall, *each = (quantile(own, BLOOD_SHARE if quantile(own, 0.5) > muscle else 1 - BLOOD_SHARE) for own in samples)
    return (overall + max(each, key=lambda level: abs(level - muscle))) / 2


def _past_blood(
    image: np.ndarray, pool: tuple[np.ndarray, ...], spacing: tuple[float, ...], blood: float, other: float
) -> float:
    """The muscle's intensity just past the blood, on rays from the voxels `pool`. `other` is a first guess of it."""
    k, j, i = (index[:: len(index) // 20 + 1, None, None] for index in pool)
    steps = DIRECTIONS[::4, None] * np.arange(SURROUNDINGS + HALF_WALL)
    rows, columns = (
        np.rint(start + part / h).astype(int).clip(0, n - 1)
        for start, part, h, n in zip((j, i), (steps.imag, steps.real), spacing, image.shape[1:], strict=True)
    )
    values = image[k, rows, columns].astype(float)
    past = np.logical_or.accumulate(np.abs(values - other) < np.abs(values - blood), axis=2).cumsum(axis=2)
    found = values[past == HALF_WALL + 1]
    return quantile(found, 1 - BLOOD_SHARE if blood > other else BLOOD_SHARE) if found.size else other
