"""Applies the `equations` to a part of the grid with NumPy. `step_numba` has the same functions, compiled.

`runs` lists the part: each row has the first and the end index of some red voxels. The black voxels with the same
indices in their half of a field belong to it too. All other voxels keep their values.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import equations
from .equations import Span, read, write
from .system import CHUNK, System

SPAN = 2**14
"""NumPy takes this many voxels at once, so that its temporary arrays stay in the processor's cache."""


def _spans(s: System, runs: np.ndarray) -> list[tuple[Span, int]]:
    """Spans that cover the runs, each with its colour. The red ones come first."""
    ends = runs.ravel()
    chosen = np.repeat(np.arange(len(ends) - 1) % 2 == 0, np.diff(ends))
    parts = [(int(ends[0]) + first, chosen[first : first + SPAN]) for first in range(0, len(chosen), SPAN)]
    return [
        (Span(start + colour * s.half, start + colour * s.half + len(part), bool(part.all()) or part), colour)
        for colour in (0, 1)
        for start, part in parts
        if part.any()
    ]


def mirror(u: np.ndarray, ghosts: np.ndarray, nearest: np.ndarray) -> None:
    """Give each ghost voxel the value of the nearest voxel of the grid."""
    u[ghosts] = u.take(nearest)


def begin(s: System, runs: np.ndarray) -> None:
    """The first pass of a step's assembly. It keeps `u` as `previous`, and clears `mass` for the sums of Q."""
    for at, _ in _spans(s, runs):
        write(s.previous, at, 0, read(s.u, at, 0))
        write(s.mass, at, 0, 0)


def assemble_faces(s: System, runs: np.ndarray, turns: Any, epsilon: Any) -> None:
    """The second pass. `turns` has the `axes` of `equations.assemble_face` for each axis."""
    for at, colour in _spans(s, runs):
        for axis, axes in enumerate(turns):
            equations.assemble_face(s, at, colour, axis, axes, epsilon)


def finish(s: System, runs: np.ndarray, faces_per_time: Any) -> None:
    """The third pass. It turns the sums of Q into masses."""
    for at, _ in _spans(s, runs):
        write(s.mass, at, 0, faces_per_time / read(s.mass, at, 0))


def relax(s: System, runs: np.ndarray, omega: Any, sweeps: int) -> None:
    """Sweeps of projected SOR in red-black order."""
    for at, colour in _spans(s, runs) * sweeps:
        equations.relax(s, at, colour, omega)


relax_in_order = relax
"""NumPy cannot follow the paper's order at speed. Red-black order has the same limit and the same rate."""


def residual(s: System, runs: np.ndarray, rounding: Any, scale: Any) -> float:
    """The largest residual, or NaN after an overflow."""
    spans = _spans(s, runs)
    return float(
        np.max([equations.residual(s, *span, rounding, scale).max(where=span[0].chosen, initial=0) for span in spans])
    )


def review(s: System, runs: np.ndarray, stirred: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    """Mark the voxels that stirred in the last step, and say whether the contour still moves."""
    moving = False
    for at, colour in _spans(s, runs):
        moving |= bool(equations.review(s, at, colour, stirred, sleep, rest, horizon).any(where=at.chosen))
    return moving


def collect(s: System, marks: np.ndarray, first: int, end: int) -> np.ndarray:
    """The runs of those chunks from `first` to `end` that are marked in either colour, or lie beside such a chunk."""
    marked, awake = np.logical_or(*marks.reshape(2, -1)), np.zeros(end - first + 2, bool)
    for stride in s.strides:
        for shift in (stride // (2 * CHUNK), stride // (2 * CHUNK) + 1):
            awake[1:-1] |= marked[first - shift : end - shift] | marked[first + shift : end + shift]
    return CHUNK * (first + np.flatnonzero(awake[1:] != awake[:-1]).reshape(-1, 2))
