"""Runs a plan with the function of `clsm` that fits it. It may be called from any thread."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import clsm

from ..model.cache import Cache, remembered
from ..solver.errors import InputError
from .plan import Plan
from .roles import Stroke


@dataclass(frozen=True)
class Options:
    """`axis` lies across the slices: 0 for K, 1 for J and 2 for I. The parameters' type picks the method."""

    mode: str = "auto"
    axis: int | None = None
    parameters: clsm.Parameters | clsm.GraphCutParameters = field(default_factory=clsm.Parameters)
    priors: clsm.HeartPriors = field(default_factory=clsm.HeartPriors)

    def check(self, plan: Plan, *, cine: bool = False, refines: bool = False) -> None:
        """Refuse what the method cannot do. `solve` does so too."""
        is_cut = isinstance(self.parameters, clsm.GraphCutParameters)
        if is_cut and (cine or refines):
            raise InputError(
                f"Graph cuts cannot {'track a cine' if cine else 'refine a segmentation'}. Choose the level set."
            )
        if is_cut and plan.find:
            raise InputError("Graph cuts cannot find a heart. Choose the level set, or paint strokes.")
        if plan.masks and not cine:
            raise InputError("Labels to start from serve only a cine. To correct one image's labels, use refine.")
        is_lasso = not (refines or plan.heart or plan.initial or set(plan.labels.values()) - {plan.outside})
        if is_lasso and not plan.masks and (is_cut or cine):
            raise InputError("A lasso serves only the level set, on one volume. Paint inside the object too.")
        if plan.initial and (is_cut or cine):
            raise InputError("An initial contour serves only the level set, for one object on one frame. Leave it out.")

    def convention(self, plan: Plan) -> str:
        """How papillary muscles count in the plan's heart. Graph cuts and the edge model know no anatomy."""
        if not isinstance(self.parameters, clsm.Parameters) or self.parameters.model == "edge":
            return "Papillary muscles and trabeculae follow the edges."
        return "Papillary muscles and trabeculae follow the start." if plan.masks else self.priors.convention


@dataclass(frozen=True, eq=False)
class Solution:
    """What a run found.

    Attributes:
        labels: Those of the plan's objects, in the image's shape.
        warnings: The plan's notes and the solver's warnings, as sentences for the user.
        axis: The array axis that `least_sure_slices` count along. The worst slice is first.
        level_set: Gives one object's level set, if the method has one.
        flags: The solver's, with the objects' names.
        credit: That of the network's weights, if the run used them.
    """

    labels: np.ndarray
    converged: bool
    warnings: tuple[str, ...]
    axis: int = 0
    least_sure_slices: tuple[int, ...] = ()
    level_set: Callable[[int], np.ndarray] | None = None
    flags: tuple[clsm.Flag, ...] = ()
    credit: str = ""


def solve(
    image: np.ndarray,
    plan: Plan,
    spacing: ArrayLike | None = None,
    options: Options | None = None,
    *,
    start: np.ndarray | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    cache: clsm.Cache | None = None,
) -> Solution:
    """Segment a volume, or track a cine if `image` is [t, k, j, i].

    With a `start` of the image's shape, `refine` corrects that instead. In a cine, only the painted frames then change.
    """
    options = options or Options()
    options.check(plan, cine=image.ndim == 4 and start is None, refines=start is not None)
    if start is not None and image.ndim == 4:
        correct = functools.partial(solve, spacing=spacing, options=options, progress=progress, cancel=cancel)
        return _correct_frames(image, plan, start, correct, cache, (repr(spacing), options, plan.outside))
    outside = (plan.outside,) if plan.outside in plan.labels.values() else ()
    shared: dict[str, Any] = {"spacing": spacing, "parameters": options.parameters, "axis": options.axis}
    shared |= {"progress": progress, "cancel": cancel} | ({} if image.ndim == 4 else {"mode": options.mode})
    if isinstance(options.parameters, clsm.GraphCutParameters):
        cut = clsm.graph_cut_labels(image, plan.label_map(), outside=outside, **shared)
        return Solution(_typed(cut.labels, plan), cut.converged, plan.notes, cut.axis)
    shared |= {"cache": cache, "on_warning": lambda _: None}  # The solution carries the flags.
    heart: dict[str, Any] = {"find": plan.find, "priors": options.priors}
    result: clsm.Refinement | clsm.Tracking | clsm.Labelling | clsm.Segmentation
    if start is not None:
        result = clsm.refine(image, start, plan.label_map(), outside=outside, **shared)
    elif image.ndim == 4:
        shared |= {"key_frames": {frame: plan.label_map(frame) for frame in plan.frames}, "start": plan.masks}
        result = (
            clsm.track_heart(image, **heart, **shared)
            if plan.heart
            else clsm.track_labels(image, outside=outside, **shared)
        )
    elif plan.heart:
        result = clsm.segment_heart(image, plan.label_map(), **heart, **shared)
    elif len(plan.objects) > 1:
        result = clsm.segment_labels(image, plan.label_map(), outside=outside, **shared)
    else:
        result = _segment_one(image, plan, shared)
    return _solution_of(result, plan)


def _solution_of(result: Any, plan: Plan) -> Solution:
    names = {label: structure.name for label, structure in plan.objects.items()}
    flags = tuple(replace(flag, name=names.get(flag.label, "")) for flag in result.flags)
    is_mask = isinstance(result, clsm.Segmentation)
    labels = _typed(result.mask.view(np.uint8) if is_mask else result.labels, plan)
    if is_mask and 1 not in names:
        labels = labels * labels.dtype.type(min(names))
    level_set = (lambda _: result.level_set) if is_mask else getattr(result, "level_set", None)
    warnings = tuple(dict.fromkeys([*plan.notes, *(flag.message for flag in flags)]))
    axis, slices = (result.axis, result.least_sure_slices) if level_set else (0, ())
    return Solution(labels, result.converged, warnings, axis, slices, level_set, flags, result.credit)


def _typed(labels: np.ndarray, plan: Plan) -> np.ndarray:
    return labels.astype(np.min_scalar_type(max(plan.objects, default=0)), copy=False)


def _correct_frames(
    frames: np.ndarray, plan: Plan, start: np.ndarray, correct: Callable[..., Solution], cache: Cache | None, key: tuple
) -> Solution:
    """Each painted frame is corrected by its own strokes. The others stay as they are."""
    labels, flags = _typed(start, plan).copy(), []
    if cache:
        cache.begin_run()
    for t in plan.frames:
        own = plan.on_frame(t)
        run = functools.partial(correct, frames[t], own, start=start[t])
        found = remembered(cache, (*key, *plan.objects.items()), [own.label_map(), start[t], frames[t]], run)
        labels[t] = found.labels
        flags += [replace(flag, frame=t if len(frames) > 1 else None) for flag in found.flags]
    warnings = tuple(dict.fromkeys([*plan.notes, *(flag.message for flag in flags)]))
    return Solution(labels, all(flag.code != "unsettled" for flag in flags), warnings, flags=tuple(flags))


def _segment_one(image: np.ndarray, plan: Plan, keywords: dict[str, Any]) -> clsm.Segmentation:
    def mask_of(strokes: Sequence[Stroke]) -> np.ndarray:
        mask = np.zeros(plan.shape, bool)  # Only the painted part of it takes memory.
        for stroke in strokes:
            mask.flat[stroke.voxels] = True
        return mask

    inside, outside = (mask_of(plan.strokes_of(label)) for label in (*plan.objects, plan.outside))
    return clsm.segment(image, inside, outside, initial=mask_of(plan.initial) if plan.initial else None, **keywords)
