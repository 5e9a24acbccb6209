"""Whether a volume is solved slice by slice or in 3D, and how the caller's arrays are turned for that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..solver.errors import InputError
from .boxes import projections

Mode = Literal["slices", "3d"]

THICK = 2.0
"""Slices that lie more than this many pixel widths apart are too coarse for a 3D curvature."""

COARSE = 1.5
"""From this many pixel widths on, the spacing alone shows across which axis a stack was acquired."""


@dataclass(frozen=True)
class Slicing:
    """The engine sees every image as a volume [k, j, i] whose slices lie across k. A 2D image is one slice.

    Attributes:
        sizes: The caller's spacing.
        axis: The caller's axis across the slices.
        first: The caller's axis that becomes k. Objects in 3D need no turning, which would slow a large volume down.
    """

    sizes: tuple[float, ...]
    mode: Mode
    axis: int
    first: int

    @property
    def spacing(self) -> tuple[float, ...]:
        sizes, first = self.sizes, self.first
        return (max(sizes), *sizes) if len(sizes) == 2 else (sizes[first], *sizes[:first], *sizes[first + 1 :])

    def stacked(self, array: np.ndarray) -> np.ndarray:
        """A view of the caller's image or cine, as the engine sees it."""
        return array[..., None, :, :] if len(self.sizes) == 2 else np.moveaxis(array, self.first - 3, -3)

    def restored(self, array: np.ndarray) -> np.ndarray:
        """The engine's volume or cine in the caller's order of axes."""
        turned = array[..., 0, :, :] if len(self.sizes) == 2 else np.moveaxis(array, -3, self.first - 3)
        return np.ascontiguousarray(turned)


def choose_slicing(mode: str, axis: int | None, spacing: Sequence[float], painted: np.ndarray) -> Slicing:
    """Resolve `mode="auto"` and `axis=None`.

    The axis is one of length 1, else the coarse one of a thick-slice stack, else that with the fewest painted slices.
    """
    if mode not in ("auto", "slices", "3d"):
        raise InputError(f"mode is {mode!r}. Choose 'auto', 'slices' or '3d'.")
    if axis is not None and (isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -3 <= axis < 3):
        raise InputError(f"axis is {axis!r}. Give the array axis across the slices (0, 1 or 2), or None.")
    if painted.ndim == 2:
        return Slicing(tuple(spacing), "slices", 0, 0)
    plain = plain_axis(painted.shape, spacing)
    if axis is None:
        axis = int(np.argmin([np.count_nonzero(each) for each in projections(painted)])) if plain is None else plain
    if mode == "slices" or (mode == "auto" and plain is not None):
        return Slicing(tuple(spacing), "slices", int(axis) % 3, int(axis) % 3)
    return Slicing(tuple(spacing), "3d", int(axis) % 3, 0)


def plain_axis(shape: Sequence[int], spacing: Sequence[float], thick: float = THICK) -> int | None:
    """The axis across the slices if the grid shows it: one of length 1, else a coarse one."""
    if 1 in shape:
        return list(shape).index(1)
    return int(np.argmax(spacing)) if max(spacing) > thick * sorted(spacing)[1] else None
