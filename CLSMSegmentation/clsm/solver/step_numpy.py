"""Applies the `equations` to a list of chunks with NumPy. `step_numba` has the same functions, compiled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import equations
from .system import ALL, BLACK, RED, WIDTH, System

SPAN = 2**11
"""NumPy takes this many chunks at once, so that its temporary arrays stay in the processor's cache."""


class Voxels:
    """The voxels of some chunks that are in one row of `System.lanes`. It keeps what it has read in `kept`."""

    def __init__(self, s: System, chunks: np.ndarray, row: int = ALL) -> None:
        self.chunks, self.chosen, self.reach = chunks, _unpacked(s.lanes[row, chunks]), sum(s.strides)
        self.index, self.source = (
            (first[:, None] + np.arange(WIDTH)).ravel()[self.chosen] for first in (chunks * WIDTH, s.sources[chunks])
        )
        self.early = self.index - self.reach  # With these indices, an offset is a slice that starts at 0 or later.
        self.kept: dict[int, dict[int, np.ndarray]] = {id(array): {} for array in s}

    def read(self, field: np.ndarray, offset: int) -> np.ndarray:
        if offset not in (kept := self.kept[id(field)]):
            kept[offset] = field[self.reach + offset :].take(self.early, mode="wrap")  # This mode is the fastest.
        return kept[offset]

    def given(self, array: np.ndarray, offset: int) -> np.ndarray:
        if offset not in (kept := self.kept[id(array)]):
            kept[offset] = array.take(self.source + offset, mode="clip")
        return kept[offset]

    def among(self, lanes: np.ndarray) -> np.ndarray:
        return _unpacked(lanes[self.chunks])[self.chosen]

    def mark(self, marks: np.ndarray, flags: np.ndarray) -> None:
        bits = np.zeros_like(self.chosen)
        bits[self.chosen] = flags
        marks[self.chunks] = np.packbits(bits, bitorder="little").view("<u2")


def _unpacked(lanes: np.ndarray) -> np.ndarray:
    return np.unpackbits(lanes.astype("<u2").view(np.uint8), bitorder="little").view(bool)


def _spans(s: System, chunks: np.ndarray, row: int = ALL) -> Iterator[Voxels]:
    return (Voxels(s, chunks[first : first + SPAN], row) for first in range(0, len(chunks), SPAN))


def assemble(s: System, chunks: np.ndarray, turns: Any, epsilon: Any, faces_per_time: Any) -> None:
    """Set `previous`, the masses and the weights from `u`."""
    for at in _spans(s, chunks):
        equations.assemble(s, at, turns, epsilon, faces_per_time)


def relax(s: System, chunks: np.ndarray, omega: Any, sweeps: int) -> None:
    """Sweeps of projected SOR in red-black order."""
    for at in [*_spans(s, chunks, RED), *_spans(s, chunks, BLACK)] * sweeps:
        s.u[at.index] = equations.relaxed(s, at, omega)
        at.kept[id(s.u)].clear()


relax_in_order = relax
"""NumPy cannot follow the paper's order at speed. Red-black order has the same limit and the same rate."""


def residual(s: System, chunks: np.ndarray, rounding: Any, scale: Any) -> float:
    """The largest residual. It is not finite after an overflow."""
    return float(np.max([equations.residual(s, at, rounding, scale).max() for at in _spans(s, chunks)]))


def mark_restless(s: System, chunks: np.ndarray, marks: np.ndarray) -> None:
    """Mark voxels before the first step, which can move only these and their neighbours. A mark is one bit."""
    for at in _spans(s, chunks):
        at.mark(marks, equations.restless(s, at))


def review(s: System, chunks: np.ndarray, marks: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    """Mark the voxels that stirred in the last step, and say whether the contour still moves."""
    found = False
    for at in _spans(s, chunks):
        stirred, moving = equations.review(s, at, sleep, rest, horizon)
        at.mark(marks, stirred)
        found |= bool(moving.any())
    return found
