"""Sets the tracker up for a heart or for objects. The arrays here have the caller's order of axes."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..correction.expected import Bodies
from ..flags import Flag
from ..heart import doubts
from ..heart.found import Finder
from ..heart.priors import HeartPriors
from ..heart.stack import heart_labels
from ..heart.strokes import VENTRICLES
from ..model.slices import Slicing
from ..network.search import STRUCTURES
from ..network.unet import CREDIT
from ..parameters import Parameters
from ..results import Tracking
from ..run import Run
from .anchors import anchors_of
from .found import FoundBeat
from .hearts import carried_heart
from .objects import carried_objects
from .tracking import Cine, track

Maps = Mapping[int, np.ndarray]


def follow_heart(
    run: Run,
    slicing: Slicing,
    frames: np.ndarray,
    keys: Maps,
    start: Maps,
    parameters: Parameters,
    priors: HeartPriors,
    find: Finder | None,
) -> Tracking:
    wanted = STRUCTURES if find else heart_labels(*keys.values(), *start.values())
    bodies = [body for each in VENTRICLES if (body := tuple(label for label in each if label in wanted))]
    cine = _cine(run, slicing, frames, keys, start, parameters, bodies)
    if find:
        beat = FoundBeat(cine := replace(cine, anchors=[[] for _ in bodies]), find, priors)
        labels, flags = track(cine, beat.solved, (find, priors), beat.corrected, beat.doubts)
    elif parameters.model == "edge":
        labels, flags = track(cine, functools.partial(carried_objects, cine), (carried_objects,))
    else:
        labels, flags = track(cine, functools.partial(carried_heart, cine, priors), (priors,))
    flags = [*doubts.of_image(cine.frames[0], labels[0]), *flags]
    if not find and not start:
        flags += doubts.of_ends(labels.max(axis=0), np.maximum.reduce(list(cine.keys.values())))
    flags = doubts.with_those_of_labels(flags, labels, cine.blank.spacing, priors)
    return replace(_result(run, slicing, cine, labels, flags), credit=CREDIT if find else "")


def follow_objects(
    run: Run,
    slicing: Slicing,
    frames: np.ndarray,
    keys: Maps,
    start: Maps,
    parameters: Parameters,
    objects: Sequence[int],
) -> Tracking:
    cine = _cine(run, slicing, frames, keys, start, parameters, [(label,) for label in objects])
    return _result(run, slicing, cine, *track(cine, functools.partial(carried_objects, cine), (carried_objects,)))


def _cine(
    run: Run, slicing: Slicing, frames: np.ndarray, keys: Maps, start: Maps, parameters: Parameters, bodies: Bodies
) -> Cine:
    keys, start = ({t: slicing.stacked(each) for t, each in maps.items()} for maps in (keys, start))
    blank = run.problem(slicing, frames[0], np.zeros(frames.shape[1:], np.uint8), parameters)
    # Beside labels that someone else has made, strokes are corrections, unless they add a structure.
    anchors = [
        [] if any(np.isin(labels, body).any() for labels in start.values()) else anchors_of(body[0], keys)
        for body in bodies
    ]
    return Cine(blank, slicing.stacked(frames), keys, start, bodies, anchors, run.progress)


def _result(run: Run, slicing: Slicing, cine: Cine, labels: np.ndarray, flags: list[Flag]) -> Tracking:
    for flag in flags:
        run.warn(replace(flag, axis=slicing.axis))
    converged = all(flag.code != "unsettled" for flag in flags)
    return run.ended(Tracking(labels=slicing.restored(labels), objects=cine.labels, converged=converged))
