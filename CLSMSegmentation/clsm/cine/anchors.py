"""Tells the painted frames that describe a structure from those that only correct it.

A frame that describes a structure is called its anchor. It is segmented from its own strokes, and the other frames
are tracked from it. The best-painted frame is always an anchor. Another one is if it is painted about as fully.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..model.boxes import painted_values

FULL = 0.25
"""A fully painted slice has at least this share as much of each kind of stroke as is usual in the best frame."""

ENOUGH = 3
"""This many fully painted slices describe a structure, even if the best frame has more."""


def anchors_of(label: int, keys: Mapping[int, np.ndarray]) -> list[int]:
    """The anchors of one label, among the strokes [k, j, i] of the painted frames."""
    kinds = np.unique(np.concatenate([[label], *(painted_values(strokes) for strokes in keys.values())]))
    amounts = {
        t: np.array([[np.count_nonzero(plane == kind) for kind in kinds] for plane in strokes if label in plane])
        for t, strokes in keys.items()
        if label in strokes
    }
    if not amounts:
        return []
    best = max(amounts, key=lambda t: (((amounts[t] > 0).sum(axis=1) ** 2).sum(), amounts[t].sum()))
    full = {t: (each >= FULL * np.median(amounts[best], axis=0)).all(axis=1).sum() for t, each in amounts.items()}
    return [t for t in amounts if t == best or full[t] >= np.clip(full[best], 1, ENOUGH)]


def around(known: list[int], count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `count` frames in a loop, the last known frame up to it, and the first one from it on."""
    frames = np.array(known)
    gaps = np.arange(count)[:, None] - frames
    return frames[(gaps % count).argmin(axis=1)], frames[(-gaps % count).argmin(axis=1)]
