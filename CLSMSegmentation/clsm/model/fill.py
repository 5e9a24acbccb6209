"""Guesses for a slice without strokes, from the solved slices on either side of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .boxes import bounding_box, grown
from .filters import blur, quantile, signed_distance
from .problem import Guess
from .seeds import SLACK, core_of

SUPPORT = 0.3
"""Past the painted slices, an object goes on while this share of its core still has its intensity."""


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A solved slice, and its weight in the guess."""

    image: np.ndarray
    labels: np.ndarray
    weight: float


def guess_group(group: Sequence[int], neighbours: Sequence[Neighbour], spacing: Sequence[float]) -> dict[int, Guess]:
    """A guess for each of a group's nested objects that a neighbour holds."""
    guesses = {}
    regions = [np.zeros(neighbour.labels.shape, bool) for neighbour in neighbours]
    for label in group:
        own = [neighbour.labels == label for neighbour in neighbours]
        regions = [region | mask for region, mask in zip(regions, own, strict=True)]
        having = [n for n, mask in enumerate(own) if mask.any()]
        if not having:
            continue
        weights = np.array([neighbour.weight for neighbour in neighbours])
        looks = [appearance(neighbours[n].image, own[n], spacing) for n in having]
        level, contrast = np.average(looks, axis=0, weights=weights[having])
        mask = blend(regions, weights, spacing)
        if mask.any():
            guesses[label] = Guess(mask, float(level), float(contrast))
    return guesses


def blend(masks: Sequence[np.ndarray], weights: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The weighted mean shape at the weighted mean position. An empty mask counts as a point."""
    if len(masks) == 1:
        return masks[0]
    blended = np.zeros(masks[0].shape, bool)
    box = bounding_box(np.logical_or.reduce(masks))
    if box is None:
        return blended
    box = grown(box, [2] * blended.ndim, blended.shape)
    present = [n for n, mask in enumerate(masks) if mask[box].any()]
    centres = np.array([np.argwhere(masks[n][box]).mean(axis=0) for n in present])
    centre = np.average(centres, axis=0, weights=weights[present])
    depths = [
        np.roll(signed_distance(masks[n][box], spacing), np.rint(centre - own).astype(int), range(blended.ndim))
        for n, own in zip(present, centres, strict=True)
    ]
    depth = np.average(depths, axis=0, weights=weights[present])
    blended[box] = depth < (1 - weights[present].sum() / weights.sum()) * min(depth.min(), 0)
    return blended


def appearance(image: np.ndarray, mask: np.ndarray, spacing: Sequence[float]) -> tuple[float, float]:
    """An object's median intensity, and what the voxels around it add to that."""
    values, inside = _around(image, mask)
    level = quantile(values[inside], 0.5)
    beside = values[(blur(inside, SLACK / 2 * min(spacing), spacing) > 0.02) > inside]
    return level, max(quantile(beside, 0.4) - level, quantile(beside, 0.6) - level, key=abs) if beside.size else 0.0


def support(image: np.ndarray, guess: Guess, spacing: Sequence[float]) -> float:
    """The share of a guess's core that has the object's intensity."""
    values, inside = _around(image, guess.mask)
    return float(np.mean(guess.resembles(values[core_of(signed_distance(inside, spacing), spacing)])))


def is_scrawl(outside: np.ndarray, expected: np.ndarray, spacing: Sequence[float]) -> bool:
    """Whether outside strokes cross the expected region out, as against trimming it or running around it."""
    if not outside.any() or not expected.any():
        return False
    marks, inside = _around(outside, expected)
    depth = signed_distance(inside, spacing)
    deep = (marks > 0) & (depth <= depth.min() / 4)
    return bool(deep.any()) and _span(outside, spacing) >= 0.75 * _span(expected, spacing)


def _span(mask: np.ndarray, spacing: Sequence[float]) -> float:
    """The longest side in mm of the box around any one connected piece."""
    from scipy.ndimage import find_objects, label

    pieces = find_objects(label(mask, np.ones((3,) * mask.ndim))[0])
    return max((side.stop - side.start) * h for piece in pieces for side, h in zip(piece, spacing, strict=True))


def _around(image: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image and the mask, cut to the mask's surroundings."""
    box = bounding_box(mask)
    assert box is not None
    box = grown(box, [int(SLACK)] * mask.ndim, mask.shape)
    return image[box].astype(float), mask[box]
