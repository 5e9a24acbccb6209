"""The outlines of the left ventricle: [slice, 2, point], the cavity's and the wall's, on rays across the wall."""

from __future__ import annotations

import numpy as np

from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from . import appearance, curves, position
from .borders import CAVITY, WALL
from .contrast import FAINT, HALF_WALL
from .priors import HeartPriors
from .profiles import profile_cost, profiles_of
from .rays import NOWHERE, PLACES, REACH, Rays, beyond, clip, first, near, per_ray, trace
from .strokes import flag
from .view import View

STIFFNESS, THICKNESS_STIFFNESS = 1.05, 3.0
"""The cost of each mm by which a border, or half of the wall's thickness, changes from one ray to the next."""

ROUNDNESS = 0.02
"""The weight of an even curvature against the wall's strokes."""

CAVITY_DOUBT, WALL_DOUBT = 1.7, 0.65
"""How far the borders may stray from symmetry about the wall's middle, in halves of the wall's thickness."""

OFF_CENTRE = 1.4
"""How many mm the wall's stroke may run beside the middle of the wall."""

UNPAINTED_DOUBT = 7.0
"""How many mm the cavity may move in one round where the wall has no stroke."""

RIM = 0.75
"""Experts draw both borders this many mm farther into the wall than the image's edges."""

BLURRED = 1.45
"""In a clear image, that goes from this many mm among trabeculae to none where blood meets muscle sharply."""

_OFFSETS = np.arange(-6, 7, 2)


def from_strokes(view: View, planes: np.ndarray, priors: HeartPriors) -> np.ndarray:
    """The outlines from each slice's own strokes and image."""
    pool, wall = (view.strokes.support(planes, label) for label in (LEFT_VENTRICLE, MYOCARDIUM))
    middle, hull = _first_guess(view, planes, pool, wall), np.maximum(pool, wall)
    middle = _between_strokes(view, planes, middle, hull, priors).mean(axis=1)  # The next rays cross the wall squarely.
    return _between_strokes(view, planes, middle, hull, priors)


def from_expected(
    view: View, planes: np.ndarray, expected: np.ndarray, profiles: np.ndarray, doubt: np.ndarray, priors: HeartPriors
) -> np.ndarray:
    """The outlines from each slice's image, near `expected` ones that may be off by `doubt` mm."""
    rays, half = Rays(view, planes, expected.mean(axis=1)), half_wall(expected) + RIM
    values = _levelled(rays, half, None)
    cost = view.clarity * appearance.cavity_cost(values) + profile_cost(rays.image, profiles[:, CAVITY])
    cavity = _cavity(rays, cost + near(-half, doubt), priors)
    wall = (cavity + 3 * half) / 2  # It is expected to move half as far as the cavity has.
    cost = view.clarity * appearance.wall_cost(values, beyond((cavity + wall) / 2), np.zeros(1))
    cost += profile_cost(rays.image, profiles[:, WALL])
    return _outlines(rays, values, cavity, trace(cost + near(wall, doubt), STIFFNESS), RIM)


