"""Runs a plan with the function of `clsm` that fits it. It may be called from any thread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import clsm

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
    """Segment a volume, track a cine if `image` is [t, k, j, i], or correct the label map `start`."""
    options = options or Options()
    options.check(plan, cine=image.ndim == 4, refines=start is not None)
    outside = (plan.outside,) if plan.outside in plan.labels.values() else ()
    common: dict[str, Any] = {
        "spacing": spacing,
        "parameters": options.parameters,
        "progress": progress,
        "cancel": cancel,
    }
    level_set = None
    result: Any
    if start is not None:
        common |= {"axis": options.axis, "mode": options.mode, "on_warning": _ignore, "cache": cache}
        result = clsm.refine(image, start, plan.label_map(), outside=outside, **common)
    elif isinstance(options.parameters, clsm.GraphCutParameters):
        common |= {"axis": options.axis, "mode": options.mode}
        result = clsm.graph_cut_labels(image, plan.label_map(), outside=outside, **common)
    elif image.ndim == 4:
        common |= {"axis": options.axis, "on_warning": _ignore, "start": plan.masks, "cache": cache}
        key_frames = {frame: plan.label_map(frame) for frame in plan.frames}
        if plan.heart:
            result = clsm.track_heart(image, key_frames, find=plan.find, priors=options.priors, **common)
        else:
            result = clsm.track_labels(image, key_frames, outside=outside, **common)
    else:
        common |= {"axis": options.axis, "mode": options.mode, "on_warning": _ignore, "cache": cache}
        if plan.heart:
            result = clsm.segment_heart(image, plan.label_map(), find=plan.find, priors=options.priors, **common)
        elif len(plan.objects) > 1:
            result = clsm.segment_labels(image, plan.label_map(), outside=outside, **common)
        else:
            result = _segment_one(image, plan, common)
        level_set = (lambda _: result.level_set) if isinstance(result, clsm.Segmentation) else result.level_set

    dtype = np.min_scalar_type(max(plan.objects, default=0))
    if isinstance(result, clsm.Segmentation):
        labels = result.mask.view(np.uint8) if 1 in plan.objects else result.mask * dtype.type(*plan.objects)
    else:
        labels = result.labels
    flags = tuple(
        replace(flag, name=plan.objects[flag.label].name) if flag.label in plan.objects else flag
        for flag in getattr(result, "flags", ())
    )
    return Solution(
        labels.astype(dtype, copy=False),
        bool(getattr(result, "converged", True)),
        tuple(dict.fromkeys([*plan.notes, *(flag.message for flag in flags)])),
        int(getattr(result, "axis", 0)),
        tuple(map(int, getattr(result, "least_sure_slices", ()))),
        level_set,
        flags,
        getattr(result, "credit", ""),
    )


def _ignore(_: str) -> None:
    """The solution carries the flags, so they need not be raised as warnings too."""


def _segment_one(image: np.ndarray, plan: Plan, keywords: dict[str, Any]) -> clsm.Segmentation:
    def mask_of(strokes: Sequence[Stroke]) -> np.ndarray:
        mask = np.zeros(plan.shape, bool)  # Only the painted part of it takes memory.
        for stroke in strokes:
            mask.flat[stroke.voxels] = True
        return mask

    inside, outside = (mask_of(plan.strokes_of(label)) for label in (*plan.objects, plan.outside))
    return clsm.segment(image, inside, outside, initial=mask_of(plan.initial) if plan.initial else None, **keywords)
