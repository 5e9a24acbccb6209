"""Spreads what a correction changes in its own frame over the frames beside it.

A border that the correction has moved by d mm moves by weight · d in a nearby frame. A structure that it has added to
a slice, or taken from it, is added or taken where the weight is at least a half.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from ..model.boxes import bounding_box, grown
from ..model.filters import signed_distance
from ..model.flow import settled
from ..model.problem import Problem

REACH = 0.25
"""A correction fades out over this share of the cycle, or sooner at a frame that has strokes on the same slice."""

NEAR = 12
"""The margin in pixels around a region, which allows for its motion between nearby frames."""


def fade(
    blank: Problem,
    labels: np.ndarray,
    changes: Mapping[int, tuple[np.ndarray, np.ndarray]],
    keys: Mapping[int, np.ndarray],
    fixed: Collection[int],
) -> None:
    """Changes `labels` [t, k, j, i]. `changes` has the corrected frames, before and after. `fixed` frames stay."""
    count = len(labels)
    for part, problem in blank.parts():
        stops = {*fixed, *(t for t, strokes in keys.items() if strokes[part].any())}
        for t, pair in changes.items():
            before, after = (each[part] for each in pair)
            if (changed := bounding_box(before != after)) is None:
                continue
            box = grown(changed, [NEAR] * 3, before.shape)
            change = _Change(problem, before[box], after[box])
            for way in (1, -1):
                reach = min([REACH * count, *(way * (other - t) % count or count for other in stops)])
                for n in range(1, int(np.ceil(reach))):
                    blank.on_step()
                    change.apply(labels[(t + way * n) % count][part][box], 1 - n / reach)


class _Change:
    """The signed distances to the labels that a correction has changed, before and after. None if a label is absent."""

    def __init__(self, blank: Problem, before: np.ndarray, after: np.ndarray) -> None:
        self._blank = blank
        labels = np.setdiff1d(np.union1d(before[before != after], after[before != after]), 0).tolist()
        self._depths = {label: (self._depth(before, label), self._depth(after, label)) for label in labels}

    def _depth(self, labels: np.ndarray, label: int) -> np.ndarray | None:
        return signed_distance(labels == label, self._blank.spacing) if label in labels else None

    def apply(self, labels: np.ndarray, weight: float) -> None:
        """Changes another frame's labels."""
        pixel, none = min(self._blank.spacing), np.zeros(labels.shape, bool)
        moved, level_sets = none.copy(), {}
        for label, (before, after) in self._depths.items():
            depth = self._depth(labels, label)
            if after is None and weight >= 0.5:
                labels[labels == label], depth = 0, None
            elif before is None and weight >= 0.5 and after is not None and depth is None:
                depth = after
                moved |= after < 0
            elif before is not None and after is not None and depth is not None:
                depth += np.float32(weight) * (after - before)
                moved |= (depth < 0) != (labels == label)
            if depth is not None:
                force = np.clip(-depth / pixel, -1, 1) * np.float32(2 / pixel)
                level_sets[label] = settled(self._blank, none, none, force)[0]
        if level_sets:
            moved &= np.isin(labels, [0, *self._depths])
            labels[moved] = np.array([0, *level_sets])[np.argmin([0 * none, *level_sets.values()], axis=0)[moved]]
