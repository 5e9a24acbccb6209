"""What a model is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..parameters import Parameters
from .boxes import Box

if TYPE_CHECKING:
    from .cache import Cache


@dataclass(frozen=True, eq=False)
class Problem:
    """One slice or one volume. A stroke of any value is outside for the objects of all other values.

    Attributes:
        initial: The region within an initial contour.
        guesses: For some labels, the region where other frames expect the object. It binds nothing.
        on_step: Called at short intervals. It may raise to end the run.
        across: The axis across the slices of a volume whose border is smoothed within each slice only.
        cache: Where a model may keep what makes the next run quicker.
        lasso: Whether a closed loop of outside strokes marks the object even if it holds no inside stroke.
    """

    image: np.ndarray
    strokes: np.ndarray
    spacing: tuple[float, ...]
    parameters: Parameters
    initial: np.ndarray | None = None
    guesses: Mapping[int, np.ndarray] = field(default_factory=dict)
    on_step: Callable[[], None] = lambda: None
    across: int | None = None
    cache: Cache | None = None
    lasso: bool = False

    def coupled(self, spacing: Sequence[float]) -> tuple[float, ...]:
        """The spacing for smoothing, in which slices that do not smooth each other lie very far apart."""
        return tuple(1e4 * max(spacing) if axis == self.across else h for axis, h in enumerate(spacing))


@dataclass(frozen=True, eq=False)
class Patch:
    """One object's level set on the box that was solved; the rest of the grid is outside.

    Attributes:
        border: How many voxels lie on the border, for each index along each axis.
        weak: The same, each counted by how little of an edge the image has there.
        guess: If much of the border is a guess, the axis and the index of the slice that would help most.
    """

    box: Box
    level_set: np.ndarray
    converged: bool
    border: tuple[np.ndarray, ...]
    weak: tuple[np.ndarray, ...]
    guess: tuple[int, int] | None = None

    @property
    def leaked(self) -> bool:
        """Whether the border may have leaked, as much of it is a guess."""
        return self.guess is not None


def paint_labels(labels: np.ndarray, patches: Mapping[int, Patch]) -> np.ndarray:
    """Write each patch's label where its level set is negative."""
    for label, patch in patches.items():
        np.copyto(labels[patch.box], label, where=patch.level_set < 0)
    return labels
