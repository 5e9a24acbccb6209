"""The one tracker. A source gives labels for every frame; corrections then change their frame and fade beside it.

The sources are the network (`found`), a heart's outlines carried by the motion (`hearts`), and objects carried by the
motion (`objects`). Here all frames are [k, j, i], with the slices first.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..correction.expected import Bodies, Corrected, corrected_copy
from ..flags import Flag
from ..model.cache import remembered
from ..model.patches import Patch, paint_labels
from ..model.problem import Problem
from ..run import correction_flags, unsettled_flag
from .fading import fade

Solved = Iterator[tuple[int, Sequence[Patch]]]
"""Frames with their patches. A frame may come several times."""

DENSE = 16
"""From this many frames on, each is fully averaged with its neighbours. Below half as many, each stands alone."""


@dataclass(frozen=True, eq=False)
class Cine:
    """What is to be tracked.

    Attributes:
        blank: The settings, as the problem of a frame without strokes.
        keys: The strokes of each painted frame.
        start: The labels of each frame that someone else has segmented.
        bodies: The labels to find, in the groups that are crossed out together.
        anchors: For each body, the painted frames whose strokes describe it. The other strokes only correct it.
    """

    blank: Problem
    frames: np.ndarray
    keys: Mapping[int, np.ndarray]
    start: Mapping[int, np.ndarray]
    bodies: Bodies
    anchors: Sequence[Sequence[int]]
    progress: Callable[[float], None] = field(repr=False)

    @property
    def labels(self) -> tuple[int, ...]:
        return tuple(sorted(label for body in self.bodies for label in body))

    @property
    def described(self) -> dict[int, np.ndarray]:
        """The strokes of the frames that are an anchor of some body."""
        return {t: self.keys[t] for t in sorted(set().union(*self.anchors))}

    @property
    def is_smooth(self) -> bool:
        return 2 * len(self.frames) >= DENSE

    @functools.cached_property
    def masks(self) -> dict[int, np.ndarray]:
        """The start, with any structure that its frame's strokes add to it."""
        return {
            t: corrected_copy(self.problem(t, self.described.get(t)), labels, self.bodies).labels
            for t, labels in self.start.items()
        }

    def problem(self, t: int, strokes: np.ndarray | None = None) -> Problem:
        return replace(self.blank, image=self.frames[t], strokes=self.blank.strokes if strokes is None else strokes)


def track(
    cine: Cine,
    source: Callable[[], Solved],
    key: tuple,
    corrected: Callable[[int], Corrected] | None = None,
    doubts: Callable[[np.ndarray], Iterable[Flag]] = lambda _: (),
) -> tuple[np.ndarray, list[Flag]]:
    """The labels [t, k, j, i] and what to check in them.

    `key` holds the source's settings, for the cache. A source that can make use of a frame's strokes gives its labels
    for that frame with `corrected`. A flag from `doubts` goes once its slice is painted, or its frame has a start.
    """
    blank, cache = cine.blank, cine.blank.cache
    # Corrections are not among these inputs, so a new one does not run the source again.
    key = *key, blank.spacing, blank.in_slices, blank.parameters, *map(tuple, (cine.bodies, cine.start, *cine.anchors))
    inputs = [cine.frames, *cine.described.values(), *cine.start.values()]
    labels, flags, run = remembered(cache, key, inputs, lambda: _collected(cine, source, doubts))
    labels = labels if cache is None else labels.copy()
    changes = {}
    for t in sorted({*cine.keys, *cine.start}):
        blank.on_step()
        before, problem = labels[t].copy(), cine.problem(t, cine.keys.get(t))
        if corrected is not None and t not in cine.start:
            solve = functools.partial(corrected, t)
        else:
            solve = functools.partial(corrected_copy, problem, cine.start.get(t, before), cine.bodies)
        after = remembered(cache, (run, t), [problem.strokes], solve)
        changes[t], labels[t] = (before, after.labels), after.labels
        flags = [*flags, *correction_flags(after, blank.parameters, t)]
    fade(blank, labels, changes, cine.keys, {*cine.start, *cine.described})
    seen = {(t, k) for t, each in cine.keys.items() for k in np.flatnonzero(each.any(axis=(1, 2))).tolist()}
    flags = [f for f in flags if f.slice is None or not (f.frame in cine.start or (f.frame, f.slice) in seen)]
    if empty := [t for t, frame in enumerate(labels) if not frame.any()]:
        wording = (
            f"Nothing was found in {len(empty)} of {len(labels)} frames, the first being frame {empty[0]}. "
            "If the object is there, paint it on that frame."
        )
        flags = [*flags, Flag("empty", wording, frame=empty[0])]
    return labels, flags


def _collected(
    cine: Cine, source: Callable[[], Solved], doubts: Callable[[np.ndarray], Iterable[Flag]]
) -> tuple[np.ndarray, list[Flag], object]:
    """The source's labels and flags, and a token that stands for this run of it."""
    labels = np.zeros(cine.frames.shape, np.min_scalar_type(max(cine.labels)))
    unsettled: set[int] = set()
    leaks: dict[int, int] = {}
    for t, patches in source():
        paint_labels(labels[t], patches)
        if t not in cine.start:  # There, the start takes the place of these labels.
            unsettled |= {t for patch in patches if not patch.converged}
            leaks = {patch.label: t for patch in patches if patch.guess} | leaks
    wording = (
        "The border{} has probably leaked in frame {}: much of it lies neither on an edge nor near an outside stroke. "
        "Paint outside strokes where it should end."
    )
    named = " of {object}" * (len(cine.labels) > 1)
    flags = [Flag("leak", wording.format(named, t), frame=t, label=label) for label, t in leaks.items()]
    if unsettled:
        where = f" in {len(unsettled)} of {len(labels)} frames"
        flags.append(unsettled_flag(cine.blank.parameters, where, min(unsettled)))
    return labels, [*flags, *doubts(labels)], object()
