"""The tracker's source for objects of any shape: the motion carries their anchors to the other frames.

What is carried is the expected region, and the general model finds the border near it. Thick slices are followed one
by one, and thin ones in 3D.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.boxes import Box, bounding_box, crowds_rim, grown, margins_for, placed
from ..model.filters import quantile, signed_distance
from ..model.objects import solve_objects
from ..model.patches import paint_labels
from ..model.problem import Problem
from .anchors import around
from .fading import NEAR
from .motion import Motion
from .tracking import Cine, Solved

REMNANT = 0.1
"""An object has left a slice once less than this share of its carried region has its intensity."""


def carried_objects(cine: Cine) -> Solved:
    described, known = cine.described, {}
    for t, strokes in described.items():
        patches = solve_objects(cine.problem(t, strokes), cine.labels)
        known[t] = paint_labels(np.zeros(strokes.shape, np.min_scalar_type(max(cine.labels))), patches)
        yield t, patches
    known |= cine.masks
    anchors = {
        label: sorted({*frames, *(t for t, mask in cine.start.items() if not frames or np.isin(mask, body).any())})
        for body, frames in zip(cine.bodies, cine.anchors, strict=True)
        for label in body
    }
    for part, blank in cine.blank.parts():
        labels, keys = ({t: each[part] for t, each in arrays.items()} for arrays in (known, described))
        for t, found in _around_the_loop(blank, cine.frames[:, part[0]], labels, keys, anchors):
            yield t, [replace(patch, box=placed(patch.box, part)) for patch in found]
            cine.progress((part[0].start + len(blank.image) * t / len(cine.frames)) / len(cine.blank.image))


def _around_the_loop(
    blank: Problem,
    frames: np.ndarray,
    known: Mapping[int, np.ndarray],
    keys: Mapping[int, np.ndarray],
    anchors: Mapping[int, list[int]],
) -> Solved:
    """The patches of the objects in each frame that is not their anchor. `known` holds the anchors' labels."""
    core = bounding_box(np.any(list(known.values()), axis=0))
    if core is None:
        return
    shape, margin = frames.shape[1:], NEAR * min(blank.spacing)
    clearance = margins_for(margin / 3, blank.spacing)
    while True:  # The box grows until the objects stay within it.
        box: Box = grown(core, margins_for(margin, blank.spacing), shape)
        part = frames[(slice(None), *box)]
        motion = Motion(part, blank.on_step)
        carried = {
            label: _Carried(part, blank.spacing, motion, {t: known[t][box] == label for t in times})
            for label, times in anchors.items()
        }
        if not any(crowds_rim(each.extent, box, clearance, shape) for each in carried.values()):
            break
        margin *= 2
    for t, image in enumerate(part):
        blank.on_step()
        wanted = [label for label in carried if t not in keys or t not in anchors[label]]
        if guesses := {label: mask for label in wanted if (mask := carried[label].expected(t)) is not None}:
            strokes = keys.get(t, blank.strokes)[box]
            patches = solve_objects(replace(blank, image=image, strokes=strokes, expected=guesses), sorted(anchors))
            yield t, [replace(patch, box=placed(patch.box, box)) for patch in patches if patch.label in guesses]


class _Carried:
    """One object, carried from its `masks` in the anchors to all `frames`.

    Attributes:
        extent: Where it lies in any frame.
    """

    def __init__(
        self, frames: np.ndarray, spacing: tuple[float, ...], motion: Motion, masks: Mapping[int, np.ndarray]
    ) -> None:
        self._frames, self._motion, self._sides = frames, motion, around(list(masks), len(frames))
        self._depths, self._greys, self.extent = {}, {}, np.zeros(frames.shape[1:], bool)
        for t, mask in masks.items():
            if mask.any():
                depth = signed_distance(mask, spacing)
                level, beside = quantile(frames[t][mask], 0.5), frames[t][~mask & (depth < NEAR / 3 * min(spacing))]
                contrasts = [quantile(beside, share) - level for share in (0.4, 0.6)] if beside.size else [0.0]
                self._depths[t], self._greys[t] = motion.carry(depth, t), (level, max(contrasts, key=abs))
                self.extent |= self._depths[t].min(axis=0) < 0

    def expected(self, t: int) -> np.ndarray | None:
        """What the anchors before and after a frame say of it. The one from which less has changed counts more."""
        near, far = (int(side[t]) for side in self._sides)
        if (share := self._motion.share(near, t, far)) > 0.5:
            near, far, share = far, near, 1 - share
        if near not in self._depths:
            return None
        mask = (1 - share) * self._depths[near][t] + share * self._depths.get(far, self._depths[near])[t] < 0
        level, contrast = self._greys[near]
        alike = (self._frames[t][mask] - np.float64(level)) * np.sign(contrast) <= abs(contrast) / 2
        return mask if alike.size and alike.mean() >= REMNANT else None
