"""Finds where the tissue of the inside strokes ends, along rays from their middle. It needs no size to begin with.

    score(r) = edge² / (edge² + 1) + sum over the steps up to r of (GAIN − LOSS · unlike)

Intensities are in units of their spread on the strokes. Each step is longer than the last by a fixed share, so a nodule
and a liver score alike. Neighbouring rays share their scores, so one that finds a gap in the border ends with the
others.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from .filters import quantile, sample_of
from .loops import painted_slices
from .problem import Problem

STEP = 1.125
"""Each place on a ray lies this many times as far out as the last."""

LEAST_SPREAD = 0.06
"""This share of the contrast along the rays is added to the spread, as a small dab understates it."""

GAIN, LOSS = 0.06, 0.19
"""What a step earns, and what it loses in plainly other tissue."""

BEND = 0.12
"""What it costs to end one step away from a neighbouring ray."""

WRONG = 0.4
"""What a step costs past an outside stroke. One beyond the image costs five times as much."""

USUAL = 0.22
"""Few objects have a radius above this share of the image's longest side."""

MOST_STARS = 8
"""Rays start from at most this many places on the strokes."""


class Star(NamedTuple):
    """Rays from the voxel `centre`: their unit vectors, their lengths in mm, and whether each ends on an edge."""

    centre: np.ndarray
    directions: np.ndarray
    ends: np.ndarray
    on_edge: np.ndarray

    def places(self, share: float, spacing: np.ndarray) -> np.ndarray:
        return self.centre + np.rint(share * self.ends[:, None] * self.directions / spacing).astype(np.intp)

    def holds(self, places: np.ndarray, spacing: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Whether each place lies within this share of the nearest ray. Rays in a slice hold nothing off it."""
        away = (places - self.centre) * spacing / share
        off = away[:, ~self.directions.any(axis=0)].any(axis=1)
        return (np.linalg.norm(away, axis=1) <= (_nearest(away, self.directions) * self.ends).max(axis=1)) > off


def read_rays(problem: Problem, inside: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Places well within the rays, places behind the edges that end them, and the first rays' median length in mm.

    New rays start from strokes that lie far from all others. Thick slices that are painted one by one have rays each.
    """
    image, spacing = problem.image, np.array(problem.spacing)
    painted = [axis for axis, _ in painted_slices(inside)] if problem.in_slices else []
    by_slice = len(painted) > 1 and set(painted) == {0}
    extends = tuple(n > 1 and not (by_slice and axis == 0) for axis, n in enumerate(image.shape))
    left, others = sample_of(inside), sample_of(outside)
    own, stars = image[tuple(left.T)].astype(float), list[Star]()
    while len(left) and len(stars) < MOST_STARS:
        centre = left[np.linalg.norm((left - left.mean(axis=0)) * spacing, axis=1).argmin()]
        stars.append(_star(image, spacing, extends, centre, own, others))
        left = left[~stars[-1].holds(left, spacing, 3)]
    within = np.concatenate([star.places(0.3 * part, spacing) for star in stars for part in (1, 2, 3)])
    beyond = np.concatenate([star.places(share, spacing)[star.on_edge] for star in stars for share in (1.3, 1.7)])
    free = ~np.any([star.holds(beyond, spacing) for star in stars], axis=0) | (len(stars) == 1)
    return np.clip(within, 0, np.subtract(image.shape, 1)), beyond[free], quantile(stars[0].ends, 0.5)


def _star(
    image: np.ndarray,
    spacing: np.ndarray,
    extends: tuple[bool, ...],
    centre: np.ndarray,
    own: np.ndarray,
    outside: np.ndarray,
) -> Star:
    """`own` holds the intensities on the inside strokes."""
    directions, neighbours = _directions(extends)
    longest = max(*(spacing * image.shape * extends), min(spacing))
    steps = np.arange(max(np.log(longest / min(spacing)) / np.log(STEP), 8))
    radii = 1.3 * min(spacing) * STEP**steps
    values, beyond = _sampled(
        image, centre, directions / spacing * radii[:, None, None], radii[:, None] / spacing / 12 * extends
    )
    values -= quantile(np.concatenate([own, values[6]]), 0.5)  # That is about the rim of a small dab.
    spread = own.std()
    spread += LEAST_SPREAD * quantile(np.abs(values[~beyond | (steps == 0)[:, None]]), 0.9)
    padded = np.pad(values / (spread or np.abs(values).max() / 100 or 1), ((2, 1), (0, 0)), "edge")
    before, last, following = padded[:-3], padded[1:-2], padded[3:]
    edge = np.maximum(np.abs(following - before) - np.abs(last - before), 0) ** 2
    away, stops = (outside - centre) * spacing, np.zeros_like(beyond)
    points, rays = np.nonzero(_nearest(away, directions) > away[:, ~directions.any(axis=0)].any(axis=1, keepdims=True))
    stops[np.searchsorted(radii[:-1], np.linalg.norm(away, axis=1))[points], rays] = True
    wrong = 5 * beyond + np.maximum.accumulate(stops)
    edge /= edge + 1
    score = edge + np.cumsum(GAIN - LOSS * last**2 / (last**2 + 4) - WRONG * wrong, axis=0)
    # The first steps lie within a few voxels, where noise looks like edges.
    score += (GAIN / 3 * np.minimum(steps, 17) - WRONG * np.maximum(np.log(radii / (USUAL * longest)), 0))[:, None]
    ends = _agreed(score, neighbours).argmax(axis=0)
    return Star(centre, directions, radii[ends], edge[ends, np.arange(len(ends))] > 0.75)


@functools.cache
def _directions(extends: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors along the axes that `extends` marks, and each one's weight as a neighbour of each other one.

    Mirroring the image or swapping its axes gives the same set.
    """
    reach = 4 if sum(extends) == 3 else 12  # The points of an octahedron or of a square: 66 or 48 rays.
    grid = np.array(list(itertools.product(*(range(-reach, reach + 1) if each else [0] for each in extends))))
    grid = grid[np.abs(grid).sum(axis=1) == reach]
    grid = np.sin(grid * np.pi / 2 / reach)  # This spreads them evenly over the sphere.
    directions = grid / np.linalg.norm(grid, axis=1, keepdims=True) if len(grid) else np.ones((1, len(extends)))
    neighbours = np.exp(5 * directions @ directions.T)
    return directions, 1.3 * neighbours / neighbours.sum(axis=0)


def _sampled(
    image: np.ndarray, centre: np.ndarray, offsets: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the corners of a small box around each place, and whether the place lies beyond the image."""
    sides, beyond = [], np.zeros(offsets.shape[:2], bool)
    for axis, n in enumerate(image.shape):
        beyond |= np.abs(centre[axis] + offsets[..., axis] - (n - 1) / 2) > n / 2
        both = np.rint(offsets[..., axis] + np.multiply.outer((-1, 1), reach[:, axis, None])).astype(np.intp)
        sides.append(np.clip(centre[axis] + both, 0, n - 1))
    return np.mean([image[corner] for corner in itertools.product(*sides)], axis=0, dtype=float), beyond


def _nearest(away: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """For each offset, a mask of the ray that points its way. Rays that are equally near all count."""
    along = np.einsum("pa,ra->pr", away, directions)
    return along >= along.max(axis=1, keepdims=True) - 1e-9


def _agreed(score: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The scores after each ray has added the best that its neighbours can do if they end nearby."""
    total, slope = score, BEND * np.arange(len(score))[:, None]
    for _ in range(3):
        total = np.maximum.accumulate(total + slope) - slope
        total = np.maximum.accumulate((total - slope)[::-1])[::-1] + slope
        total = score + np.einsum("ra,ab->rb", total, neighbours)
    return total
