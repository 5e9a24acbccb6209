"""A heart in one image or stack: the expected heart from the network or from the strokes, and then the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..model.cache import remembered
from ..model.objects import solve_objects
from ..model.problem import Problem
from ..model.slices import THICK, Slicing
from ..network.search import STRUCTURES
from ..network.unet import CREDIT
from ..parameters import Parameters
from ..results import Labelling
from ..run import Run, labelling
from ..solver.errors import InputError
from ..structures import OUTSIDE
from . import doubts
from .borders import Expected, solve_stack
from .found import FAMILIAR, NOT_RECOGNISED, Finder
from .painted import trace_heart, working_box
from .priors import HeartPriors


def solve_heart(run: Run, slicing: Slicing, problem: Problem, priors: HeartPriors, find: Finder | None) -> Labelling:
    """The heart that `find` sees, or without it the one that the strokes describe."""
    objects = STRUCTURES if find else heart_labels(problem.strokes)
    if problem.parameters.model == "edge":
        patches, painted, unsure = solve_objects(replace(problem, on_step=run.creeping()), objects), None, None
    else:
        expected, painted = _found(problem, find) if find else _traced(problem, priors)
        patches = solve_stack(problem, expected, objects, priors, run.progress)
        unsure = doubts.undecided(expected) if find else None
    result = labelling(run, slicing, problem, objects, patches, painted, None if unsure is None else unsure.sum(axis=0))
    labels = slicing.stacked(result.labels)
    flags = [*doubts.of_image(problem.image, labels)]
    if unsure is None or painted is None:
        flags += doubts.of_ends(labels, problem.strokes)
    else:
        flags += [flag for flag in doubts.of_base(unsure, labels, labels) if not painted[flag.slice]]
    for flag in doubts.with_those_of_labels(flags, labels, problem.spacing, priors):
        run.warn(replace(flag, axis=slicing.axis))
    return replace(result, credit=CREDIT if find else "")


def _found(stack: Problem, find: Finder) -> tuple[Expected, np.ndarray]:
    """The heart that the network expects, and the slices that have strokes."""
    image, strokes = stack.image, stack.strokes
    expected = find.expected(image, remembered(stack.cache, find, [image], lambda: find.odds(image)))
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
    run: Run,
    slicing: Slicing,
    frames: Sequence[np.ndarray],
    parameters: Parameters,
    any_axis: bool,
    can_do_without: bool,
) -> tuple[Finder | None, Slicing]:
    """The `Finder` for some of the caller's frames, and the slicing in which it has seen a heart.

    With `any_axis` and nearly cubic voxels, each axis is tried. If no heart is recognised, that is an error unless
    the run `can_do_without` the network.
    """
    if parameters.model == "edge":
        raise InputError(
            "The edge model has no forces, so it cannot find a heart. Paint strokes, or use the region model."
        )
    ways, sizes = [slicing], slicing.sizes
    if any_axis and len(sizes) == 3 and max(sizes) <= THICK * min(sizes):
        ways += [replace(slicing, axis=other, first=other) for other in range(3) if other != slicing.axis]

    def look() -> tuple[Finder | None, Slicing]:
        for way in ways:
            if finder := Finder.of(list(map(way.stacked, frames)), way.spacing, run.check):
                return finder, way
        return None, ways[0]

    finder, slicing = remembered(run.cache, (Finder, *ways), list(frames), look)
    if finder is None and not can_do_without:
        lack = "no strokes on any frame that mark a heart" if len(frames) > 1 else "no heart strokes"
        raise InputError(f"{NOT_RECOGNISED} There are {lack} either. Paint strokes: they serve any image.")
    if finder is None:
        run.warn(Flag("not-found", f"{NOT_RECOGNISED} This result comes from your strokes or labels alone."))
    elif finder.agreement < FAMILIAR:
        wording = (
            "This image is unlike the cine MRI of adults that the network was fitted on. Check every slice, and paint "
            "where an outline is wrong."
        )
        run.warn(Flag("unfamiliar", wording))
    return finder, slicing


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
