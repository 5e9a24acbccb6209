"""The valves sink towards the apex in systole, and the most basal slices then show the atria."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..model.boxes import bounding_box, grown, margins_for
from ..model.filters import distance_to, quantile
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE

LEAST_SLICES = 5
"""A shorter stack may not reach the base."""

EJECTED = 0.3
"""The valves cross a slice once the left ventricle has ejected this share of its blood."""

BASE = 8.0
"""Slices less than this many mm from a ventricle's first one are in doubt."""

RING = 5.0
"""The left ventricle's wall is looked for within this many mm of its cavity."""

OPENING = 0.2
"""A slice is past the left ventricle once blood has replaced this share of that wall."""

SHRINKING = 0.5
"""A slice is past the right ventricle if it shrinks by less than this share of what the left one does."""


def leave_out_atria(
    frames: np.ndarray,
    labels: np.ndarray,
    keys: Mapping[int, np.ndarray],
    full: Collection[int],
    spacing: Sequence[float],
) -> None:
    """Clear the basal slices of `labels` [t, k, j, i] where they have left a ventricle, but not in `full` frames."""
    box = bounding_box(labels.max(axis=(0, 1)))
    if box is None:
        return
    box = (slice(None), slice(None), *grown(box, margins_for(RING, spacing[1:]), labels.shape[2:]))
    frames, labels = frames[box], labels[box]
    left, right = (np.count_nonzero(labels == label, axis=(2, 3)) for label in (LEFT_VENTRICLE, RIGHT_VENTRICLE))
    rest = max(full, key=lambda t: left[t].sum())
    slices = np.flatnonzero(left[rest])
    if len(slices) < LEAST_SLICES:
        return
    way = 1 if left[rest, slices[:2]].sum() > left[rest, slices[-2:]].sum() else -1
    body = left[:, slices[::way][2:]].sum(axis=1)
    ejected = 1 - body / body[rest]

    def opened(t: int, k: int) -> bool:
        ring, pool = _ring_and_pool(frames[rest, k], labels[rest, k], spacing[1:])
        now = _ring_and_pool(frames[t, k], labels[t, k], spacing[1:])[0]
        if not ring.size or not now.size:
            return False
        muscle = quantile(ring, 0.5)
        contrast = quantile(pool, 0.5) - muscle
        before, after = (np.mean((values - muscle) * contrast > 0.4 * contrast**2) for values in (ring, now))
        return bool(after - before > OPENING)

    def slack(t: int, k: int) -> bool:
        return right[t, k] > right[rest, k] * (1 - SHRINKING * ejected[t])

    def clear(group: tuple[int, ...], areas: np.ndarray, is_atrium: Callable[[int, int], bool]) -> None:
        times = [t for t in np.flatnonzero(ejected > EJECTED).tolist() if t not in full]
        for k in np.flatnonzero(areas[rest])[::way][: margins_for(BASE, spacing)[0]].tolist():
            times = [t for t in times if is_atrium(t, k)]
            if any(t in keys and np.isin(keys[t][k], group).any() for t in times):
                return
            for t in times:
                labels[t, k][np.isin(labels[t, k], group)] = 0

    clear((LEFT_VENTRICLE, MYOCARDIUM), left, opened)
    clear((RIGHT_VENTRICLE,), right, slack)


def _ring_and_pool(image: np.ndarray, labels: np.ndarray, spacing: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The intensities around the left cavity, and within it."""
    cavity = labels == LEFT_VENTRICLE
    return image[(distance_to(cavity, spacing) <= RING) > cavity].astype(float), image[cavity]