def profiles(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The intensities across the image's edges at both outlines."""
    return profiles_of(view, planes, outlines + np.array([[-RIM], [RIM]]) * curves.normals(outlines))


def half_wall(outlines: np.ndarray) -> np.ndarray:
    return np.abs(outlines[:, 1] - outlines[:, 0]) / 2


def _first_guess(view: View, planes: np.ndarray, pool: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """The middle of the wall: along its strokes, and round about the cavity's strokes or its blood elsewhere.

    `pool` and `wall` are the convex hulls of the cavity's and the wall's strokes.
    """
    hull = np.maximum(wall, pool + HALF_WALL)
    centre = 2 * curves.centres(hull * curves.DIRECTIONS)
    fan = np.broadcast_to(curves.DIRECTIONS, hull.shape)
    for _ in range(2):
        origins = np.broadcast_to(centre, hull.shape)
        around, within = (curves.exits(reach, origins, fan) for reach in (hull, pool))
        places = np.arange(min(max(around.max(), 0), 2 * NOWHERE) + HALF_WALL, dtype=np.float32)
        met = view.sample_strokes(planes, origins, fan, places) & flag(MYOCARDIUM) > 0
        met &= places > per_ray(0.7 * within)  # A stroke on a papillary muscle says nothing of the wall.
        count = met.sum(axis=2)
        if (bare := ~count.any(axis=1)).any():
            blood = _blood_radii(view, planes[bare], origins[bare], within[bare])
            around[bare] = np.maximum(around[bare], blood + HALF_WALL)
        radii = np.where(count > 0, met @ places / np.maximum(count, 1), around)
        spokes = np.maximum(curves.fit_round(radii, np.where(count > 0, 1, 0.02), ROUNDNESS), 1) * fan
        middle = centre + spokes
        centre = centre + 2 * curves.centres(spokes)
    return curves.evenly(middle)[0]


def _blood_radii(view: View, planes: np.ndarray, origins: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """How far the blood reaches in each direction, past the `painted` radii and not much past its median."""
    places = np.arange(NOWHERE // 2, dtype=np.float32)
    values = view.sample(planes, origins, np.broadcast_to(curves.DIRECTIONS, origins.shape), places)
    beside = places > per_ray(np.maximum(painted, 1))
    dark = beside & (values < FAINT * appearance.blood_level(values, ~beside)[:, None, None])
    radii = np.where(dark.any(axis=2), dark.argmax(axis=2), places[-1])
    return np.minimum(radii, 1.2 * np.median(radii, axis=1, keepdims=True))


def _between_strokes(
    view: View, planes: np.ndarray, middle: np.ndarray, hull: np.ndarray, priors: HeartPriors
) -> np.ndarray:
    """The outlines on rays across the wall's expected `middle`. `hull` is that of the ventricle's strokes."""
    rays = Rays(view, planes, middle)
    met = (rays.strokes() & flag(MYOCARDIUM) > 0) & (np.abs(PLACES) <= 2 * HALF_WALL)
    painted = met.any(axis=2)
    share = clip(curves.smoothed(painted), 0, 1)
    rays = Rays(view, planes, rays.points(_mean_nearby(met @ PLACES / np.maximum(met.sum(axis=2), 1), painted)))

    values, strokes = _levelled(rays, np.full(share.shape, HALF_WALL), painted), rays.strokes()
    outside = flag(RIGHT_VENTRICLE, OUTSIDE)
    inner = view.clarity * appearance.cavity_cost(values)
    least, most = position.limits(rays, strokes, flag(LEFT_VENTRICLE), outside | flag(MYOCARDIUM))
    if not painted.all():
        most = np.where(painted, most, np.minimum(most, _septum(values, np.maximum(least, rays.centre), strokes)))
    inner += position.crossing_cost(least, most)
    least, most = position.limits(rays, strokes, flag(LEFT_VENTRICLE, MYOCARDIUM), outside)
    crossing = position.crossing_cost(least, most)

    def outer(start: np.ndarray) -> np.ndarray:
        return view.clarity * appearance.wall_cost(values, beyond(start), painted) + crossing

    centre, half = _middle_and_half(inner, outer(np.zeros(1)), painted, most)
    tied = share * priors.tied_wall
    doubt = (tied / (CAVITY_DOUBT * (0.3 + view.clarity) * half) ** 2 + (1 - tied) / UNPAINTED_DOUBT**2) ** -0.5
    cavity = _cavity(rays, inner + near(centre - half, doubt), priors)
    expected = share * centre + (1 - share) * (cavity + half) + half
    doubt = WALL_DOUBT * np.maximum(half, HALF_WALL) * (2 - tied)
    wall = trace(outer((cavity + expected) / 2) + near(expected, doubt), STIFFNESS)

    brightness = (values * (beyond(cavity + 1) > beyond(cavity + 2 * half))).sum(axis=2) / (2 * half)
    # Where it has no stroke, the wall is open if it is as bright as faint blood.
    closed = clip(np.maximum(2 * share, 2 - 1.5 * curves.smoothed(brightness) / FAINT), 0, 1)
    # Where a painted wall is open, the valve lies across the ends of its stroke.
    excess = clip(cavity - curves.exits(hull + HALF_WALL / 2, rays.origins, rays.normals), 0, REACH)
    start = cavity - excess * (1 - closed) * clip(5 * painted.mean(axis=1, keepdims=True) - 2.75, 0, 1)
    return _outlines(rays, values, start, start + (wall - cavity) * closed)


def _septum(values: np.ndarray, start: np.ndarray, strokes: np.ndarray) -> np.ndarray:
    """On rays that meet the right ventricle's stroke, the darkest place from `start` up to it."""
    right = first(strokes & flag(RIGHT_VENTRICLE) > 0)
    between = (beyond(start) > beyond(right)) & (right < NOWHERE)[..., None]
    return np.where(between.any(axis=2), PLACES[np.where(between, values, np.inf).argmin(axis=2)], NOWHERE)


def _middle_and_half(
    inner: np.ndarray, outer: np.ndarray, painted: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far the wall's middle lies from its stroke on each slice, and half of its thickness on each ray.

    The costs of both borders together tell them, even where neither is clear.
    """
    lengths = PLACES[REACH + 1 : -_OFFSETS[-1]]
    count, inner, outer = len(lengths), inner * per_ray(painted), outer * per_ray(painted)
    both = np.stack([inner[..., n - 1 :: -1][..., :count] + outer[..., n + 1 :][..., :count] for n in REACH + _OFFSETS])
    cost = (both + position.half_wall_cost(lengths, np.array(NOWHERE))).min(axis=3).sum(axis=2)
    cost += 0.5 * (_OFFSETS[:, None] / OFF_CENTRE) ** 2
    odds = np.exp(cost.min(axis=0) - cost, dtype=np.float32)
    odds /= odds.sum(axis=0)
    centre = (_OFFSETS @ odds)[:, None]
    gap = np.where(painted, np.minimum(most - centre, NOWHERE), NOWHERE)
    mixed = np.einsum("ok,okrl->krl", odds, both) + position.half_wall_cost(lengths, gap)
    return centre, trace(mixed, THICKNESS_STIFFNESS, lengths)


def _mean_nearby(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The mean of the `known` values on neighbouring rays, which fades to 0 where there are none."""
    return curves.smoothed(values * known, 2) / (curves.smoothed(known, 2) + 0.05)


def _levelled(rays: Rays, half: np.ndarray, painted: np.ndarray | None) -> np.ndarray:
    """The samples with the nearby wall at 0 and the cavity's blood at 1. Those past the centre count as blood."""
    own = beyond(rays.centre)
    values = appearance.levelled(rays.image, own > beyond(np.maximum(-half, rays.centre / 2)))
    if painted is None:
        wall = appearance.SHADING * _mean_nearby(values[..., REACH - 2 : REACH + 3].min(axis=2), np.ones(half.shape))
    else:
        wall = _mean_nearby(values[..., REACH], painted)
    muscle = per_ray(clip(wall, -1, 1 - FAINT))
    values = (values - muscle) / (1 - muscle)
    values[~own] = 1
    return values


def _cavity(rays: Rays, cost: np.ndarray, priors: HeartPriors) -> np.ndarray:
    places = np.maximum(trace(cost, STIFFNESS), rays.centre)
    if not priors.convex_cavity:
        return places
    points = rays.points(places)
    return places + clip(curves.exits(curves.support(points), points, rays.normals), 0, REACH)


def _outlines(
    rays: Rays, values: np.ndarray, cavity: np.ndarray, wall: np.ndarray, outer_rim: float | None = None
) -> np.ndarray:
    """Both borders, moved into the wall as experts draw them. The outer one moves by default as far as the cavity's."""
    clarity = rays.view.clarity
    rim = RIM + clarity * (BLURRED * (1 - appearance.drop_across(values, cavity)) - RIM)
    cavity = cavity + rim
    inner, outer = (
        rays.points(cavity),
        rays.points(np.maximum(wall - (outer_rim or rim.mean(axis=1, keepdims=True)), cavity)),
    )
    return np.stack(curves.evenly((inner + outer) / 2, inner, outer)[1:], axis=1)
