"""The outline of the right ventricle: [slice, point]. It may overlap the left one, which `borders` takes out."""

from __future__ import annotations

import numpy as np

from ..structures import OUTSIDE, RIGHT_VENTRICLE
from . import appearance, curves, position
from .contrast import FAINT, HALF_WALL
from .priors import HeartPriors
from .profiles import profile_cost, profiles_of
from .rays import Rays, beyond, near, per_ray, trace
from .strokes import flag
from .view import View

STIFFNESS = 0.6
"""The cost of each mm by which the border changes from one ray to the next."""

RIM = 1.7
"""Experts draw the border about this many mm beyond the steepest drop: more where trabeculae blur it, else less."""

DEEPEST = 10.0
"""An expected border may move inwards by this many mm in one round."""

CORE = 6.2
"""What lies this many mm within an outline is as sure as a stroke."""

ROBUST = 0.3
"""The image's weight is clarity ** ROBUST, since scar lowers the clarity but does not change how blood looks."""

_ROUNDS = 5


def from_strokes(view: View, planes: np.ndarray, left: np.ndarray | None, priors: HeartPriors) -> np.ndarray:
    """The outline from each slice's own strokes and image. `left` is the outline of the left ventricle's wall."""
    hull = view.strokes.support(planes, RIGHT_VENTRICLE)
    outlines, chosen = np.zeros(hull.shape, complex), np.arange(len(planes))
    for _ in range(_ROUNDS):  # A dab is far from the border, so what was found serves as a larger stroke.
        outlines[chosen] = _around(view, planes[chosen], hull[chosen], None if left is None else left[chosen], priors)
        growth = np.maximum(curves.support(outlines) - CORE - hull, 0)
        chosen, hull = np.flatnonzero(growth.mean(axis=1) > 1), hull + growth
        if not chosen.size or left is None:
            break
    return outlines


def _around(
    view: View, planes: np.ndarray, hull: np.ndarray, left: np.ndarray | None, priors: HeartPriors
) -> np.ndarray:
    gap = position.RIGHT_GAP / 2
    rays = Rays(view, planes, curves.from_support(hull + gap))
    strokes, start = rays.strokes(), np.full(rays.centre.shape, -gap)
    least, most = position.limits(rays, strokes, flag(RIGHT_VENTRICLE), flag(OUTSIDE))
    cost = position.right_cost(most) + position.crossing_cost(np.maximum(least, start), most)
    values = appearance.levelled(
        rays.image, (strokes & flag(RIGHT_VENTRICLE) > 0) | (beyond(rays.centre) > beyond(start))
    )
    return _outline(rays, values, start, cost, _septum(rays, left), priors.full_right and left is not None)


def from_expected(
    view: View,
    planes: np.ndarray,
    expected: np.ndarray,
    profiles: np.ndarray,
    doubt: np.ndarray,
    left: np.ndarray | None,
    priors: HeartPriors,
) -> np.ndarray:
    """The outline from each slice's image, near an `expected` one that may be off by `doubt` mm."""
    muscle = np.zeros((len(planes), 1, 1), np.float32)
    if left is not None:  # Slices and frames differ in brightness, so each has its own wall to go by.
        wall = appearance.median(view.at(planes, left - HALF_WALL * curves.normals(left)))
        muscle[:, 0, 0] = appearance.SHADING / 2 * wall
    for _ in range(2):  # The second round's rays follow the horns that the first has found.
        rays = Rays(view, planes, expected)
        start, septum = np.maximum(rays.centre, -DEEPEST), _septum(rays, left)
        values = appearance.levelled(rays.image - muscle, beyond(rays.centre) > beyond(np.minimum(start + 1, septum)))
        cost = near(-RIM, doubt) + profile_cost(rays.image, profiles)
        expected = _outline(rays, values, start, cost, septum, priors.full_right and left is not None)
    return expected


def profiles(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The intensities across the image's edge at each outline."""
    return profiles_of(view, planes, outlines - RIM * curves.normals(outlines))


def _septum(rays: Rays, left: np.ndarray | None) -> np.ndarray:
    """The place at which each ray enters the left ventricle, or infinity."""
    if left is None:
        return np.full(rays.centre.shape, np.inf)
    reach = curves.support(left)
    entry, leave = (way * curves.exits(reach, rays.origins, way * rays.normals) for way in (-1, 1))
    return np.where((entry < leave) & (leave > 0), entry, np.inf)


def _outline(
    rays: Rays, values: np.ndarray, start: np.ndarray, cost: np.ndarray, septum: np.ndarray, convex: bool
) -> np.ndarray:
    """Decide the border: add the image's cost to `cost`, trace the rays, stop just past the septum, and add the rim."""
    # The thin wall is never as dark as muscle, so the darkest place on each ray that leaves the blood counts as 0.
    darkest = np.where(beyond(start), values, 1).min(axis=2)
    floor = per_ray(curves.smoothed(np.maximum(darkest, 0) * (darkest < FAINT)))
    values = (values - floor) / (1 - floor)
    cost = cost + rays.view.clarity**ROBUST * appearance.right_cost(values, beyond(start))
    # The septum is already known, so a ray that has met it may end anywhere farther on.
    met = beyond(septum)
    cost = np.where(met, np.take_along_axis(cost, np.maximum(met.argmax(axis=2) - 1, 0)[..., None], axis=2), cost)
    places = np.minimum(trace(cost, STIFFNESS), np.maximum(septum + 2 * RIM, 0))
    rim = 2 * RIM * (1 - appearance.drop_across(values, places)) * rays.view.clarity**ROBUST
    outline = curves.smoothed(rays.points(np.maximum(places, rays.centre) + rim), 0.8)
    return curves.from_support(curves.support(outline)) if convex else curves.evenly(outline)[0]
