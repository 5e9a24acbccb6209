"""Tells key frames that stand on their own strokes from those that only correct the tracking."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ..model.stack import TOUCH_UP, painted_values
from .anchors import Group


def find_homes(groups: Iterable[Group], keys: Mapping[int, np.ndarray], axis: int) -> dict[Group, int]:
    """The frame where each painted group is painted best: on the most slices, and then with the most strokes."""

    def merit(group: Group, strokes: np.ndarray) -> tuple[int, int, int]:
        own = [np.isin(painted_values(plane), group).sum() for plane in _planes(strokes, axis)]
        return int(np.count_nonzero(own)), sum(own), int(np.count_nonzero(strokes))

    painted = (group for group in groups if any(np.isin(painted_values(s), group).any() for s in keys.values()))
    return {group: max(keys, key=lambda t: merit(group, keys[t])) for group in painted}


def is_full(strokes: np.ndarray, usual: np.ndarray) -> bool:
    """Whether a slice has every kind of stroke that `usual` has, and a fair share as much of each."""
    own, amounts = (Counter(painted_values(array).tolist()) for array in (strokes, usual))
    return all(own[value] >= TOUCH_UP * amount for value, amount in amounts.items())


def is_mostly_full(strokes: np.ndarray, usual: np.ndarray, axis: int) -> bool:
    """Whether that holds for most of the slices that are painted in `usual`."""
    pairs = zip(_planes(strokes, axis), _planes(usual, axis), strict=True)
    return bool(np.mean([is_full(own, other) for own, other in pairs if other.any()]) > 0.5)


def _planes(strokes: np.ndarray, axis: int) -> np.ndarray:
    return strokes[None] if strokes.ndim == 2 else np.moveaxis(strokes, axis, 0)
