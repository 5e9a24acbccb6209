"""The expected heart according to the network, in one stack or in each frame of a cine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..model.filters import quantile
from ..network.search import locate, scores
from ..network.window import Window
from ..structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE
from .borders import ENCLOSED, RIGHT_CAVITY, SHAPE, WALL, Expected, labels_of
from .contrast import BLOOD_SHARE, Intensities

SLOPE = 1.5
"""Across a clear border, the network's log-odds change by about this much in each mm."""

RECOGNISED, FAMILIAR = 0.65, 0.8
"""A heart is recognised if the two networks overlap by the first Dice score. Below the second, it gets a flag."""

NOT_RECOGNISED = (
    "No heart was recognised. The network knows only short-axis MRI of a human heart, with its true spacing in mm."
)


@dataclass(frozen=True, eq=False)
class Finder:
    """Looks at one heart, whose slices lie `gap` mm apart."""

    window: Window
    gap: float
    agreement: float

    @classmethod
    def of(cls, stacks: Sequence[np.ndarray], spacing: Sequence[float], on_step: Callable[[], None]) -> Finder | None:
        """From some frames [k, j, i] of one cycle. None if no heart is recognised in them."""
        window, agreement = locate(stacks, spacing, on_step)
        return cls(window, spacing[0], agreement) if window and agreement >= RECOGNISED else None

    def odds(
        self,
        stack: np.ndarray,
        mirrors: Sequence[bool] = (False, True),
        strokes: np.ndarray | None = None,
        guide: np.ndarray | None = None,
    ) -> np.ndarray:
        """The log-odds [k, row, column, border] of lying outside each border, averaged over mirror images."""
        each = [scores(self.window, stack, self.gap, mirrored=m, strokes=strokes, guide=guide) for m in mirrors]
        classes = np.moveaxis(np.mean(each, axis=0), 3, 0)
        margins = [
            np.delete(classes, labels, axis=0).max(axis=0) - classes[list(labels)].max(axis=0) for labels in ENCLOSED
        ]
        return np.stack(margins, axis=3).clip(-2 * SHAPE * SLOPE, 2 * SHAPE * SLOPE)

    def depths(self, odds: np.ndarray) -> np.ndarray:
        """The depths on the window's box, without the parts that are not joined to the heart."""
        parts = ndimage.label(np.minimum(odds[..., WALL], odds[..., RIGHT_CAVITY]) < 0)[0]
        stray = (parts > 0) & (parts != 1 + np.bincount(parts.ravel(), minlength=2)[1:].argmax())
        return self.window.back(np.where(stray[..., None], np.abs(odds), odds) / np.float32(SLOPE), SHAPE)

    def expected(self, stack: np.ndarray, odds: np.ndarray) -> Expected:
        """The heart that the `odds` describe."""
        box, depths = self.window.box, self.depths(odds)
        image, labels = stack[:, box[0], box[1]], labels_of(depths)
        wall, blood = (image[labels == n] if n in labels else image for n in (MYOCARDIUM, LEFT_VENTRICLE))
        return Expected(box, Intensities(quantile(wall, 0.5), quantile(blood, BLOOD_SHARE), 1).scaled(image), depths)

    def informed(self, plain: Expected, odds: np.ndarray, strokes: np.ndarray) -> Expected:
        """`plain`, moved on the painted slices towards the `odds` of a network that has seen the strokes.

        They count a third for each stroke value on a slice, up to 1, as a lone correction can mislead the network.
        """
        kinds = sum((strokes == value).any(axis=(1, 2), keepdims=True) for value in range(1, OUTSIDE + 1))
        change = self.window.back(odds / np.float32(SLOPE), SHAPE) - plain.depths
        return replace(plain, depths=plain.depths + np.minimum(kinds / 3, 1, dtype=np.float32) * change)
