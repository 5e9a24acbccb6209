"""What every run shares: the caller's hooks, the flags, and the way from level sets to a result."""

import dataclasses
import functools
import itertools
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from .correction.expected import Corrected
from .flags import Flag
from .model.boxes import joined
from .model.cache import Cache
from .model.flow import barrier_height
from .model.patches import Patch, paint_labels
from .model.problem import Problem
from .model.slices import Slicing
from .parameters import Parameters
from .results import Labelling, Result
from .solver.errors import Cancelled, InputError, SegmentationWarning

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclasses.dataclass(frozen=True)
class Run:
    """One call of a public function: the caller's hooks into it, and the flags that it has raised."""

    on_progress: Callable[[float], None] | None = None
    cancel: Callable[[], bool] | None = None
    on_warning: Callable[[str], None] | None = None
    cache: Cache | None = None
    flags: list[Flag] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.cache, Cache | None):
            raise InputError(f"cache is {self.cache!r}. Give a clsm.Cache() or None.")
        self.check()
        if self.cache is not None:
            self.cache.begin_run()

    def problem(
        self, slicing: Slicing, image: np.ndarray, strokes: np.ndarray, parameters: Parameters, **others: Any
    ) -> Problem:
        """The caller's image and strokes, as the engine sees them."""
        others = {"in_slices": slicing.mode == "slices", "on_step": self.check, "cache": self.cache, **others}
        return Problem(slicing.stacked(image), slicing.stacked(strokes), slicing.spacing, parameters, **others)

    def check(self) -> None:
        if self.cancel is not None and self.cancel():
            raise Cancelled("The run was cancelled.")

    def progress(self, share: float) -> None:
        if self.on_progress is not None:
            self.on_progress(share)

    def creeping(self) -> Callable[[], None]:
        """An `on_step` for a solve whose number of steps is not known. Each step covers a share of what is left."""
        steps = itertools.count(1)

        def on_step() -> None:
            self.check()
            self.progress(1 - 0.9 ** next(steps))

        return on_step

    def warn(self, flag: Flag) -> None:
        self.flags.append(flag)
        if self.on_warning is not None:
            self.on_warning(flag.message)
            return
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
        ours = list(itertools.takewhile(lambda name: name.startswith("clsm."), modules))
        warnings.warn(flag.message, SegmentationWarning, stacklevel=1 + len(ours))

    def ended(self, result: AnyResult) -> AnyResult:
        """The result with every flag that has been raised."""
        self.progress(1.0)
        return dataclasses.replace(result, flags=tuple(self.flags), warnings=tuple(f.message for f in self.flags))


def labelling(
    run: Run,
    slicing: Slicing,
    problem: Problem,
    objects: tuple[int, ...],
    patches: Sequence[Patch],
    painted: np.ndarray | None = None,
    unsure: np.ndarray | None = None,
) -> Labelling:
    """The result that the patches make. What is wrong with them is flagged.

    `painted` and `unsure` go to `_uncertainty`. By default, a slice is painted if it has strokes or an expected region.
    """
    labels = paint_labels(np.zeros(problem.image.shape, np.min_scalar_type(max(objects))), patches)
    converged, across = all(patch.converged for patch in patches), slicing.axis - slicing.first
    if not converged:
        run.warn(unsettled_flag(problem.parameters))
    box = functools.reduce(joined, [patch.box for patch in patches] or [(slice(0, 1),) * 3])
    if not labels[box].any():
        advice = "Paint an inside stroke, or draw the contour around the object's edges."
        run.warn(Flag("empty", f"The contour shrank to nothing. {advice}"))
    elif len(objects) == 1 and np.count_nonzero(labels[box]) == labels.size:
        run.warn(Flag("full", "The object fills the whole image, as nothing sets it apart. Paint an outside stroke."))
    for patch in patches:
        if patch.guess:
            run.warn(_guess_flag(patch.label, len(objects) > 1, patch.guess, slicing, len(labels) == 1))
    if painted is None:
        given = problem.strokes, *problem.expected.values()
        painted = np.any([np.moveaxis(each, across, 0).max(axis=(1, 2)) for each in given], axis=0)
    stack = np.moveaxis(labels[(*box[:across], slice(None), *box[across + 1 :])], across, 0)
    return Labelling(
        labels=slicing.restored(labels),
        objects=objects,
        converged=converged,
        mode=slicing.mode,
        axis=slicing.axis,
        uncertainty=_uncertainty(stack, painted, unsure),
        _patches=patches,
        _slicing=slicing,
        _height=barrier_height(problem.coupled(problem.spacing), forced=problem.parameters.model == "region"),
    )


def _uncertainty(labels: np.ndarray, painted: np.ndarray, unsure: np.ndarray | None) -> np.ndarray:
    """From 0 to 1 for each slice of `labels`, and at most a half for the `painted` ones.

    It grows with the pixels that differ from each of the slices beside it, and those that a network is `unsure` of.
    Without a network, the slices past the painted ones count twice.
    """
    blank = np.zeros_like(labels[0])
    steps = np.array([np.count_nonzero(a != b) for a, b in itertools.pairwise([blank, *labels, blank])])
    doubts = (steps[1:] + steps[:-1]) * labels.any(axis=(1, 2))
    if unsure is None:
        doubts *= 2 - (np.maximum.accumulate(painted) & np.maximum.accumulate(painted[::-1])[::-1])
    else:
        doubts += 4 * unsure
    return (doubts / max(doubts.max(), 1) + (doubts > 0) * ~painted) / 2


def unsettled_flag(parameters: Parameters, where: str = "", frame: int | None = None) -> Flag:
    advice = "Raise max_steps, or add strokes where the border has no edge to rest on."
    return Flag("unsettled", f"The contour was still moving after {parameters.max_steps} steps{where}. {advice}", frame)


def correction_flags(corrected: Corrected, parameters: Parameters, frame: int | None = None) -> Iterator[Flag]:
    where = "" if frame is None else f" in frame {frame}"
    if not corrected.converged:
        yield unsettled_flag(parameters, where, frame)
    if corrected.leaked:
        wording = f"A newly added part has probably leaked{where}. Paint outside strokes where it should end."
        yield Flag("leak", wording, frame)


def _guess_flag(label: int, several: bool, place: tuple[int, int], slicing: Slicing, is_flat: bool) -> Flag:
    """`place` is the engine's axis and the index of the slice to paint next."""
    axis, index = (None, None) if is_flat else (place[0] + slicing.first, place[1])
    where = "near it" if axis is None else f"on slice {index} across {'KJI'[axis]}"
    wording = (
        f"The border{' of {object}' * several} has probably leaked or stopped short: much of it is a guess, on no edge "
        f"and far from the strokes. Paint inside and outside strokes {where}."
    )
    return Flag("guess", wording, slice=index, label=label, axis=axis)
