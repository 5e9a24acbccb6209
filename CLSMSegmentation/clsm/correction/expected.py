"""Bends expected labels around the strokes that contradict them, before the solver sees either."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..model.boxes import painted_voxels
from ..model.problem import Problem
from .crossing import crosses_out
from .sequence import correct


def bent(problem: Problem, expected: np.ndarray, bodies: Sequence[Collection[int]]) -> np.ndarray:
    """New labels that agree with the problem's strokes. All arrays are [k, j, i].

    Each of the `bodies` lists the labels that are crossed out together, and all other stroke values mean outside. If
    the problem has an axis `across`, only the painted slices change.
    """
    painted = painted_voxels(problem.strokes)
    values = problem.strokes[tuple(painted.T)]
    wanted = np.where(np.isin(values, [label for body in bodies for label in body]), values, 0)
    if np.array_equal(expected[tuple(painted.T)], wanted):
        return expected
    start, axis = expected.copy(), problem.across
    if axis is not None:
        spacing = problem.spacing[:axis] + problem.spacing[axis + 1 :]
        for k in np.unique(painted[wanted == 0, axis]):
            labels, strokes = (np.moveaxis(each, axis, 0)[k] for each in (start, problem.strokes))
            outside = np.isin(strokes, values[wanted == 0])
            for body in map(list, bodies):
                if not np.isin(strokes, body).any() and crosses_out(outside, region := np.isin(labels, body), spacing):
                    labels[region] = 0
    labels = start.copy()
    problem = replace(problem, parameters=replace(problem.parameters, model="region"))
    for _ in correct(problem, start, labels, painted, wanted, problem.cache, lambda _: None):
        pass
    if axis is not None:
        unpainted = np.bincount(painted[:, axis], minlength=labels.shape[axis]) == 0
        np.moveaxis(labels, axis, 0)[unpainted] = np.moveaxis(expected, axis, 0)[unpainted]
    return labels
