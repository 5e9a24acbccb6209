"""Calls `clsm`. Nothing here touches the scene, Qt or the log, so all of it may run in a worker thread."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import vtk

import clsm
import clsm.surface
from clsm.structures import Colour, Structure

LEVEL_SET, GRAPH_CUT = "level-set", "graph-cut"


class Kind(enum.Enum):
    OBJECT = enum.auto()
    OBJECTS = enum.auto()
    HEART = enum.auto()


@dataclass(frozen=True)
class Options:
    """`axis` lies across the slices: 0 for K, 1 for J and 2 for I. The parameters' type picks the method."""

    mode: str = "auto"
    axis: int | None = None
    parameters: clsm.Parameters | clsm.GraphCutParameters = field(default_factory=clsm.Parameters)


@dataclass(frozen=True)
class Target:
    """One segment of the result. `key` finds it again when the output is updated."""

    label: int
    key: str
    structure: Structure
    previewColour: Colour


@dataclass(frozen=True, eq=False)
class Problem:
    """`strokes` holds, for each painted frame, the flat voxel indices of each label. A still volume is frame 0."""

    kind: Kind
    targets: tuple[Target, ...]
    outsideLabel: int
    strokes: dict[int, dict[int, np.ndarray]]
    initial: np.ndarray | None
    spacing: tuple[float, ...]
    options: Options


@dataclass(frozen=True, eq=False)
class Solution:
    """`labels` is [k, j, i], or [t, k, j, i] for a whole cine. `leastSureSlices` lie across `axis`, the worst first.

    `guessesAnEnd` says that a heart was filled in past the first or the last painted slice.
    """

    labels: np.ndarray
    warnings: tuple[str, ...]
    axis: int = 0
    leastSureSlices: tuple[int, ...] = ()
    levelSet: Callable[[int], np.ndarray] | None = None
    surfaces: dict[int, vtk.vtkPolyData] = field(default_factory=dict)
    guessesAnEnd: bool = False


def solve(
    problem: Problem,
    image: np.ndarray,
    progress: Callable[[float], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    cache: clsm.Cache | None = None,
) -> Solution:
    """Segment one volume, or track a cine if `image` is [t, k, j, i]."""
    options, warnings = problem.options, list[str]()
    keywords: dict[str, Any] = {
        "spacing": problem.spacing,
        "axis": options.axis,
        "parameters": options.parameters,
        "progress": progress,
        "cancel": cancel,
    }
    frames = {frame: _labelMap(voxels, image.shape[-3:]) for frame, voxels in problem.strokes.items()}
    outside = (problem.outsideLabel,) if any(problem.outsideLabel in each for each in problem.strokes.values()) else ()
    if image.ndim == 4:
        if problem.kind is Kind.HEART:
            tracking = clsm.track_heart(image, frames, on_warning=warnings.append, **keywords)
        else:
            tracking = clsm.track_labels(image, frames, outside=outside, on_warning=warnings.append, **keywords)
        return Solution(tracking.labels, tuple(warnings))

    (strokes,) = frames.values()
    if isinstance(options.parameters, clsm.GraphCutParameters):
        cut = clsm.graph_cut_labels(image, strokes, outside=outside, mode=options.mode, **keywords)
        return Solution(cut.labels, (), cut.axis)

    keywords.update(mode=options.mode, on_warning=warnings.append, cache=cache)
    if problem.kind is Kind.OBJECT:
        initial = None if problem.initial is None else _labelMap({1: problem.initial}, image.shape) > 0
        one = clsm.segment(image, strokes == 1, strokes == problem.outsideLabel, initial=initial, **keywords)
        labels = one.mask.astype(np.uint8)
        return Solution(labels, tuple(warnings), one.axis, one.least_sure_slices, lambda label: one.level_set)
    if problem.kind is Kind.HEART:
        several = clsm.segment_heart(image, strokes, **keywords)
    else:
        several = clsm.segment_labels(image, strokes, outside=outside, **keywords)
    found = several.least_sure_slices
    guessed = problem.kind is Kind.HEART and _liePastStrokes(found, strokes, several.axis)
    return Solution(several.labels, tuple(warnings), several.axis, found, several.level_set, guessesAnEnd=guessed)


def withSurfaces(problem: Problem, solution: Solution, ijkToRas: np.ndarray) -> Solution:
    """Add the zero level of each object. Graph cuts have no level set, so their surface follows the voxels."""
    surfaces = {}
    for label in (target.label for target in problem.targets):
        mask = solution.labels == label
        levelSet = solution.levelSet(label) if solution.levelSet and mask.any() else np.float32(0.5) - mask
        surfaces[label] = clsm.surface.surface(levelSet, ijkToRas)
    return replace(solution, surfaces=surfaces)


def _liePastStrokes(slices: tuple[int, ...], strokes: np.ndarray, axis: int) -> bool:
    painted = np.flatnonzero(np.moveaxis(strokes, axis, 0).any(axis=(1, 2)))
    return not all(painted[0] <= k <= painted[-1] for k in slices)


def _labelMap(voxels: dict[int, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    labels = np.zeros(shape, np.min_scalar_type(max(voxels, default=0)))
    for label, indices in voxels.items():
        labels.flat[indices] = label
    return labels
