"""The outlines of a heart on every slice: [k, 3, point], for the left cavity, the wall and the right ventricle.

    outline = weight * (from the slice's strokes and image) + (1 - weight) * (from its neighbours and image)

Slices are taken outwards from the painted ones, so that each learns from those nearer to the strokes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from . import curves, left, right, shifts
from .borders import CAVITY, RIGHT_CAVITY, WALL
from .neighbours import FILLED, PAINTED, SPAN, Neighbours
from .priors import HeartPriors
from .strokes import LEFT, RIGHT, Strokes, ramp
from .view import View

PARTS = (slice(CAVITY, RIGHT_CAVITY), slice(RIGHT_CAVITY, None))
"""The outlines of LEFT and RIGHT."""

DEEP = 3.0
"""A cavity's stroke agrees with an outline if it lies this many mm within it. Corrections lie nearer."""

AGREEMENT = (0.4, 0.7)
"""Strokes go from correcting a slice to describing it as this share of them agrees with what its neighbours expect."""


def find_outlines(view: View, weights: np.ndarray, priors: HeartPriors) -> np.ndarray:
    """`weights` is [ventricle, k]. The outlines of a ventricle that is painted nowhere are 0."""
    outlines = np.zeros((len(view.image), 3, curves.COUNT), complex)
    wall = None
    if weights[LEFT].any():
        outlines[:, PARTS[LEFT]] = _left(view, weights[LEFT], priors)
        wall = outlines[:, WALL]
    if weights[RIGHT].any():
        outlines[:, RIGHT_CAVITY] = _right(view, weights[RIGHT], wall, priors)
    return outlines


def confirmed(weights: np.ndarray, strokes: Strokes, outlines: np.ndarray) -> np.ndarray:
    """The weights, as far as each slice's strokes agree with `outlines` that were found without them."""
    shares = np.zeros(weights.shape)
    for ventricle, k in np.argwhere(weights):
        cavity, wall, other = curves.support(outlines[k])
        regions = (
            [(LEFT_VENTRICLE, cavity - DEEP, None), (MYOCARDIUM, wall - DEEP / 3, cavity + DEEP / 3)],
            [(RIGHT_VENTRICLE, other - DEEP, wall + DEEP)],
        )
        shares[ventricle, k] = min(
            np.mean(curves.holds(outer, points) > (inner is not None and curves.holds(inner, points)))
            for label, outer, inner in regions[ventricle]
            if (points := strokes.of(k, label)).size
        )
    return weights * ramp(shares, *AGREEMENT)


def slices_to_strokes(weight: np.ndarray) -> np.ndarray:
    """How many slices each lies from the nearest that has its full weight."""
    return np.abs(np.arange(len(weight))[:, None] - np.flatnonzero(weight == weight.max())).min(axis=1)


def _left(view: View, weight: np.ndarray, priors: HeartPriors) -> np.ndarray:
    painted = np.flatnonzero(weight)
    outlines = np.zeros((len(weight), 2, curves.COUNT), complex)
    outlines[painted] = left.from_strokes(view, painted, priors)
    look, profiles = (each(view, np.arange(len(weight)), outlines) for each in (shifts.looks, left.profiles))
    for planes, neighbours in _outwards(weight, view.spacing[0]):
        middle = neighbours.outline(outlines.mean(axis=1))
        across = curves.normals(middle) * np.maximum(neighbours.mean(left.half_wall(outlines)), 0)
        expected = np.stack([middle - across, middle + across], axis=1)
        expected = shifts.aligned(view, planes, expected, neighbours.mean(look), neighbours.doubt)
        found = left.from_expected(view, planes, expected, neighbours.mean(profiles), neighbours.doubt[:, None], priors)
        outlines[planes] = found + weight[planes, None, None] * (outlines[planes] - found)
        look[planes], profiles[planes] = (
            each(view, planes, outlines[planes]) for each in (shifts.looks, left.profiles)
        )
    return outlines


def _right(view: View, weight: np.ndarray, wall: np.ndarray | None, priors: HeartPriors) -> np.ndarray:
    painted = np.flatnonzero(weight)
    outlines = np.zeros((len(weight), curves.COUNT), complex)
    outlines[painted] = right.from_strokes(view, painted, None if wall is None else wall[painted], priors)
    profiles = right.profiles(view, np.arange(len(weight)), outlines)
    # The right ventricle shifts and narrows with the left one.
    anchor = curves.centres(0 * outlines if wall is None else wall)
    scale = np.ones(anchor.shape) if wall is None else np.sqrt(curves.squared_radii(wall)[:, None] + 1)
    scale /= scale.max()
    for planes, neighbours in _outwards(weight, view.spacing[0]):
        expected = neighbours.outline((outlines - anchor) / scale) * scale[planes] + anchor[planes]
        beside = None if wall is None else wall[planes]
        found = right.from_expected(
            view, planes, expected, neighbours.mean(profiles), neighbours.doubt[:, None], beside, priors
        )
        outlines[planes] = found + weight[planes, None] * (outlines[planes] - found)
        profiles[planes] = right.profiles(view, planes, outlines[planes])
    return outlines


def _outwards(weight: np.ndarray, distance: float) -> Iterator[tuple[np.ndarray, Neighbours]]:
    """The slices that their strokes do not fully describe, in steps of about SPAN mm, and their known neighbours."""
    steps = np.ceil(slices_to_strokes(weight) / max(round(SPAN / distance), 1))
    precision = PAINTED * (steps == 0)
    for step in range(1, int(steps.max()) + 1):
        planes = np.flatnonzero(steps == step)
        yield planes, Neighbours(precision, planes, distance)
        precision = precision.copy()
        precision[planes] = FILLED * (PAINTED / FILLED) ** weight[planes]
