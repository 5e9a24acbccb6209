"""Hand a case to the function of `clsm` that fits it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.volume import Segment, Volume
from ..graph_cuts import GraphCutParameters, graph_cut_labels
from ..solver.errors import InputError
from . import terminal
from .case import Case


@dataclass(frozen=True)
class Result:
    """The labels on the image's grid, and the array axis that `least_sure_slices` count along."""

    labels: Volume
    converged: bool
    axis: int = 0
    least_sure_slices: tuple[int, ...] = ()


def solve(case: Case, on_warning: Callable[[str], None], progress: Callable[[float], None] | None = None) -> Result:
    for note in case.notes:
        on_warning(note)
    options: dict[str, Any] = {
        "spacing": case.grid.spacing,
        "axis": case.axis,
        "parameters": case.settings.parameters,
        "progress": progress,
        "cancel": terminal.interrupted.is_set,
    }
    if len(case.frames) > 1:
        labels, outcome = _track(case, {**options, "on_warning": on_warning})
    elif isinstance(case.settings.parameters, GraphCutParameters):
        labels, outcome = _cut(case, {**options, "mode": case.settings.mode})
    else:
        labels, outcome = _evolve(case, {**options, "mode": case.settings.mode, "on_warning": on_warning})
    voxels = labels.reshape(case.frames.shape).astype(np.min_scalar_type(max(case.roles.objects)), copy=False)
    segments = tuple(Segment(structure, label) for label, structure in case.roles.objects.items())
    return Result(
        Volume(voxels, case.grid, segments),
        bool(outcome.converged),
        int(getattr(outcome, "axis", 0)),
        tuple(map(int, getattr(outcome, "least_sure_slices", ()))),
    )


def _outside(case: Case) -> tuple[int, ...]:
    return (case.roles.outside,) if case.roles.outside in case.roles.labels.values() else ()


def _evolve(case: Case, options: dict[str, Any]) -> tuple[np.ndarray, Any]:
    from .. import segment, segment_heart, segment_labels

    image, strokes, roles = case.frames[0], case.key_frames[0], case.roles
    if roles.heart:
        labelling = segment_heart(image, strokes, **options)
    elif len(roles.objects) > 1:
        labelling = segment_labels(image, strokes, outside=_outside(case), **options)
    else:
        (label,) = roles.objects
        one = segment(image, strokes == label, strokes == roles.outside, initial=case.initial, **options)
        return one.mask * strokes.dtype.type(label), one
    return labelling.labels, labelling


def _cut(case: Case, options: dict[str, Any]) -> tuple[np.ndarray, Any]:
    if case.initial is not None:
        raise InputError("A graph cut has no initial contour. Leave it out, or use --method level-set.")
    cut = graph_cut_labels(case.frames[0], case.key_frames[0], outside=_outside(case), **options)
    return cut.labels, cut


def _track(case: Case, options: dict[str, Any]) -> tuple[np.ndarray, Any]:
    from .. import track_heart, track_labels

    if (
        case.initial is not None
        or case.settings.mode != "auto"
        or isinstance(options["parameters"], GraphCutParameters)
    ):
        raise InputError(
            "A cine is tracked with the level set, from strokes alone. Leave out --initial, --mode and --method."
        )
    if case.roles.heart:
        tracking = track_heart(case.frames, case.key_frames, **options)
    else:
        tracking = track_labels(case.frames, case.key_frames, outside=_outside(case), **options)
    return tracking.labels, tracking
