"""What a model is given."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..parameters import Parameters
from .boxes import Box
from .cache import Cache


@dataclass(frozen=True, eq=False)
class Problem:
    """One volume [k, j, i]. A stroke of any value is outside for the objects of all other values.

    Attributes:
        in_slices: Whether the border is smoothed only within each slice. The slices lie across k.
        expected: For some labels, the region where the object is expected. It binds nothing.
        on_step: Called at short intervals. It may raise to end the run.
        cache: Where a model may keep what makes the next run quicker.
        lasso: Whether a closed loop of outside strokes marks the object even if it holds no inside stroke.
    """

    image: np.ndarray
    strokes: np.ndarray
    spacing: tuple[float, ...]
    parameters: Parameters
    in_slices: bool = False
    expected: Mapping[int, np.ndarray] = field(default_factory=dict)
    on_step: Callable[[], None] = lambda: None
    cache: Cache | None = None
    lasso: bool = False

    @property
    def axes(self) -> tuple[int, ...]:
        """Those along which the border is smoothed."""
        return (1, 2) if self.in_slices else (0, 1, 2)

    def coupled(self, spacing: Sequence[float]) -> tuple[float, ...]:
        """The spacing for smoothing, in which slices that do not smooth each other lie very far apart."""
        return (1e4 * max(spacing), *spacing[1:]) if self.in_slices else tuple(spacing)

    def on(self, box: Box) -> Problem:
        """The same problem on a part of the grid."""
        expected = {label: region[box] for label, region in self.expected.items()}
        return replace(self, image=self.image[box], strokes=self.strokes[box], expected=expected)

    def parts(self) -> Iterator[tuple[Box, Problem]]:
        """The box and the problem of each slice, or of the whole volume if that is smoothed as one."""
        depth, *plane = (slice(0, n) for n in self.image.shape)
        if not self.in_slices:
            yield (depth, *plane), self
            return
        flat = replace(self, spacing=(max(self.spacing[1:]), *self.spacing[1:]))
        for box in ((slice(k, k + 1), *plane) for k in range(depth.stop)):
            yield box, flat.on(box)
