"""The outlines of a heart on every slice: [k, 3, point], for the left cavity, the wall and the right ventricle.

A slice that strokes describe is traced from them and its image. Any other is traced near what its neighbours expect.
Slices are taken outwards from the painted ones, so that each learns from those nearer to the strokes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from . import curves, left, right, shifts
from .borders import CAVITY, RIGHT_CAVITY, WALL
from .neighbours import PAINTED, SPAN, Neighbours
from .priors import HeartPriors
from .strokes import LEFT, RIGHT
from .view import View

PARTS = (slice(CAVITY, RIGHT_CAVITY), slice(RIGHT_CAVITY, None))
"""The outlines of LEFT and RIGHT."""


def find_outlines(view: View, described: np.ndarray, priors: HeartPriors) -> np.ndarray:
    """`described` is a mask [ventricle, k]. The outlines of a ventricle that is painted nowhere are 0."""
    outlines = np.zeros((len(view.image), 3, curves.COUNT), complex)
    wall = None
    if described[LEFT].any():
        outlines[:, PARTS[LEFT]] = _left(view, described[LEFT], priors)
        wall = outlines[:, WALL]
    if described[RIGHT].any():
        outlines[:, RIGHT_CAVITY] = _right(view, described[RIGHT], wall, priors)
    return outlines


def _left(view: View, described: np.ndarray, priors: HeartPriors) -> np.ndarray:
    painted = np.flatnonzero(described)
    outlines = np.zeros((len(described), 2, curves.COUNT), complex)
    outlines[painted] = left.from_strokes(view, painted, priors)
    look, profiles = (each(view, np.arange(len(described)), outlines) for each in (shifts.looks, left.profiles))
    for planes, neighbours in _outwards(described, view.spacing[0]):
        middle = neighbours.outline(outlines.mean(axis=1))
        across = curves.normals(middle) * np.maximum(neighbours.mean(left.half_wall(outlines)), 0)
        expected = np.stack([middle - across, middle + across], axis=1)
        expected = shifts.aligned(view, planes, expected, neighbours.mean(look), neighbours.doubt)
        outlines[planes] = left.from_expected(
            view, planes, expected, neighbours.mean(profiles), neighbours.doubt[:, None], priors
        )
        look[planes], profiles[planes] = (
            each(view, planes, outlines[planes]) for each in (shifts.looks, left.profiles)
        )
    return outlines


def _right(view: View, described: np.ndarray, wall: np.ndarray | None, priors: HeartPriors) -> np.ndarray:
    painted = np.flatnonzero(described)
    outlines = np.zeros((len(described), curves.COUNT), complex)
    outlines[painted] = right.from_strokes(view, painted, None if wall is None else wall[painted], priors)
    profiles = right.profiles(view, np.arange(len(described)), outlines)
    # The right ventricle shifts and narrows with the left one.
    anchor = curves.centres(0 * outlines if wall is None else wall)
    scale = np.ones(anchor.shape) if wall is None else np.sqrt(curves.squared_radii(wall)[:, None] + 1)
    scale /= scale.max()
    for planes, neighbours in _outwards(described, view.spacing[0]):
        expected = neighbours.outline((outlines - anchor) / scale) * scale[planes] + anchor[planes]
        beside = None if wall is None else wall[planes]
        outlines[planes] = right.from_expected(
            view, planes, expected, neighbours.mean(profiles), neighbours.doubt[:, None], beside, priors
        )
        profiles[planes] = right.profiles(view, planes, outlines[planes])
    return outlines


def _outwards(described: np.ndarray, distance: float) -> Iterator[tuple[np.ndarray, Neighbours]]:
    """The slices that no strokes describe, in steps of about SPAN mm, and their known neighbours."""
    gaps = np.abs(np.arange(len(described))[:, None] - np.flatnonzero(described)).min(axis=1)
    steps = np.ceil(gaps / max(round(SPAN / distance), 1))
    for step in range(1, int(steps.max()) + 1):
        planes = np.flatnonzero(steps == step)
        yield planes, Neighbours(np.where(steps == 0, PAINTED, steps < step), planes, distance)
