"""The public functions. Each checks its arguments, says where the expected region comes from, and runs the pipeline:

expected region and strokes → force and barriers → level set → result with flags
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .heart.priors import HeartPriors, as_priors
from .model.boxes import painted_values, painted_voxels
from .model.cache import Cache
from .model.loops import has_lasso
from .model.objects import Objects
from .model.problem import Problem
from .model.slices import choose_mode_and_axis
from .parameters import Parameters
from .refinement import correct
from .results import Labelling, Refinement, Segmentation, Tracking
from .run import Watch, as_parameters, begin, run
from .solver.errors import InputError
from .structures import OUTSIDE
from .validation import (
    as_frame_maps,
    as_frames,
    as_image,
    as_mask,
    as_spacing,
    as_start,
    as_strokes,
    as_values,
    check_no_overlap,
    object_labels,
)


def segment(
    image: ArrayLike,
    inside: ArrayLike | None,
    outside: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    mode: str = "auto",
    parameters: Parameters | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Segmentation:
    """Find one object that holds every `inside` voxel and no `outside` voxel.

    Args:
        image: Grey levels, [k, j, i] or [j, i], on any intensity scale.
        inside: A mask of the strokes that must end up inside. It may be None or empty if `initial` is given, or if
            `outside` is a lasso: a closed loop around the object on one slice.
        outside: A mask of the strokes that must end up outside.
        spacing: The voxel size in mm, in the order of the array's axes. The default is 1 mm.
        initial: A mask of the region within an initial contour. It binds nothing and need not agree with the strokes.
            If it lies on one slice of a volume, its outline is a lasso.
        mode: "slices" smooths the border only within each slice, and "3d" across slices too. Both fill in unpainted
            slices. "auto" takes slices if they lie more than two pixel widths apart.
        parameters: The model's settings.
        axis: The array axis across the slices. None takes the coarse axis, or else the one that was painted across.
        progress: Called with the share of the work done, from 0 to 1.
        cancel: Called now and then. If it returns true, the run raises `Cancelled`.
        on_warning: Called with the text of a warning, in place of raising a `SegmentationWarning`.
        cache: Keeps what makes the next run quicker.

    Raises:
        InputError: The input cannot be used. The message names the cause and the remedy.
    """
    image = as_image(image)
    sizes = as_spacing(spacing, image.ndim)
    inside, outside = as_mask(inside, image.shape, "inside"), as_mask(outside, image.shape, "outside")
    contour = None if initial is None else as_mask(initial, image.shape, "initial")
    strokes = np.zeros(image.shape, np.uint8)  # Only the painted part of it takes memory.
    own, other = (tuple(painted_voxels(mask).T) for mask in (inside, outside))
    if outside[own].any():
        check_no_overlap(inside, outside)
    strokes[own], strokes[other] = 1, 2
    problem = Problem(image, strokes, sizes, as_parameters(parameters), contour, lasso=True)
    known = inside if contour is None else inside | contour
    if not own[0].size and not known.any():
        _check_lasso(problem, "There are no inside strokes. Paint at least one, give an initial contour")
        known = outside
    chosen = choose_mode_and_axis(mode, axis, sizes, known)
    result = run(Objects((1,)), problem, *chosen, Watch(progress, cancel, on_warning), cache)
    return Segmentation(
        mask=result.labels.view(bool),
        level_set=functools.partial(result.level_set, 1),
        converged=result.converged,
        mode=result.mode,
        axis=result.axis,
        uncertainty=result.uncertainty,
        flags=result.flags,
        warnings=result.warnings,
    )


def segment_labels(
    image: ArrayLike,
    strokes: ArrayLike,
    *,
    outside: int | Iterable[int] = (),
    spacing: ArrayLike | None = None,
    mode: str = "auto",
    parameters: Parameters | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Labelling:
    """Find several objects that never overlap. Each one's strokes are outside for the others.

    Args:
        strokes: A label map on the image's grid, 0 where nothing is painted. Each value is an object.
        outside: The values that mark background and make no object. If they are all that is painted, they must be a
            lasso, and its object gets the lowest free value.

    The other arguments are those of `segment`.
    """
    image = as_image(image)
    sizes = as_spacing(spacing, image.ndim)
    strokes = as_strokes(strokes, image.shape)
    values, background = painted_values(strokes), as_values(outside)
    problem = Problem(image, strokes, sizes, as_parameters(parameters))
    if np.isin(values, background).all():
        _check_lasso(problem, "There are no inside strokes. Paint at least one, with a value that is not in `outside`")
        values = np.setdiff1d(np.arange(1, len(background) + 2), background)[:1]
    model = Objects(object_labels(values, background))
    problem = dataclasses.replace(problem, lasso=len(model.labels) == 1)
    chosen = choose_mode_and_axis(mode, axis, sizes, strokes)
    return run(model, problem, *chosen, Watch(progress, cancel, on_warning), cache)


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
    """Find the right ventricle (1), the myocardium (2) and the left ventricle's cavity (3).

    Args:
        strokes: A label map with those values, and 4 for outside.
        find: With True, a network finds all three structures in short-axis MRI, and strokes correct it. Its weights
            are for non-commercial use. With False, the strokes alone decide, on any image, and a structure that is
            painted nowhere is left out. None means True if there is no stroke.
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


def refine(
    image: ArrayLike,
    start: ArrayLike,
    strokes: ArrayLike | None,
    *,
    outside: int | Iterable[int] = (),
    spacing: ArrayLike | None = None,
    mode: str = "auto",
    parameters: Parameters | None = None,
    axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cache: Cache | None = None,
) -> Refinement:
    """Correct a segmentation where strokes disagree with it, and leave the rest exactly as it is.

    Args:
        start: Any label map on the image's grid. It is not changed.
        strokes: A label map, 0 where nothing is painted. A stroke's value is the label that it must get, and need not
            be in `start`.
        outside: The stroke values that stand for label 0.
        mode: With "slices" a correction stays on its slice, and with "3d" it spreads to the next ones. Islands and
            leaks go whole in both. With "slices", an outside stroke right through a label removes it from the slice.
            "auto" takes slices if they lie more than two pixel widths apart.
        parameters: `smoothness` and the solver's settings apply. The edge model and `push` do not, and give a warning.
        cache: Keeps each stroke's correction for the next run.

    The other arguments are those of `segment`.
    """
    image, watch = as_image(image), Watch(progress, cancel, on_warning)
    sizes, settings, start = as_spacing(spacing, image.ndim), as_parameters(parameters), as_start(start, image.shape)
    strokes = np.zeros(image.shape, np.uint8) if strokes is None else as_strokes(strokes, image.shape)
    begin(watch, cache)
    problem = Problem(image, strokes, sizes, settings, on_step=watch.check, cache=cache)
    return watch.flagged(correct(problem, start, as_values(outside), mode, axis, watch))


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
    """Follow the heart's three structures through one beat.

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
        some = [frames[t] for t in sorted({0, len(frames) * 2 // 5 or len(frames) - 1})]  # Near diastole and systole.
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


def _check_lasso(problem: Problem, fault: str) -> None:
    if problem.parameters.model == "edge":
        raise InputError(f"{fault}, or choose the region model for a lasso.")
    if not has_lasso(painted_voxels(problem.strokes), problem.image.shape):
        raise InputError(f"{fault}, or close the outside strokes to a loop around the object on one slice.")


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
