"""One run of a model on checked input: slices or 3D, then labels, uncertainty and warnings."""

from __future__ import annotations

import dataclasses
import itertools
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .flags import Flag
from .model.cache import Cache
from .model.flow import barrier_height
from .model.objects import Objects
from .model.problem import Problem, paint_labels
from .model.slices import Mode
from .parameters import Parameters
from .results import Labelling, Pieces, Result, plane_of
from .solver.errors import Cancelled, InputError, SegmentationWarning

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclasses.dataclass(frozen=True)
class Watch:
    """A caller's hooks into a run, and the flags that the run has raised."""

    on_progress: Callable[[float], None] | None = None
    cancel: Callable[[], bool] | None = None
    on_warning: Callable[[str], None] | None = None
    flags: list[Flag] = dataclasses.field(default_factory=list)

    def check(self) -> None:
        if self.cancel is not None and self.cancel():
            raise Cancelled("The run was cancelled.")

    def progress(self, share: float) -> None:
        if self.on_progress is not None:
            self.on_progress(share)

    def warn(self, flag: Flag) -> None:
        self.flags.append(flag)
        if self.on_warning is None:
            ours = (
                frame.f_globals.get("__name__", "").startswith("clsm.")
                for frame, _ in traceback.walk_stack(sys._getframe())
            )
            warnings.warn(flag.message, SegmentationWarning, stacklevel=1 + sum(itertools.takewhile(bool, ours)))
        else:
            self.on_warning(flag.message)

    def flagged(self, result: AnyResult) -> AnyResult:
        """The result with every flag that has been raised so far."""
        return dataclasses.replace(result, flags=tuple(self.flags), warnings=tuple(f.message for f in self.flags))


def as_parameters(parameters: Parameters | None) -> Parameters:
    if parameters is not None and not isinstance(parameters, Parameters):
        raise InputError(f"parameters is {parameters!r}. Give a clsm.Parameters, as in Parameters(smoothness=2).")
    return parameters or Parameters()


def begin(watch: Watch, cache: Cache | None) -> None:
    """What every run does first."""
    if cache is not None and not isinstance(cache, Cache):
        raise InputError(f"cache is {cache!r}. Give a clsm.Cache() or None.")
    watch.check()
    if cache is not None:
        cache.begin_run()


def run(model: Objects, problem: Problem, mode: Mode, axis: int, watch: Watch, cache: Cache | None) -> Labelling:
    """Solve `problem`, a 2D image or a volume."""
    begin(watch, cache)
    across = axis if mode == "slices" and problem.image.ndim == 3 else None
    problem = dataclasses.replace(problem, on_step=_creeping(watch), across=across, cache=cache)
    return finish({None: model.solve(problem)}, model.labels, problem, mode, axis, _reach(problem, axis), watch)


def finish(
    pieces: Pieces,
    objects: tuple[int, ...],
    problem: Problem,
    mode: Mode,
    axis: int,
    reach: dict[int, int],
    watch: Watch,
) -> Labelling:
    """The result of a run. `reach` says how many slices each filled slice lies from a painted one."""
    spacing = (
        problem.coupled(problem.spacing) if None in pieces else problem.spacing[:axis] + problem.spacing[axis + 1 :]
    )
    pieces = {k: {label: patches[label] for label in objects if label in patches} for k, patches in pieces.items()}
    labels = np.zeros(problem.image.shape, np.min_scalar_type(max(objects)))
    for k, patches in pieces.items():
        paint_labels(plane_of(labels, axis, k), patches)
    result = Labelling(
        labels=labels,
        objects=objects,
        converged=all(patch.converged for patches in pieces.values() for patch in patches.values()),
        mode=mode,
        axis=axis,
        uncertainty=_uncertainty(pieces, reach, labels.shape, axis),
        _pieces=pieces,
        _height=barrier_height(spacing, forced=problem.parameters.model == "region"),
    )
    _warn(result, problem.parameters, watch)
    for label, patch in (each for patches in pieces.values() for each in patches.items()):
        if patch.guess:
            watch.warn(_guess_flag(label, len(objects) > 1, patch.guess if labels.ndim == 3 else None))
    watch.progress(1.0)
    return watch.flagged(result)


def _creeping(watch: Watch) -> Callable[[], None]:
    """Progress for a solve whose number of steps is not known: each step covers a share of what is left."""
    left = 1.0

    def on_step() -> None:
        nonlocal left
        watch.check()
        left *= 0.9
        watch.progress(1 - left)

    return on_step


def _reach(problem: Problem, axis: int) -> dict[int, int]:
    """How far each slice of a 3D run lies from a painted one."""
    if problem.image.ndim == 2:
        return {}
    others = tuple(other for other in range(3) if other != axis)
    painted = problem.strokes.any(axis=others)
    if problem.initial is not None:
        painted |= problem.initial.any(axis=others)
    return dict(enumerate(np.abs(np.arange(painted.size)[:, None] - np.flatnonzero(painted)).min(axis=1).tolist()))


def _uncertainty(pieces: Pieces, reach: dict[int, int], shape: tuple[int, ...], axis: int) -> np.ndarray:
    """From 0 to 1 for each slice. It rises with the length of border that follows no edge, and far from strokes."""
    border, weak = np.zeros((2, shape[axis] if len(shape) == 3 else 1))
    for k, patches in pieces.items():
        for patch in patches.values():
            if len(patch.box) == 3:
                border[patch.box[axis]] += patch.border[axis]
                weak[patch.box[axis]] += patch.weak[axis]
            else:
                border[k or 0] += patch.border[0].sum()
                weak[k or 0] += patch.weak[0].sum()
    doubt = weak / max(border.max(), 1)
    distance = np.array([reach.get(k, 0) for k in range(len(border))])
    return np.where(border > 0, np.where(distance > 0, 1 - (1 - doubt / 2) / (1 + distance), doubt / 2), 0.0)


def _warn(result: Labelling, parameters: Parameters, watch: Watch) -> None:
    if not result.converged:
        advice = "Raise max_steps, or add strokes where the border has no edge to rest on."
        watch.warn(Flag("unsettled", f"The contour was still moving after {parameters.max_steps} steps. {advice}"))
    if result.least_sure_slices:
        return
    if result.labels.any():
        watch.warn(Flag("full", "The object fills the whole image, as nothing sets it apart. Paint an outside stroke."))
    else:
        advice = "Paint an inside stroke, or draw the contour around the object's edges."
        watch.warn(Flag("empty", f"The contour shrank to nothing. {advice}"))


def _guess_flag(label: int, several: bool, place: tuple[int, int] | None) -> Flag:
    """`place` is the axis and the index of the slice to paint next."""
    axis, index = place or (None, None)
    where = "near it" if axis is None else f"on slice {index} across {'KJI'[axis]}"
    return Flag(
        "guess",
        f"The border{' of {object}' * several} has probably leaked or stopped short: much of it is a guess, on no edge "
        f"and far from the strokes. Paint inside and outside strokes {where}.",
        slice=index,
        label=label,
        axis=axis,
    )


def leak_flag(label: int, several: bool, frame: int | None = None) -> Flag:
    """The leak flag for one object. It names the object if there are `several`."""
    return Flag(
        "leak",
        f"The border{' of {object}' * several} has probably leaked{'' if frame is None else f' in frame {frame}'}: "
        "much of it lies neither on an edge nor near an outside stroke. Paint outside strokes where it should end.",
        frame=frame,
        label=label,
    )
