"""Solves one slice, or one whole volume, in every frame of a cycle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..model.boxes import Box, bounding_box, grown, margins_for
from ..model.fill import appearance
from ..model.filters import signed_distance
from ..model.problem import Guess, Model, Patch, Problem
from ..model.stack import TOUCH_UP, paint_labels
from .motion import Motion

MARGIN = 12
"""Motion is first looked for within this many voxels of the objects."""

Group = tuple[int, ...]
Patches = Mapping[int, Patch]


@dataclass(frozen=True, eq=False)
class Anchor:
    """A group of nested objects as solved on one frame, and carried to all others.

    Attributes:
        depths: [object, t, *box], the signed distance to each object together with those that it encloses.
        looks: The level and contrast of each object that the frame holds.
    """

    depths: np.ndarray
    looks: dict[int, tuple[float, float]]


class Loop:
    """`frames` is [t, *space], and `strokes` holds the painted frames. `blank` is the problem without either."""

    def __init__(self, model: Model, blank: Problem, frames: np.ndarray, strokes: Mapping[int, np.ndarray]) -> None:
        self.model, self.blank, self.frames, self.strokes = model, blank, frames, strokes
        self.anchors: dict[Group, dict[int, Anchor]] = {group: {} for group in model.groups}

    def solve(self, starts: Mapping[int, Patches], homes: Mapping[Group, int]) -> Iterator[tuple[int, Patches]]:
        """Each frame's patches. A group's home is the frame where it is painted best, and is solved in `starts`."""
        solved = dict(starts)
        for t in self.strokes.keys() - starts.keys():
            if self._stands_alone(t, homes):
                solved[t] = self._solve(t, {})
        labels = {t: self._labels(patches) for t, patches in solved.items()}
        known = [array != 0 for array in labels.values()]
        known += [np.isin(strokes, self.model.labels) for strokes in self.strokes.values()]
        core = bounding_box(np.logical_or.reduce(known))
        if core is None:
            return
        self._anchor_all(core, labels, homes)
        for t in sorted(self.strokes.keys() - starts.keys() - solved.keys()):
            solved[t] = self._solve(t, self._guesses(t))
            for group in self.anchors:
                self.anchors[group][t] = self._anchor(t, self._labels(solved[t]), group)
        for t in range(len(self.frames)):
            complete = t in solved and all(t in anchors or not anchors for anchors in self.anchors.values())
            yield t, solved[t] if complete else self._solve(t, self._guesses(t))

    def _stands_alone(self, t: int, homes: Mapping[Group, int]) -> bool:
        """Whether a frame is painted about as fully as the homes are, as against touched up."""
        own = self.strokes[t][self.strokes[t] != 0]
        usual = [self.strokes[home][self.strokes[home] != 0] for home in homes.values() if home in self.strokes]
        return bool(usual) and all(np.isin(each, own).all() and own.size >= TOUCH_UP * each.size for each in usual)

    def _anchor_all(self, core: Box, labels: Mapping[int, np.ndarray], homes: Mapping[Group, int]) -> None:
        spacing, shape = self.blank.spacing, self.frames.shape[1:]
        self.box = grown(core, margins_for(MARGIN * min(spacing), spacing), shape)
        self.motion = Motion(self.frames[(slice(None), *self.box)], self.blank.on_step)
        for group, anchors in self.anchors.items():
            for t, array in labels.items():
                if t == homes[group] or np.isin(array, group).any():
                    anchors[t] = self._anchor(t, array, group)

    def _anchor(self, t: int, labels: np.ndarray, group: Group) -> Anchor:
        spacing, labels, image = self.blank.spacing, labels[self.box], self.frames[t][self.box]
        looks = {label: appearance(image, labels == label, spacing) for label in group if (labels == label).any()}
        if not looks:
            return Anchor(np.full((len(group), len(self.frames), *[1] * labels.ndim), 5 * min(spacing)), looks)
        depths = [signed_distance(np.isin(labels, group[: n + 1]), spacing) for n in range(len(group))]
        return Anchor(self.motion.carry(np.stack(depths), t), looks)

    def _guesses(self, t: int) -> dict[int, Guess]:
        guesses, count = {}, len(self.frames)
        for group, anchors in self.anchors.items():
            before, after = min(anchors, key=lambda n: (t - n) % count), min(anchors, key=lambda n: (n - t) % count)
            depths = anchors[before].depths[:, t]
            if before != after:
                gone, left = self.motion.distances(before)[0][t], self.motion.distances(after)[1][t]
                depths = depths + gone / (gone + left) * (anchors[after].depths[:, t] - depths)
            looks = anchors[before].looks | anchors[after].looks
            for label, depth in zip(group, depths, strict=True):
                if label in looks and depth.min() < 0:
                    mask = np.zeros(self.frames.shape[1:], bool)
                    mask[self.box] = depth < 0
                    guesses[label] = Guess(mask, *looks[label])
        return guesses

    def _solve(self, t: int, guesses: Mapping[int, Guess]) -> Patches:
        self.blank.on_step()
        strokes = self.strokes.get(t, self.blank.strokes)
        return self.model.solve(replace(self.blank, image=self.frames[t], strokes=strokes, guesses=guesses))

    def _labels(self, patches: Patches) -> np.ndarray:
        return paint_labels(np.zeros(self.frames.shape[1:], np.min_scalar_type(max(map(max, self.anchors)))), patches)
