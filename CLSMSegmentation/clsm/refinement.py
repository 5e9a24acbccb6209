"""The public function that corrects an existing segmentation with strokes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from .correction.expected import bend
from .flags import Flag
from .model.boxes import painted_voxels
from .model.cache import Cache
from .model.problem import Problem
from .model.slices import choose_mode_and_axis
from .parameters import Parameters
from .results import Refinement
from .run import Watch, as_parameters, begin
from .solver.arrays import as_numbers
from .solver.errors import InputError
from .validation import as_image, as_spacing, as_strokes, as_values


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
    image = as_image(image)
    sizes, settings, background = as_spacing(spacing, image.ndim), as_parameters(parameters), as_values(outside)
    start = _as_start(start, image.shape)
    strokes = np.zeros(image.shape, np.uint8) if strokes is None else as_strokes(strokes, image.shape)
    watch = Watch(progress, cancel, on_warning)
    begin(watch, cache)
    for name, usual in (("model", "region"), ("push", 0)):
        if (value := getattr(settings, name)) != usual:
            watch.warn(Flag("ignored", f"A correction does not use {name}={value!r}. Set {name} to {usual!r}."))
    # Strokes choose the axis only if slices were asked for, which spares a large volume the search.
    sample = strokes if mode == "slices" else strokes[(slice(2),) * image.ndim]
    mode, axis = choose_mode_and_axis(mode, axis, sizes, sample)
    shape, sizes = (1, *image.shape)[-3:], (min(sizes), *sizes)[-3:]
    across = axis if mode == "slices" else None
    problem = Problem(
        image.reshape(shape), strokes.reshape(shape), sizes, settings, on_step=watch.check, across=across, cache=cache
    )
    painted = painted_voxels(problem.strokes)
    values = problem.strokes[tuple(painted.T)]
    wanted = np.where(np.isin(values, background), 0, values)
    most = int(wanted.max(initial=0))
    labels = start.astype(start.dtype if most <= np.iinfo(start.dtype).max else np.min_scalar_type(most), order="C")
    mends = bend(problem, labels.reshape(shape), painted, wanted, progress=watch.progress)
    converged = all(mend.converged for mend in mends)
    if not converged:
        watch.warn(
            Flag("unsettled", f"A correction was still moving after {settings.max_steps} steps. Raise max_steps.")
        )
    if any(mend.leaked for mend in mends):
        watch.warn(Flag("leak", "A newly added part has probably leaked. Paint outside strokes where it should end."))
    watch.progress(1.0)
    return watch.flagged(Refinement(labels=labels, converged=converged))


def _as_start(start: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = as_numbers(start, "'start'")
    if array.ndim == len(shape) + 1:
        raise InputError(
            f"'start' has shape {array.shape}, one axis more than the image. Give one label map: take numpy.argmax "
            "over probabilities, or merge overlapping layers."
        )
    if array.dtype.kind == "f" and array.size and 0 <= array.min() <= array.max() <= 1 and (array % 1).any():
        raise InputError("'start' looks like a probability map. Make it a label map first, as in start > 0.5.")
    return as_strokes(array, shape, "start")
