"""The public functions that segment a whole cine from strokes on some of its frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..flags import Flag
from ..heart.plausibility import cycle_warnings, stack_warnings
from ..heart.priors import HeartPriors
from ..heart.segmentation import as_priors, as_stack, heart_labels, stack_spacing
from ..model.objects import Objects
from ..model.problem import Problem, paint_labels
from ..model.slices import choose_mode_and_axis
from ..parameters import Parameters
from ..results import Tracking, plane_of
from ..run import Watch, as_parameters
from ..segmentation import object_labels
from ..validation import as_spacing
from . import hearts
from .inputs import as_frames, as_key_frames
from .objects import Solved, track_objects


def track_heart(
    frames: ArrayLike,
    key_frames: Mapping[int, ArrayLike],
    *,
    spacing: ArrayLike | None = None,
    parameters: Parameters | None = None,
    priors: HeartPriors | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> Tracking:
    """Follow the right ventricle (1), the myocardium (2) and the left ventricle's cavity (3) through one heartbeat.

    Args:
        frames: Short-axis slices, [t, k, j, i] or [t, j, i]. The last frame is followed by the first.
        key_frames: The strokes of each painted frame by its index, as for `segment_heart`. They bind on their own
            frame. One frame needs full strokes; on the others, a dab that corrects the result is enough.
        spacing: The voxel size in mm along one frame's axes.
        axis: The axis of one frame that runs across the slices.

    The other arguments are those of `segment_heart`.
    """
    frames = as_frames(frames)
    keys = as_key_frames(key_frames, frames.shape)
    priors, objects = as_priors(priors), heart_labels(_values(keys))
    watch = Watch(progress, cancel, on_warning)
    blank, axis = _blank(frames, keys, spacing, "slices", axis, parameters, watch)
    sizes = stack_spacing(blank.spacing, axis)
    strokes = {t: as_stack(array, axis) for t, array in keys.items()}
    if blank.parameters.model == "edge":
        solved = track_objects(Objects(objects), blank, frames, keys, axis, watch.progress)
    else:
        stacks = frames[:, None] if frames.ndim == 3 else np.moveaxis(frames, axis + 1, 1)
        solved = hearts.track(replace(blank, spacing=sizes), stacks, strokes, objects, priors, watch.progress)
    result = _collect(solved, frames.shape, objects, axis, blank.parameters, watch)
    reached, painted = as_stack(result.labels.max(axis=0), axis), np.maximum.reduce(list(strokes.values()))
    for flag in (*stack_warnings(reached, painted, sizes, priors), *cycle_warnings(result.labels)):
        watch.warn(flag)
    return watch.flagged(result)


def track_labels(
    frames: ArrayLike,
    key_frames: Mapping[int, ArrayLike],
    *,
    outside: int | Iterable[int] = (),
    spacing: ArrayLike | None = None,
    parameters: Parameters | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> Tracking:
    """Follow objects of any shape through a cycle: within thick slices, or in 3D if the slices are thin.

    `key_frames` holds strokes as for `segment_labels`, and `outside` the values that mark background. The other
    arguments are those of `track_heart`.
    """
    frames = as_frames(frames)
    keys = as_key_frames(key_frames, frames.shape)
    model = Objects(object_labels(_values(keys), outside))
    watch = Watch(progress, cancel, on_warning)
    blank, axis = _blank(frames, keys, spacing, "auto", axis, parameters, watch)
    solved = track_objects(model, blank, frames, keys, axis, watch.progress)
    return _collect(solved, frames.shape, model.labels, axis, blank.parameters, watch)


def _values(keys: Mapping[int, np.ndarray]) -> np.ndarray:
    return np.concatenate([strokes[strokes != 0] for strokes in keys.values()])


def _blank(
    frames: np.ndarray,
    keys: Mapping[int, np.ndarray],
    spacing: ArrayLike | None,
    mode: str,
    axis: int | None,
    parameters: Parameters | None,
    watch: Watch,
) -> tuple[Problem, int]:
    """The problem of a frame without strokes, and the axis across its slices."""
    sizes = as_spacing(spacing, frames.ndim - 1)
    mode, axis = choose_mode_and_axis(mode, axis, sizes, max(keys.values(), key=np.count_nonzero))
    across = axis if mode == "slices" and frames.ndim == 4 else None
    strokes, parameters = np.zeros(frames.shape[1:], np.uint8), as_parameters(parameters)
    watch.check()
    return Problem(frames[0], strokes, sizes, parameters, on_step=watch.check, across=across), axis


def _collect(
    solved: Solved, shape: tuple[int, ...], objects: tuple[int, ...], axis: int, parameters: Parameters, watch: Watch
) -> Tracking:
    labels, unsettled = np.zeros(shape, np.min_scalar_type(max(objects))), set()
    for t, k, patches in solved:
        paint_labels(plane_of(labels[t], axis, k), patches)
        if not all(patch.converged for patch in patches.values()):
            unsettled.add(t)
    _warn(labels, len(unsettled), parameters, watch)
    watch.progress(1.0)
    return watch.flagged(Tracking(labels=labels, objects=objects, converged=not unsettled))


def _warn(labels: np.ndarray, unsettled: int, parameters: Parameters, watch: Watch) -> None:
    if unsettled:
        watch.warn(
            Flag(
                "unsettled",
                f"The contour was still moving after {parameters.max_steps} steps in {unsettled} of {len(labels)} "
                "frames. Raise max_steps, or add strokes where the border has no edge to rest on.",
            )
        )
    empty = [t for t, frame in enumerate(labels) if not frame.any()]
    if empty:
        watch.warn(
            Flag(
                "empty",
                f"Nothing was found in {len(empty)} of {len(labels)} frames, the first being frame {empty[0]}. "
                "If the object is there, paint it on that frame.",
                frame=empty[0],
            )
        )
