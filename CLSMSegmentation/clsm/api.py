"""The public functions. Each checks its arguments, says where the expected region comes from, and runs the pipeline:

expected region and strokes → force and barriers → level set → result with flags
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .heart.priors import HeartPriors, as_priors
from .model.boxes import painted_values
from .model.cache import Cache
from .model.problem import Problem
from .model.slices import choose_mode_and_axis
from .parameters import Parameters
from .results import Labelling, Tracking
from .run import Watch, as_parameters, begin
from .segmentation import object_labels
from .solver.errors import InputError
from .structures import OUTSIDE
from .validation import as_frame_maps, as_frames, as_image, as_spacing, as_strokes


def segment_heart(
    image: ArrayLike,
    strokes: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    find: bool | None = None,
    mode: str = "auto",
    parameters: Parameters | None = None,
    priors: HeartPriors | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Labelling:
    """Find the right ventricle (1), the myocardium (2) and the left ventricle's cavity (3) in a stack or on one view.

    Args:
        strokes: A label map with those values, and 4 for outside.
        find: With True, a network finds all three structures in short-axis MRI, and strokes correct it. Its weights
            are for non-commercial use. With False, the strokes alone decide, on any image, and a structure that is
            painted nowhere is left out. None means True if there is no stroke.
        mode: "slices" and "auto" solve each slice in 2D. "3d" smooths the borders across slices too, which "auto"
            does as well if they lie no more than two pixel widths apart.
        priors: What is assumed about the heart.

    The other arguments are those of `segment`.
    """
    from .heart.stack import check_heart_values, look_for_heart, solve_heart  # Only now, as SciPy loads slowly.

    image, priors, watch = as_image(image), as_priors(priors), Watch(progress, cancel, on_warning)
    strokes = np.zeros(image.shape, np.uint8) if strokes is None else as_strokes(strokes, image.shape)
    check_heart_values(strokes)
    sizes, settings = as_spacing(spacing, image.ndim), priors.scaled(as_parameters(parameters))
    problem = Problem(image, strokes.astype(np.uint8, copy=False), sizes, settings, on_step=watch.check, cache=cache)
    chosen, across = choose_mode_and_axis(mode, axis, sizes, strokes)
    begin(watch, cache)
    finder = None
    if _finds(find, strokes.any()):
        finder, across = look_for_heart(problem, [image], across, axis is None, (strokes % OUTSIDE).any(), watch)
    return watch.flagged(solve_heart(problem, chosen, across, priors, finder, watch))


def track_heart(
    frames: ArrayLike,
    key_frames: Mapping[int, ArrayLike] | None = None,
    *,
    spacing: ArrayLike | None = None,
    find: bool | None = None,
    start: Mapping[int, ArrayLike] | None = None,
    parameters: Parameters | None = None,
    priors: HeartPriors | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Tracking:
    """Follow the right ventricle (1), the myocardium (2) and the left ventricle's cavity (3) through one heartbeat.

    Args:
        frames: [t, k, j, i], or [t, j, i] for one slice. The last frame is followed by the first.
        key_frames: The strokes of each painted frame by its index, as for `segment_heart`. They bind on their own
            frame, and what they change fades over the frames beside it.
        spacing: The voxel size in mm along one frame's axes.
        find: As for `segment_heart`. None means True if there is neither a stroke nor a start. With False, one frame
            needs full strokes or a start, and the motion carries it to the others.
        start: The labels of some frames by their index. They come back voxel for voxel, apart from what their strokes
            change, and guide the other frames.
        axis: The axis of one frame that runs across the slices.
        cache: With it, a new correction solves only its own frame and those beside it.

    The other arguments are those of `segment_heart`.
    """
    from .cine.runs import follow_heart
    from .heart.stack import check_heart_values, look_for_heart

    frames, priors, watch = as_frames(frames), as_priors(priors), Watch(progress, cancel, on_warning)
    keys, masks = as_frame_maps(key_frames, frames.shape, "key_frames"), as_frame_maps(start, frames.shape, "start")
    for maps in (keys, masks):
        for t, labels in maps.items():
            check_heart_values(labels, is_start=maps is masks)
            maps[t] = labels.astype(np.uint8, copy=False)
    given, settings = [*keys.values(), *masks.values()], priors.scaled(as_parameters(parameters))
    blank, across = _blank(frames, given, spacing, "slices", axis, settings, watch, cache)
    finder = None
    if _finds(find, bool(given)):
        some = [frames[t] for t in sorted({0, len(frames) * 2 // 5 or len(frames) - 1})]  # About rest and systole.
        can_do_without = any((labels % OUTSIDE).any() for labels in given)
        finder, across = look_for_heart(blank, some, across, axis is None, can_do_without, watch)
    elif not given:
        raise _nothing_to_track()
    return follow_heart(blank, frames, keys, masks, across, priors, finder, watch)


def track_labels(
    frames: ArrayLike,
    key_frames: Mapping[int, ArrayLike] | None = None,
    *,
    outside: int | Iterable[int] = (),
    spacing: ArrayLike | None = None,
    start: Mapping[int, ArrayLike] | None = None,
    parameters: Parameters | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Tracking:
    """Follow objects of any shape through a cycle: within thick slices, or in 3D if the slices are thin.

    Args:
        key_frames: The strokes of each painted frame by its index, as for `segment_labels`.
        outside: The stroke values that mark background.

    The other arguments are those of `track_heart`.
    """
    from .cine.runs import follow_objects

    frames, watch = as_frames(frames), Watch(progress, cancel, on_warning)
    keys, masks = as_frame_maps(key_frames, frames.shape, "key_frames"), as_frame_maps(start, frames.shape, "start")
    if not (given := [*keys.values(), *masks.values()]):
        raise _nothing_to_track()
    objects = object_labels(np.concatenate([painted_values(labels) for labels in given]), outside)
    if clash := {value for labels in masks.values() for value in np.unique(labels).tolist()} - {0, *objects}:
        raise InputError(f"The start holds the label {min(clash)}, which `outside` names too. Use another value there.")
    blank, across = _blank(frames, given, spacing, "auto", axis, as_parameters(parameters), watch, cache)
    return follow_objects(blank, frames, keys, masks, across, objects, watch)


def _finds(find: bool | None, anything_given: bool | np.bool_) -> bool:
    if find is not None and not isinstance(find, bool | np.bool_):
        raise InputError(f"find is {find!r}. Give True, False or None.")
    return bool(not anything_given if find is None else find)


def _nothing_to_track() -> InputError:
    return InputError(
        "There are no strokes on any frame, and no start. Paint one frame and give it, as in {0: strokes}."
    )


def _blank(
    frames: np.ndarray,
    given: list[np.ndarray],
    spacing: ArrayLike | None,
    mode: str,
    axis: int | None,
    parameters: Parameters,
    watch: Watch,
    cache: Cache | None,
) -> tuple[Problem, int]:
    """The problem of a frame without strokes, and the axis across its slices."""
    sizes, strokes = as_spacing(spacing, frames.ndim - 1), np.zeros(frames.shape[1:], np.uint8)
    mode, axis = choose_mode_and_axis(mode, axis, sizes, max(given, key=np.count_nonzero, default=strokes))
    begin(watch, cache)
    across = axis if mode == "slices" else None
    return Problem(frames[0], strokes, sizes, parameters, on_step=watch.check, across=across, cache=cache), axis
