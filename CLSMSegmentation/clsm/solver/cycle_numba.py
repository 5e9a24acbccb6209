"""The kernels of a multigrid cycle, compiled. `cycle_numpy` has the same ones in plain form, and documents them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .lanes import evens, full, interleave, lane, load, odds, store, where
from .step_numba import entry, given, imbalance, inline, position, project
from .system import WIDTH, System


@inline
def _free(s: System, source: int, lanes: int, u: Any, total: Any) -> int:
    held_up = ~(u > given(s.lower, source, lanes, -np.inf)) & (total < 0.0)
    held_down = ~(u < given(s.upper, source, lanes, np.inf)) & (total > 0.0)
    return lanes & ~(held_up | held_down)


@inline
def _column_sums(s: System, k: int, j: int, i: int, factors: tuple[int, int, int]) -> tuple[Any, Any, Any, Any, Any]:
    """Imbalance, mass and outward weights at column `i`, summed over the rows that make up the coarse row (k, j)."""
    imbalances = masses = weight_i = weight_j = weight_k = full(s.u, 0.0)
    last_k, last_j = (k + 1) * factors[0] - 1, (j + 1) * factors[1] - 1
    if i < s.columns:
        for plane in range(k * factors[0], min(last_k + 1, s.planes)):
            for row in range(j * factors[1], min(last_j + 1, s.rows)):
                at, source, lanes = position(s, plane, row, i)
                total, diagonal = imbalance(s, at, source, lanes)
                free = _free(s, source, lanes, load(s.u, at), total)
                imbalances = imbalances + where(free, total, 0.0)
                masses = masses + where(lanes, where(free, load(s.mass, at), diagonal), 0.0)
                weight_i = weight_i + load(s.weight_i, at)
                if row == last_j:
                    weight_j = weight_j + load(s.weight_j, at)
                if plane == last_k and s.planes > 1:
                    weight_k = weight_k + load(s.weight_k, at)
    return imbalances, masses, weight_i, weight_j, weight_k


@inline
def _pair_sums(a: Any, b: Any) -> Any:
    return evens(a, b) + odds(a, b)


@entry
def restrict(fine: System, coarse: System, chunks: np.ndarray, factors: tuple[int, int, int]) -> None:
    for chunk in chunks:
        k, j, i = chunk.k, chunk.j, chunk.i * factors[2]
        total, mass, weight_i, weight_j, weight_k = _column_sums(fine, k, j, i, factors)
        if factors[2] == 2:
            second = _column_sums(fine, k, j, i + WIDTH, factors)
            total, mass = _pair_sums(total, second[0]), _pair_sums(mass, second[1])
            weight_i = odds(weight_i, second[2])
            weight_j, weight_k = _pair_sums(weight_j, second[3]), _pair_sums(weight_k, second[4])
        at, lanes = chunk.at, chunk.lanes
        store(coarse.u, at, full(coarse.u, 0.0))
        store(coarse.previous, at, where(lanes, total / mass, 0.0))
        store(coarse.mass, at, where(lanes, mass, 1.0))
        store(coarse.weight_i, at, weight_i * (1 / factors[2]))
        store(coarse.weight_j, at, weight_j * (1 / factors[1]))
        store(coarse.weight_k, at, weight_k * (1 / factors[0]))


@entry
def correct(fine: System, coarse: System, chunks: np.ndarray, factors: tuple[int, int, int]) -> None:
    shift_k, shift_j, shift_i = factors[0] - 1, factors[1] - 1, factors[2] - 1
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        parent, _, _ = position(coarse, chunk.k >> shift_k, chunk.j >> shift_j, chunk.i >> shift_i)
        correction = load(coarse.u, parent)
        if shift_i:
            correction = interleave(correction, correction)
        u = load(fine.u, at)
        store(fine.u, at, where(lanes, project(fine, source, lanes, u + correction), u))


@inline
def _total(values: Any) -> float:
    total = 0.0
    for i in range(WIDTH):
        total += lane(values, i)
    return total


@entry
def products(s: System, chunks: np.ndarray, start: np.ndarray, stride: np.ndarray) -> tuple[float, ...]:
    rd = rp = dd = dp = pp = full(s.u, 0.0)
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        u, mass = load(s.u, at), load(s.mass, at)
        d, p = where(lanes, u - load(start, at), 0.0), load(stride, at)
        total, _ = imbalance(s, at, source, lanes)
        r = where(_free(s, source, lanes, u, total), total, 0.0)
        d_d, d_p, p_p = mass * d * d, mass * d * p, mass * p * p
        for axis in range(3 if s.planes > 1 else 2):
            weight = load(s.weight_i if axis == 0 else s.weight_j if axis == 1 else s.weight_k, at)
            other = at + (1 if axis == 0 else s.pitch if axis == 1 else s.rows * s.pitch)
            d_slope, p_slope = load(s.u, other) - load(start, other) - d, load(stride, other) - p
            d_d = d_d + weight * d_slope * d_slope
            d_p = d_p + weight * d_slope * p_slope
            p_p = p_p + weight * p_slope * p_slope
        rd, rp, dd, dp, pp = rd + r * d, rp + r * p, dd + d_d, dp + d_p, pp + p_p
    return _total(rd), _total(rp), _total(dd), _total(dp), _total(pp)


@entry
def extrapolate(
    s: System, chunks: np.ndarray, start: np.ndarray, stride: np.ndarray, alpha: float, beta: float
) -> None:
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        u, before = load(s.u, at), load(start, at)
        moved = project(s, source, lanes, u + (alpha * (u - before) + beta * load(stride, at)))
        u = where(
            lanes & (u > given(s.lower, source, lanes, -np.inf)) & (u < given(s.upper, source, lanes, np.inf)), moved, u
        )
        store(s.u, at, u)
        store(start, at, u)
        store(stride, at, where(lanes, u - before, 0.0))
