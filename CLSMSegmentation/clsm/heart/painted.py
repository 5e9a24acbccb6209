"""The expected heart from strokes alone: outlines that are traced around them, and followed to the other slices."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..model.boxes import Box, bounding_box, grown, margins_for
from ..model.cache import Cache, remembered
from ..model.filters import distance_to, quantile
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import curves
from .appearance import BLOOD
from .borders import CAVITY, ENCLOSED, RIGHT_CAVITY, SHAPE, WALL, Expected
from .contrast import BLOOD_SHARE, FAINT, HALF_WALL, NOISE, SURROUNDINGS, learn_contrast, relabel_walls
from .ends import blood_of, find_presence
from .outlines import find_outlines
from .priors import HeartPriors
from .strokes import LEFT, RIGHT, VENTRICLES, Strokes
from .view import View

GIVE = 1.8
"""A pixel that is plainly no muscle moves the wall's outline inwards by this many mm."""

_BOX_STEP = 8  # The working box moves in steps of this many pixels, so that most new strokes leave it as it was.


@dataclass(frozen=True, eq=False)
class Traced:
    """A heart's outlines in a stack.

    Attributes:
        outlines: [k, border, point].
        present: [ventricle, k], whether each slice shows the ventricle.
    """

    view: View
    outlines: np.ndarray
    present: np.ndarray

    def expected(self, box: Box) -> Expected:
        """`box` is the part of each slice that the view covers."""
        view, depths = self.view, np.full((3, *self.view.image.shape), SHAPE, np.float32)
        blood = blood_of(view, np.arange(len(view.image)), self.outlines[:, CAVITY])
        for k, border in np.argwhere(self.present[[LEFT, LEFT, RIGHT]].T):
            depth = view.depth_in(self.outlines[k, border])
            if border == CAVITY and blood[k] < NOISE:  # Towards the apex the cavity closes as its blood fades.
                depth -= depth.min() * (1 - max(2 * blood[k] / NOISE - 1, 0))
            elif border == WALL:
                unlike_muscle = (np.abs(view.image[k]) / max(blood[k], FAINT) - 0.5) / BLOOD
                depth += GIVE * view.clarity * np.clip(unlike_muscle, 0, 1)
            elif border == RIGHT_CAVITY and not self.outlines[k, WALL].any() and depth.min() < 0:
                depth = np.maximum(depth, _past_pool(view, k, depth < 0))
            depths[border, k] = depth
        return Expected(box, view.image, depths)


def working_box(strokes: np.ndarray, spacing: tuple[float, ...]) -> Box:
    """The part of each slice that is looked at, around the inside strokes of a stack."""
    core = bounding_box((strokes % OUTSIDE).any(axis=0))
    assert core is not None
    box = grown(core, margins_for(SURROUNDINGS, spacing[1:]), strokes.shape[1:])
    return tuple(
        slice(side.start - side.start % _BOX_STEP, min(side.stop + -side.stop % _BOX_STEP, n))
        for side, n in zip(box, strokes.shape[1:], strict=True)
    )


def trace_heart(
    image: np.ndarray, painted: np.ndarray, spacing: tuple[float, ...], priors: HeartPriors, cache: Cache | None = None
) -> tuple[Traced, np.ndarray]:
    """The heart that a stack's own strokes describe, and on which slices [ventricle, k] they describe it."""
    strokes = Strokes(painted, spacing[1:])
    described = strokes.described()
    slices = described.max(axis=0)
    contrast = learn_contrast(image, strokes, slices, spacing[1:])
    if (strokes.labels > MYOCARDIUM).all() and relabel_walls(image, strokes, contrast, spacing[1:]):
        contrast = learn_contrast(image, strokes, slices, spacing[1:])
    view = View(image, strokes, spacing, contrast)
    trace = functools.partial(find_outlines, view, described, priors)
    used = np.array([*strokes.index, strokes.labels]).compress(slices[strokes.index[0]], axis=1)
    key = find_outlines, spacing, priors, view.clarity
    outlines = remembered(cache, key, [described, used, view.image], trace)
    return Traced(view, outlines, find_presence(view, described, outlines)), described


def outline_mask(image: np.ndarray, labels: np.ndarray, spacing: tuple[float, ...]) -> Traced:
    """The convex outlines of a label map. A slice that lacks a structure gets that of the nearest slice with it."""
    pixels = Strokes(labels, spacing[1:], main_only=False)
    planes = np.arange(len(labels))
    cavity, wall, right = (pixels.support(planes, each[-1]) + min(spacing[1:]) / 2 for each in ENCLOSED)
    present = np.array([np.isin(labels, body).any(axis=(1, 2)) for body in VENTRICLES])
    if MYOCARDIUM not in pixels.labels:
        wall = cavity + 2 * HALF_WALL
    wall = np.maximum(wall, cavity)
    middle = curves.along_directions(2 * curves.centres(wall * curves.DIRECTIONS))[:, 0]
    cavity = np.where((labels == LEFT_VENTRICLE).any(axis=(1, 2))[:, None], cavity, (wall + 3 * middle) / 4)
    outlines = np.zeros((len(labels), 3, curves.COUNT), complex)
    for border, hull, shown in zip(range(3), (cavity, wall, right), present[[LEFT, LEFT, RIGHT]], strict=True):
        if shown.any():
            nearest = planes[shown][np.abs(planes[:, None] - planes[shown]).argmin(axis=1)]
            outlines[:, border] = curves.from_support(hull[nearest])
    core = labels * (ndimage.minimum_filter(labels, (1, 3, 3)) == ndimage.maximum_filter(labels, (1, 3, 3)))
    samples = Strokes(core if set(np.unique(core)) == set(np.unique(labels)) else labels, spacing[1:], main_only=False)
    contrast = learn_contrast(image, samples, present.max(axis=0), spacing[1:])
    return Traced(View(image, Strokes(0 * labels, spacing[1:]), spacing, contrast), outlines, present)


def _past_pool(view: View, k: int, inside: np.ndarray) -> np.ndarray:
    """The distance to the pool of blood that holds the right ventricle. It finds a septum that is not painted."""
    own = view.strokes.array[k] == RIGHT_VENTRICLE
    pools = ndimage.label(view.image[k] > quantile(view.image[k][inside], BLOOD_SHARE) / 2)[0]
    shares = np.bincount(pools[(own if own.any() else inside) & (pools > 0)], minlength=pools.max() + 1)
    return distance_to((shares > shares.max() / 2)[pools], view.spacing[1:]) - np.float32(2 * min(view.spacing[1:]))
