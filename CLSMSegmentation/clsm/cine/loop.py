"""Solves one slice, or one whole volume, in every frame of a cycle."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..model.boxes import Box, bounding_box, crowds_rim, grown, margins_for, placed
from ..model.fill import is_scrawl
from ..model.filters import distance_to
from ..model.problem import Guess, Model, Patch, Problem
from ..model.seeds import SLACK
from ..model.stack import paint_labels
from .anchors import Anchors, Group
from .keys import is_full
from .motion import Motion

MARGIN = 12
"""Motion is first looked for within this many voxels of the objects."""

Patches = Mapping[int, Patch]


class Loop:
    """`frames` is [t, *space], and `strokes` holds the painted frames. `blank` is the problem without either."""

    def __init__(self, model: Model, blank: Problem, frames: np.ndarray, strokes: Mapping[int, np.ndarray]) -> None:
        self.model, self.blank, self.frames, self.strokes = model, blank, frames, strokes
        self.objects = [label for group in model.groups for label in group]
        self._corrections: dict[int, Patches] = {}

    def solve(
        self, starts: Mapping[int, Patches], homes: Mapping[Group, int], sure: Mapping[Group, Collection[int]]
    ) -> Iterator[tuple[int, Patches]]:
        """Each frame's patches.

        `starts` holds the frames that were solved on their own. Of these, each group is painted best in its home, and
        so fully in its `sure` frames that it is known to be absent where they lack it.
        """
        solved = dict(starts)
        usual = [self.strokes[home] for home in homes.values() if home in self.strokes]
        for t in self.strokes.keys() - starts.keys():
            if usual and all(is_full(self.strokes[t], each) for each in usual):
                solved[t] = self.model.solve(replace(self.blank, image=self.frames[t], strokes=self.strokes[t]))
        labels = {t: self._labels(patches) for t, patches in solved.items()}
        known = [array != 0 for array in labels.values()]
        known += [np.isin(strokes, self.objects) for strokes in self.strokes.values()]
        core = bounding_box(np.logical_or.reduce(known))
        if core is None:
            return
        self._anchor(core, labels, sure)
        for t in sorted(self.strokes.keys() - solved.keys()):
            self._correct(t)
        for t in range(len(self.frames)):
            if t in solved and all(t in anchors or not anchors.guesses(t) for anchors in self.anchors.values()):
                yield t, solved[t]
            else:
                yield t, self._corrections[t] if t in self._corrections else self._track(t, self.strokes.get(t))

    def _anchor(self, core: Box, labels: Mapping[int, np.ndarray], sure: Mapping[Group, Collection[int]]) -> None:
        """Carry the solved frames around the loop, in a box that grows until the objects stay within it."""
        spacing, shape = self.blank.spacing, self.frames.shape[1:]
        margin = MARGIN * min(spacing)
        clearance = margins_for(margin / 3, spacing)
        while True:
            self.box = grown(core, margins_for(margin, spacing), shape)
            frames = self.frames[(slice(None), *self.box)]
            motion = Motion(frames, self.blank.on_step)
            self.anchors = {group: Anchors(group, frames, spacing, motion) for group in sure}
            for group, anchors in self.anchors.items():
                for t, array in labels.items():
                    if t in sure[group] or np.isin(array, group).any():
                        anchors.add(t, array[self.box])
            if not any(crowds_rim(each.extent(), self.box, clearance, shape) for each in self.anchors.values()):
                return
            margin *= 2

    def _correct(self, t: int) -> None:
        """Solve a frame that is touched up. It becomes an anchor for the groups that its strokes change."""
        strokes, plain = self.strokes[t], self._labels(self._track(t, None))
        self._corrections[t] = self._track(t, strokes)
        wrong = (strokes != 0) & (strokes != plain)
        for group, anchors in self.anchors.items():
            if np.isin([strokes[wrong], plain[wrong]], group).any():
                anchors.add(t, self._labels(self._corrections[t])[self.box])

    def _track(self, t: int, painted: np.ndarray | None) -> Patches:
        self.blank.on_step()
        strokes = (self.blank.strokes if painted is None else painted)[self.box]
        guesses: dict[int, Guess] = {}
        for group, anchors in self.anchors.items():
            carried = anchors.guesses(t)
            guesses |= carried if painted is None else self._yielding(group, carried, strokes)
        patches = self.model.solve(
            replace(self.blank, image=self.frames[t][self.box], strokes=strokes, guesses=guesses)
        )
        return {label: replace(patch, box=placed(patch.box, self.box)) for label, patch in patches.items()}

    def _yielding(self, group: Group, guesses: dict[int, Guess], strokes: np.ndarray) -> dict[int, Guess]:
        """Guesses that let go around strokes that contradict them. There are none for a group that is crossed out."""
        spacing, painted = self.blank.spacing, strokes != 0
        wanted = [guess.mask for label, guess in guesses.items() if label in self.model.labels]
        background = painted > np.isin(strokes, self.objects)
        if wanted and not np.isin(strokes, group).any() and is_scrawl(background, wanted[-1], spacing):
            return {}
        corrected = {}
        for label, guess in guesses.items():
            wrong = painted & (np.isin(strokes, group[: group.index(label) + 1]) != guess.mask)
            if wrong.any() and guess.hold is not None:
                away = distance_to(wrong, spacing) / (3 * SLACK * min(spacing))
                guess = replace(guess, hold=guess.hold * np.minimum(away, 1) ** 2)
            corrected[label] = guess
        return corrected

    def _labels(self, patches: Patches) -> np.ndarray:
        return paint_labels(np.zeros(self.frames.shape[1:], np.min_scalar_type(max(self.objects))), patches)
