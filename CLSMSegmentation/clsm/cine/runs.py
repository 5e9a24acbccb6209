"""Sets the tracker up for a heart or for objects. The arrays here have the caller's order of axes."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..heart import doubts
from ..heart.found import Finder
from ..heart.priors import HeartPriors
from ..heart.stack import as_stack, heart_labels, stack_spacing
from ..heart.strokes import VENTRICLES
from ..model.problem import Problem
from ..network.search import STRUCTURES
from ..network.unet import CREDIT
from ..results import Tracking
from ..run import Watch
from .anchors import anchors_of
from .found import FoundBeat
from .hearts import carried_heart
from .objects import carried_objects
from .tracking import Cine, track

Maps = Mapping[int, np.ndarray]


def follow_heart(
    blank: Problem,
    frames: np.ndarray,
    keys: Maps,
    start: Maps,
    axis: int,
    priors: HeartPriors,
    find: Finder | None,
    watch: Watch,
) -> Tracking:
    """`blank` is the problem of a frame without strokes."""
    wanted = STRUCTURES if find else heart_labels(*keys.values(), *start.values())
    bodies = [body for each in VENTRICLES if (body := tuple(label for label in each if label in wanted))]
    cine = _cine(replace(blank, across=axis), frames, keys, start, axis, bodies, watch)
    if find:
        beat = FoundBeat(cine := replace(cine, anchors=[[] for _ in bodies]), find, priors)
        labels, flags = track(cine, beat.solved, (find, priors), beat.corrected, beat.doubts)
    elif blank.parameters.model == "edge":
        labels, flags = track(cine, functools.partial(carried_objects, cine), (carried_objects, axis))
    else:
        labels, flags = track(cine, functools.partial(carried_heart, cine, priors), (priors, axis))
    flags = [*doubts.of_image(cine.frames[0], labels[0]), *flags]
    if not find and not start:
        painted = np.maximum.reduce(list(cine.keys.values()))
        flags = [*flags, *doubts.of_ends(labels.max(axis=0), painted)]
    flags = doubts.with_those_of_labels(flags, labels, cine.blank.spacing, priors)
    return replace(_result(cine, labels, flags, frames.ndim, axis, watch), credit=CREDIT if find else "")


def follow_objects(
    blank: Problem, frames: np.ndarray, keys: Maps, start: Maps, axis: int, objects: Sequence[int], watch: Watch
) -> Tracking:
    cine = _cine(blank, frames, keys, start, axis, [(label,) for label in objects], watch)
    labels, flags = track(cine, functools.partial(carried_objects, cine), (carried_objects, axis))
    return _result(cine, labels, flags, frames.ndim, axis, watch)


def _cine(
    blank: Problem, frames: np.ndarray, keys: Maps, start: Maps, axis: int, bodies: list[tuple[int, ...]], watch: Watch
) -> Cine:
    """The `Cine`, with the slices first in each frame, and its anchors."""
    stacks = frames[:, None] if frames.ndim == 3 else np.moveaxis(frames, axis + 1, 1)
    keys, start = ({t: as_stack(each, axis) for t, each in maps.items()} for maps in (keys, start))
    across = None if blank.across is None and frames.ndim == 4 else 0
    strokes, spacing = np.zeros(stacks.shape[1:], np.uint8), stack_spacing(blank.spacing, axis)
    blank = replace(blank, image=stacks[0], strokes=strokes, spacing=spacing, across=across)
    # Beside labels that someone else has made, strokes are corrections, unless they add a structure.
    anchors = [
        [] if any(np.isin(labels, body).any() for labels in start.values()) else anchors_of(body[0], keys)
        for body in bodies
    ]
    return Cine(blank, stacks, keys, start, bodies, anchors, watch.progress)


def _result(cine: Cine, labels: np.ndarray, flags: list[Flag], ndim: int, axis: int, watch: Watch) -> Tracking:
    for flag in flags:
        watch.warn(replace(flag, axis=axis))
    watch.progress(1.0)
    labels = labels[:, 0] if ndim == 3 else np.ascontiguousarray(np.moveaxis(labels, 1, axis + 1))
    converged = all(flag.code != "unsettled" for flag in flags)
    return watch.flagged(Tracking(labels=labels, objects=cine.labels, converged=converged))
