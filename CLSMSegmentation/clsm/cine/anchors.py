"""Turns the solved frames of a cycle into guesses for all others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.fill import appearance
from ..model.filters import signed_distance
from ..model.problem import Guess
from .motion import Motion

Group = tuple[int, ...]

FIRM = 0.4
"""Where the image is as in the anchor, a border may leave the carried one by this many voxels."""

YIELD = 20.0
"""It may leave it by this many more for each unit of contrast by which the image has changed."""

REMNANT = 0.1
"""An object has left a slice once less than this share of its carried region has its intensity."""


@dataclass(frozen=True, eq=False)
class _Anchor:
    """A group of nested objects as solved on one frame, and carried to all others.

    Attributes:
        depths: [object, t, *space], the signed distance to each object together with those that it encloses.
        slack: [t, *space], how many mm those may be off.
        looks: The level and contrast of each object that the frame holds.
    """

    depths: np.ndarray
    slack: np.ndarray
    looks: dict[int, tuple[float, float]]


class Anchors:
    """The frames in which one group of nested objects is known. None stands for a frame that is known to lack it."""

    def __init__(self, group: Group, frames: np.ndarray, spacing: Sequence[float], motion: Motion) -> None:
        self._group, self._frames, self._spacing, self._motion = group, frames, spacing, motion
        self._known: dict[int, _Anchor | None] = {}

    def __contains__(self, t: int) -> bool:
        return t in self._known

    def add(self, t: int, labels: np.ndarray) -> None:
        group, spacing = self._group, self._spacing
        looks = {n: appearance(self._frames[t], labels == n, spacing) for n in group if (labels == n).any()}
        self._known[t] = None
        if looks:
            depths = np.stack([signed_distance(np.isin(labels, group[: n + 1]), spacing) for n in range(len(group))])
            slack = min(spacing) * (FIRM + YIELD * self._motion.change(t))
            self._known[t] = _Anchor(self._motion.carry(depths, t), slack, looks)

    def extent(self) -> np.ndarray:
        """Where the group is carried in any frame."""
        reached = [anchor.depths[-1].min(axis=0) < 0 for anchor in self._known.values() if anchor]
        return np.logical_or.reduce([np.zeros(self._frames.shape[1:], bool), *reached])

    def guesses(self, t: int) -> dict[int, Guess]:
        """What the anchors before and after a frame say of it. The one that less change parts it from counts more."""
        if not self._known:
            return {}
        count = len(self._frames)
        last, coming = (min(self._known, key=lambda n: way * (t - n) % count) for way in (1, -1))
        near, far, share = self._known[last], self._known[coming], self._motion.share(last, t, coming)
        if share > 0.5:
            near, far, share = far, near, 1 - share
        if near is None:
            return {}
        depths, slack = near.depths[:, t], near.slack[t]
        if far is not None and far is not near and far.looks.keys() == near.looks.keys():
            depths = depths + share * (far.depths[:, t] - depths)
            slack = slack + share * (far.slack[t] - slack)
        guesses = {}
        for label, depth in zip(self._group, depths, strict=True):
            if label in near.looks and (mask := depth < 0).any():
                guess = Guess(mask, *near.looks[label], hold=-depth / slack)
                if label != self._group[0] or guess.resembles(self._frames[t][mask]).mean() >= REMNANT:
                    guesses[label] = guess
        return guesses
