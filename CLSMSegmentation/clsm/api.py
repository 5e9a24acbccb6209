"""The public functions. Each checks its arguments, says where the expected region comes from, and runs the pipeline:

expected region and strokes → force and barriers → level set → result with flags
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .correction.expected import bend, wishes
from .flags import Flag
from .heart.priors import HeartPriors, as_priors
from .model.boxes import painted_values, painted_voxels
from .model.cache import Cache
from .model.loops import has_lasso
from .model.objects import solve_objects
from .model.slices import Slicing, choose_slicing
from .parameters import Parameters, as_parameters
from .results import Labelling, Refinement, Segmentation, Tracking
from .run import Run, correction_flags, labelling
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
    image, run = as_image(image), Run(progress, cancel, on_warning, cache)
    sizes, settings = as_spacing(spacing, image.ndim), as_parameters(parameters)
    inside, outside = as_mask(inside, image.shape, "inside"), as_mask(outside, image.shape, "outside")
    expected = {} if initial is None else {1: as_mask(initial, image.shape, "initial")}
    strokes = np.zeros(image.shape, np.uint8)  # Only the painted part of it takes memory.
    own, other = (tuple(painted_voxels(mask).T) for mask in (inside, outside))
    if outside[own].any():
        check_no_overlap(inside, outside)
    strokes[own], strokes[other] = 1, 2
    known = inside | expected[1] if expected else inside
    if not own[0].size and not known.any():
        _check_lasso(strokes, settings, "There are no inside strokes. Paint at least one, give an initial contour")
        known = outside
    result = _objects(run, choose_slicing(mode, axis, sizes, known), image, strokes, settings, (1,), expected)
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
    image, run = as_image(image), Run(progress, cancel, on_warning, cache)
    sizes, settings, strokes = (
        as_spacing(spacing, image.ndim),
        as_parameters(parameters),
        as_strokes(strokes, image.shape),
    )
    values, background = painted_values(strokes), as_values(outside)
    if np.isin(values, background).all():
        fault = "There are no inside strokes. Paint at least one, with a value that is not in `outside`"
        _check_lasso(strokes, settings, fault)
        values = np.setdiff1d(np.arange(1, len(background) + 2), background)[:1]
    slicing = choose_slicing(mode, axis, sizes, strokes)
    return _objects(run, slicing, image, strokes, settings, object_labels(values, background), {})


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
            painted nowhere is left out. None means True if there is no stroke. If no heart is recognised, heart
            strokes alone decide, with a flag.
        priors: What is assumed about the heart.

    The other arguments are those of `segment`.
    """
    from .heart.stack import check_heart_values, look_for_heart, solve_heart  # Only now, as SciPy loads slowly.

    image, priors, run = as_image(image), as_priors(priors), Run(progress, cancel, on_warning, cache)
    strokes = np.zeros(image.shape, np.uint8) if strokes is None else as_strokes(strokes, image.shape)
    check_heart_values(strokes)
    slicing = choose_slicing(mode, axis, as_spacing(spacing, image.ndim), strokes)
    slicing, settings, finder = replace(slicing, first=slicing.axis), priors.scaled(as_parameters(parameters)), None
    if _finds(find, strokes.any()):
        finder, slicing = look_for_heart(run, slicing, [image], settings, axis is None, (strokes % OUTSIDE).any())
    problem = run.problem(slicing, image, strokes.astype(np.uint8, copy=False), settings)
    return run.ended(solve_heart(run, slicing, problem, priors, finder))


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
    image, run = as_image(image), Run(progress, cancel, on_warning, cache)
    sizes, settings, start = as_spacing(spacing, image.ndim), as_parameters(parameters), as_start(start, image.shape)
    strokes = np.zeros(image.shape, np.uint8) if strokes is None else as_strokes(strokes, image.shape)
    for name, usual in (("model", "region"), ("push", 0)):
        if (value := getattr(settings, name)) != usual:
            run.warn(Flag("ignored", f"A correction does not use {name}={value!r}. Set {name} to {usual!r}."))
    # Strokes choose the axis only if slices were asked for, which spares a large volume the search.
    slicing = choose_slicing(mode, axis, sizes, strokes if mode == "slices" else strokes[(slice(2),) * image.ndim])
    problem = run.problem(slicing, image, strokes, settings)
    painted, wanted = wishes(problem.strokes, as_values(outside), invert=True)
    most = int(wanted.max(initial=0))
    labels = start.astype(start.dtype if most <= np.iinfo(start.dtype).max else np.min_scalar_type(most), order="C")
    corrected = bend(problem, slicing.stacked(labels), painted, wanted, progress=run.progress)
    for flag in correction_flags(corrected, settings):
        run.warn(flag)
    return run.ended(Refinement(labels=labels, converged=corrected.converged))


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

    frames, priors, run = as_frames(frames), as_priors(priors), Run(progress, cancel, on_warning, cache)
    keys, masks = as_frame_maps(key_frames, frames.shape, "key_frames"), as_frame_maps(start, frames.shape, "start")
    for maps in (keys, masks):
        for t, labels in maps.items():
            check_heart_values(labels, is_start=maps is masks)
            maps[t] = labels.astype(np.uint8, copy=False)
    given, settings = [*keys.values(), *masks.values()], priors.scaled(as_parameters(parameters))
    slicing, finder = _slicing_of(frames, given, spacing, "slices", axis), None
    if _finds(find, bool(given)):
        some = [frames[t] for t in sorted({0, len(frames) * 2 // 5 or len(frames) - 1})]  # Near diastole and systole.
        can_do_without = any((labels % OUTSIDE).any() for labels in given)
        finder, slicing = look_for_heart(run, slicing, some, settings, axis is None, can_do_without)
    elif not given:
        raise _nothing_to_track()
    return follow_heart(run, slicing, frames, keys, masks, settings, priors, finder)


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

    frames, run = as_frames(frames), Run(progress, cancel, on_warning, cache)
    keys, masks = as_frame_maps(key_frames, frames.shape, "key_frames"), as_frame_maps(start, frames.shape, "start")
    if not (given := [*keys.values(), *masks.values()]):
        raise _nothing_to_track()
    objects = object_labels(np.concatenate([painted_values(labels) for labels in given]), outside)
    if clash := {value for labels in masks.values() for value in np.unique(labels).tolist()} - {0, *objects}:
        raise InputError(f"The start holds the label {min(clash)}, which `outside` names too. Use another value there.")
    slicing = _slicing_of(frames, given, spacing, "auto", axis)
    return follow_objects(
        run, replace(slicing, first=slicing.axis), frames, keys, masks, as_parameters(parameters), objects
    )


def _objects(
    run: Run,
    slicing: Slicing,
    image: np.ndarray,
    strokes: np.ndarray,
    parameters: Parameters,
    objects: tuple[int, ...],
    expected: Mapping[int, np.ndarray],
) -> Labelling:
    """The general model on checked input."""
    regions = {label: slicing.stacked(region) for label, region in expected.items()}
    problem = run.problem(slicing, image, strokes, parameters, expected=regions, lasso=len(objects) == 1)
    patches = solve_objects(replace(problem, on_step=run.creeping()), objects)
    return run.ended(labelling(run, slicing, problem, objects, patches))


def _check_lasso(strokes: np.ndarray, parameters: Parameters, fault: str) -> None:
    if parameters.model == "edge":
        raise InputError(f"{fault}, or choose the region model for a lasso.")
    volume = strokes if strokes.ndim == 3 else strokes[None]
    if not has_lasso(painted_voxels(volume), volume.shape):
        raise InputError(f"{fault}, or close the outside strokes to a loop around the object on one slice.")


def _finds(find: bool | None, anything_given: bool | np.bool_) -> bool:
    if find is not None and not isinstance(find, bool | np.bool_):
        raise InputError(f"find is {find!r}. Give True, False or None.")
    return bool(not anything_given if find is None else find)


def _nothing_to_track() -> InputError:
    return InputError(
        "There are no strokes on any frame, and no start. Paint one frame and give it, as in {0: strokes}."
    )


def _slicing_of(
    frames: np.ndarray, given: list[np.ndarray], spacing: ArrayLike | None, mode: str, axis: int | None
) -> Slicing:
    """The fullest of the `given` label maps shows across which axis the user has painted."""
    fullest = max(given, key=np.count_nonzero, default=np.zeros(frames.shape[1:], np.uint8))
    return choose_slicing(mode, axis, as_spacing(spacing, frames.ndim - 1), fullest)
