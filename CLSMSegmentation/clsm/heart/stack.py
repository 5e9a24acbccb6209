"""A heart in one image or stack: the expected heart from the network or from the strokes, and then the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..model.objects import Objects
from ..model.problem import Problem
from ..model.slices import THICK, Mode
from ..network.search import STRUCTURES
from ..network.unet import CREDIT
from ..results import Labelling
from ..run import Watch, finish, run
from ..solver.errors import InputError
from ..structures import OUTSIDE
from . import doubts
from .borders import Expected, solve_stack
from .found import FAMILIAR, NOT_RECOGNISED, Finder
from .painted import trace_heart, working_box
from .priors import HeartPriors


def solve_heart(
    problem: Problem, mode: Mode, axis: int, priors: HeartPriors, find: Finder | None, watch: Watch
) -> Labelling:
    """`problem` has the caller's order of axes, and the slices lie across `axis`."""
    image, strokes = as_stack(problem.image, axis), as_stack(problem.strokes, axis)
    stack = replace(problem, image=image, strokes=strokes, spacing=stack_spacing(problem.spacing, axis))
    labels, unsure = STRUCTURES if find else heart_labels(strokes), None
    if problem.parameters.model == "edge":
        result = run(Objects(labels), problem, mode, axis, watch, problem.cache)
    else:
        expected, painted = _found(stack, find) if find else _traced(stack, priors)
        pieces = solve_stack(stack, expected, labels, priors, watch.progress, axis if mode == "3d" else None)
        pieces = {None: pieces[0]} if problem.image.ndim == 2 else pieces
        result = finish(pieces, labels, problem, mode, axis, {}, watch)
        unsure = doubts.undecided(expected) if find else None
        result = replace(result, uncertainty=doubts.uncertainty(as_stack(result.labels, axis), painted, unsure))
    found = as_stack(result.labels, axis)
    flags = [*doubts.of_image(image, found), *(() if find else doubts.of_ends(found, strokes))]
    if unsure is not None:
        flags += [flag for flag in doubts.of_base(unsure, found, found) if not painted[flag.slice]]
    for flag in doubts.with_those_of_labels(flags, found, stack.spacing, priors):
        watch.warn(replace(flag, axis=axis))
    return replace(result, credit=CREDIT if find else "")


def _found(stack: Problem, find: Finder) -> tuple[Expected, np.ndarray]:
    """The heart that the network expects, and the slices that have strokes."""
    image, strokes, cache = stack.image, stack.strokes, stack.cache
    odds = cache.remember(find, [image], lambda: find.odds(image)) if cache else find.odds(image)
    expected = find.expected(image, odds)
    if strokes.any():
        stack.on_step()
        expected = find.informed(expected, find.odds(image, strokes=strokes), strokes)
    return expected, strokes.max(axis=(1, 2)) > 0


def _traced(stack: Problem, priors: HeartPriors) -> tuple[Expected, np.ndarray]:
    """The heart that is traced around the strokes, and the slices that they describe."""
    spacing = tuple(h / priors.size for h in stack.spacing)
    box = working_box(stack.strokes, spacing)
    crop = (slice(None), *box)
    traced, described = trace_heart(stack.image[crop], stack.strokes[crop], spacing, priors, stack.cache)
    return traced.expected(box), described.max(axis=0)


def look_for_heart(
    problem: Problem, frames: Sequence[np.ndarray], axis: int, axis_is_open: bool, can_do_without: bool, watch: Watch
) -> tuple[Finder | None, int]:
    """The heart in some frames, and the axis across its slices. Cubic voxels do not tell that axis, so each is tried.

    If no heart is recognised, that is an error unless the run `can_do_without` the network.
    """
    if problem.parameters.model == "edge":
        raise InputError(
            "The edge model has no forces, so it cannot find a heart. Paint strokes, or use the region model."
        )
    spacing, cache = problem.spacing, problem.cache
    axes = [axis]
    if axis_is_open and len(spacing) == 3 and max(spacing) <= THICK * min(spacing):
        axes += [other for other in range(3) if other != axis]

    def look() -> tuple[Finder | None, int]:
        for each in axes:
            if finder := Finder.of(
                [as_stack(frame, each) for frame in frames], stack_spacing(spacing, each), watch.check
            ):
                return finder, each
        return None, axis

    finder, axis = cache.remember((Finder, spacing, tuple(axes)), list(frames), look) if cache else look()
    if finder is None and not can_do_without:
        lack = "no strokes on any frame that mark a heart" if len(frames) > 1 else "no heart strokes"
        raise InputError(f"{NOT_RECOGNISED} There are {lack} either. Paint strokes: they serve any image.")
    if finder is None:
        watch.warn(Flag("not-found", f"{NOT_RECOGNISED} This result comes from your strokes or labels alone."))
    elif finder.agreement < FAMILIAR:
        wording = (
            "This image is unlike the cine MRI of adults that the network was fitted on. Check every slice, and paint "
            "where an outline is wrong."
        )
        watch.warn(Flag("unfamiliar", wording))
    return finder, axis


def heart_labels(*strokes: np.ndarray) -> tuple[int, ...]:
    """The structures that these label maps ask for."""
    labels = tuple(label for label in STRUCTURES if any(label in each for each in strokes))
    if not labels:
        raise InputError(
            "There are no heart strokes. Paint 1 (right ventricle), 2 (myocardium) or 3 (left ventricle), "
            "or ask to find the heart (find=True)."
        )
    return labels


def check_heart_values(labels: np.ndarray, is_start: bool = False) -> None:
    if (most := int(labels.max())) > OUTSIDE - is_start:
        raise InputError(
            f"The {'start holds' if is_start else 'strokes hold'} the value {most}. For a heart use "
            f"1 (right ventricle), 2 (myocardium), 3 (left ventricle) and {0 if is_start else 4} (outside), or call "
            f"{'track_labels' if is_start else 'segment_labels'}."
        )


def as_stack(array: np.ndarray, axis: int) -> np.ndarray:
    """A view [k, j, i] with the slices across `axis` first. A 2D array is one slice."""
    return array[None] if array.ndim == 2 else np.moveaxis(array, axis, 0)


def stack_spacing(spacing: tuple[float, ...], axis: int) -> tuple[float, ...]:
    """The spacing of that view."""
    return (1.0, *spacing) if len(spacing) == 2 else (spacing[axis], *spacing[:axis], *spacing[axis + 1 :])
