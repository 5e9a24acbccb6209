"""One run that corrects a segmentation, on checked input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .correction.expected import bend
from .flags import Flag
from .model.boxes import painted_voxels
from .model.problem import Problem
from .model.slices import choose_mode_and_axis
from .results import Refinement
from .run import Watch


def correct(
    problem: Problem, start: np.ndarray, background: Sequence[int], mode: str, axis: int | None, watch: Watch
) -> Refinement:
    """The stroke values in `background` stand for label 0."""
    image, strokes, sizes, settings = problem.image, problem.strokes, problem.spacing, problem.parameters
    for name, usual in (("model", "region"), ("push", 0)):
        if (value := getattr(settings, name)) != usual:
            watch.warn(Flag("ignored", f"A correction does not use {name}={value!r}. Set {name} to {usual!r}."))
    # Strokes choose the axis only if slices were asked for, which spares a large volume the search.
    sample = strokes if mode == "slices" else strokes[(slice(2),) * image.ndim]
    mode, axis = choose_mode_and_axis(mode, axis, sizes, sample)
    shape, sizes = (1, *image.shape)[-3:], (min(sizes), *sizes)[-3:]
    across = axis if mode == "slices" else None
    problem = replace(problem, image=image.reshape(shape), strokes=strokes.reshape(shape), spacing=sizes, across=across)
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
    return Refinement(labels=labels, converged=converged)
