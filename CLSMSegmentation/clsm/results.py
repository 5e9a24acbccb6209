"""What a segmentation returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .flags import Flag
from .model.patches import Patch
from .model.slices import Mode, Slicing
from .solver.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What every result of the level set says of its run.

    Attributes:
        converged: Whether every contour settled within `Parameters.max_steps`.
        flags: What deserves a second look, and where.
        warnings: The flags' messages.
        credit: The credit and licence of the network's weights if the run used them, and else empty.
    """

    converged: bool
    flags: tuple[Flag, ...] = ()
    warnings: tuple[str, ...] = ()
    credit: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome(Result):
    """A result that was solved on one image or volume.

    Attributes:
        mode: "slices" or "3d", as resolved from "auto".
        axis: The array axis across the slices. A 2D image counts as one slice.
        uncertainty: From 0 to 1 for each slice. Slices without strokes of their own score above 0.5, empty ones 0.
    """

    mode: Mode
    axis: int
    uncertainty: np.ndarray

    @property
    def least_sure_slices(self) -> tuple[int, ...]:
        """The slices that hold part of the result, least sure first: where to look and paint next."""
        return tuple(int(k) for k in np.argsort(-self.uncertainty, kind="stable") if self.uncertainty[k] > 0)


class _OnFirstUse:
    """A field that may be given as a function, so that an array as large as the image is made only if it is read."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = f"_{name}"

    def __set__(self, result: object, value: np.ndarray | Callable[[], np.ndarray]) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: object, _: type) -> np.ndarray:
        if result is None:
            raise AttributeError("The field has no default.")
        if callable(value := vars(result)[self._name]):
            vars(result)[self._name] = value()
        return vars(result)[self._name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmentation(Outcome):
    """One object.

    Attributes:
        mask: True inside.
        level_set: float32 and negative inside. It crosses zero at the border and is constant away from it.
    """

    mask: np.ndarray
    level_set: _OnFirstUse = _OnFirstUse()


@dataclass(frozen=True, eq=False, kw_only=True)
class Labelling(Outcome):
    """Several objects that do not overlap.

    Attributes:
        labels: Each object's stroke value, and 0 elsewhere.
        objects: The values that were segmented.
    """

    labels: np.ndarray
    objects: tuple[int, ...]
    _patches: Sequence[Patch] = field(repr=False)
    _slicing: Slicing = field(repr=False)
    _height: float = field(repr=False)

    def level_set(self, label: int) -> np.ndarray:
        """One object's level set on the whole grid: float32, and negative exactly where `labels == label`."""
        if label not in self.objects:
            raise InputError(f"There is no object {label!r}. Choose one of {list(self.objects)}.")
        level_set = np.full(self.labels.shape, self._height, np.float32)
        for patch in self._patches:
            if patch.label == label:
                self._slicing.stacked(level_set)[patch.box] = patch.level_set
        return level_set


@dataclass(frozen=True, eq=False, kw_only=True)
class Refinement(Result):
    """A corrected segmentation.

    Attributes:
        labels: A new label map, of the start's type if that holds the strokes' labels.
    """

    labels: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracking(Result):
    """Objects through a cycle.

    Attributes:
        labels: Each object's stroke value and 0 elsewhere, in the shape of the frames.
        objects: The values that were tracked.
    """

    labels: np.ndarray
    objects: tuple[int, ...]
