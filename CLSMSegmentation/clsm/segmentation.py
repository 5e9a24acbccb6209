"""The public functions that segment any object from strokes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from .model.boxes import painted_values, painted_voxels
from .model.cache import Cache
from .model.loops import has_lasso
from .model.objects import Objects
from .model.problem import Problem
from .model.slices import choose_mode_and_axis
from .parameters import Parameters
from .results import Labelling, Segmentation
from .run import Watch, as_parameters, run
from .solver.errors import InputError
from .validation import as_image, as_mask, as_spacing, as_strokes, as_values, check_no_overlap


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


def _check_lasso(problem: Problem, fault: str) -> None:
    if problem.parameters.model == "edge":
        raise InputError(f"{fault}, or choose the region model for a lasso.")
    if not has_lasso(painted_voxels(problem.strokes), problem.image.shape):
        raise InputError(f"{fault}, or close the outside strokes to a loop around the object on one slice.")


def object_labels(values: np.ndarray, outside: int | Iterable[int]) -> tuple[int, ...]:
    """The stroke values that make objects."""
    background = as_values(outside)
    labels = tuple(value for value in np.unique(values).tolist() if value != 0 and value not in background)
    if not labels:
        raise InputError(
            "There are no inside strokes. Paint at least one, with a value that is not named in `outside`."
        )
    return labels
