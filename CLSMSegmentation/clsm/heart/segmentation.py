"""The public function that segments a heart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..model.boxes import painted_values
from ..model.cache import Cache
from ..model.objects import Objects
from ..model.problem import Problem
from ..model.slices import choose_mode_and_axis
from ..parameters import Parameters
from ..results import Labelling, Pieces
from ..run import Watch, as_parameters, begin, finish, run
from ..solver.errors import InputError
from ..structures import OUTSIDE
from ..validation import as_image, as_spacing, as_strokes
from .model import solve_heart
from .outlines import slices_to_strokes
from .plausibility import stack_warnings
from .priors import HeartPriors
from .volume import smoothed_across


def segment_heart(
    image: ArrayLike,
    strokes: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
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
        strokes: A label map with those values, and 4 for outside. A structure that is painted nowhere is left out.
        mode: "slices" and "auto" solve each slice in 2D. "3d" then smooths the result across slices, which "auto"
            does as well if they lie no more than two pixel widths apart.
        priors: What is assumed about the heart.

    The other arguments are those of `segment`.
    """
    image = as_image(image)
    sizes = as_spacing(spacing, image.ndim)
    strokes = as_strokes(strokes, image.shape)
    parameters, priors = as_parameters(parameters), as_priors(priors)
    chosen, across = choose_mode_and_axis(mode, axis, sizes, strokes)
    labels = heart_labels(painted_values(strokes))
    watch = Watch(progress, cancel, on_warning)
    problem = Problem(image, strokes, sizes, parameters, on_step=watch.check)
    stack = replace(
        problem, image=as_stack(image, across), strokes=as_stack(strokes, across), spacing=stack_spacing(sizes, across)
    )
    if parameters.model == "edge":
        result = run(Objects(labels), problem, chosen, across, watch, cache)
    else:
        begin(watch, cache)
        in_slices, weight = solve_heart(stack, labels, priors, cache, watch.progress)
        pieces: Pieces = {k if image.ndim == 3 else None: patches for k, patches in in_slices.items()}
        if chosen == "3d":
            pieces = {None: smoothed_across(problem, in_slices, across, priors)}
        reach = dict(enumerate(slices_to_strokes(weight).tolist()))
        result = finish(pieces, labels, problem, chosen, across, reach, watch)
    for flag in stack_warnings(as_stack(result.labels, across), stack.strokes, stack.spacing, priors):
        watch.warn(flag)
    return watch.flagged(result)


def heart_labels(values: np.ndarray) -> tuple[int, ...]:
    """The structures that strokes with these values ask for."""
    found = [value for value in np.unique(values).tolist() if value != 0]
    if found and found[-1] > OUTSIDE:
        raise InputError(
            f"The strokes hold the value {found[-1]}. For a heart use 1 (right ventricle), 2 (myocardium), "
            "3 (left ventricle) and 4 (outside), or call segment_labels."
        )
    labels = tuple(value for value in found if value != OUTSIDE)
    if not labels:
        raise InputError("There are no heart strokes. Paint 1 (right ventricle), 2 (myocardium) or 3 (left ventricle).")
    return labels


def as_priors(priors: HeartPriors | None) -> HeartPriors:
    if priors is not None and not isinstance(priors, HeartPriors):
        raise InputError(f"priors is {priors!r}. Give a clsm.HeartPriors, as in HeartPriors(convex_cavity=False).")
    return priors or HeartPriors()


def as_stack(array: np.ndarray, axis: int) -> np.ndarray:
    """A view [k, j, i] with the slices across `axis` first. A 2D array is one slice."""
    return array[None] if array.ndim == 2 else np.moveaxis(array, axis, 0)


def stack_spacing(spacing: tuple[float, ...], axis: int) -> tuple[float, ...]:
    """The spacing of that view."""
    return (1.0, *spacing) if len(spacing) == 2 else (spacing[axis], *spacing[:axis], *spacing[axis + 1 :])
