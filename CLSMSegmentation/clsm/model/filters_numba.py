"""Compiled image filters. Arrays are C-contiguous and 3D; `filters_numpy` has the plain versions."""

from __future__ import annotations

import numpy as np

from ..solver.backend import kernel

RUN = 32


# Without numba's runtime there is no reference counting in the inner loops, so the wrappers do the allocating.


def blur(values: np.ndarray, across: np.ndarray, down: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Correlate with odd, separable weights along k, j and i, repeating the border voxels."""
    result, plane = np.empty_like(values), np.empty_like(values[0])
    _blur(values, across, down, along, result, plane, np.empty(values.shape[2] + len(along) - 1, np.float32))
    return result


def relax(distance: np.ndarray, levels: np.ndarray, slowness: np.ndarray, lengths: np.ndarray, jump: int) -> None:
    """Lower `distance` to the cost of the cheapest path between face neighbours.

    Entering a voxel along an axis costs `lengths[axis] * slowness`, and `jump` for each level of change. Runs of `RUN`
    voxels are swept forwards and backwards in turn, and a run is looked at again only from a side that has changed.
    """
    depth, rows, columns = distance.shape
    # For each run, a bit for each of four sides and one for its own row.
    due = np.full((depth + 2, rows + 2, -(-columns // RUN) + 2), 31, np.uint8)
    _relax(distance.ravel(), levels.ravel(), slowness.ravel(), columns, lengths, jump, due, np.empty(RUN + 1, np.int32))


@kernel(_nrt=False)
def _blur(
    values: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    along: np.ndarray,
    result: np.ndarray,
    plane: np.ndarray,
    padded: np.ndarray,
) -> None:
    depth, rows, columns = values.shape
    reach = len(along) // 2
    middle = padded[reach : reach + columns]
    for k in range(depth):
        for j in range(rows):
            for tap in range(len(across)):
                _add(plane[j], values[min(max(k + tap - len(across) // 2, 0), depth - 1), j], across, tap)
        for j in range(rows):
            for tap in range(len(down)):
                _add(middle, plane[min(max(j + tap - len(down) // 2, 0), rows - 1)], down, tap)
            for i in range(reach):
                padded[i] = middle[0]
                padded[reach + columns + i] = middle[columns - 1]
            for tap in range(len(along)):
                _add(result[k, j], padded[tap:], along, tap)


@kernel(inline="always")
def _add(total: np.ndarray, row: np.ndarray, weights: np.ndarray, tap: int) -> None:
    weight = weights[tap]
    for i in range(len(total)):
        total[i] = (total[i] if tap else np.float32(0)) + weight * row[i]


@kernel(_nrt=False)
def _relax(
    cost: np.ndarray,
    level: np.ndarray,
    slow: np.ndarray,
    columns: int,
    lengths: np.ndarray,
    jump: int,
    due: np.ndarray,
    climb: np.ndarray,
) -> None:
    depth, rows, runs = due.shape[0] - 2, due.shape[1] - 2, due.shape[2] - 2
    busy, forwards = True, True
    while busy:
        busy = False
        for plane in range(depth):
            k = plane if forwards else depth - 1 - plane
            for line in range(rows):
                j = line if forwards else rows - 1 - line
                for run in range(runs):
                    r = run if forwards else runs - 1 - run
                    sides = due[k + 1, j + 1, r + 1]
                    if not sides:
                        continue
                    due[k + 1, j + 1, r + 1] = 0
                    at, count = (k * rows + j) * columns + r * RUN, min(RUN, columns - r * RUN)
                    changed = sides >= 16
                    for side in range(4):
                        near_k, near_j = k + (side == 0) - (side == 1), j + (side == 2) - (side == 3)
                        if sides >> side & 1 and 0 <= near_k < depth and 0 <= near_j < rows:
                            near = (near_k * rows + near_j) * columns + r * RUN
                            changed |= _from_beside(cost, level, slow, at, near, count, lengths[side // 2], jump)
                    if not changed:
                        continue
                    first, last = at - (r > 0), at + count - (r == runs - 1)  # With a voxel of each neighbouring run.
                    before, after = cost[first], cost[last]
                    _along(cost, level, slow, first, last, lengths[2], jump, climb)
                    due[k, j + 1, r + 1] |= 1
                    due[k + 2, j + 1, r + 1] |= 2
                    due[k + 1, j, r + 1] |= 4
                    due[k + 1, j + 2, r + 1] |= 8
                    due[k + 1, j + 1, r] |= 16 * (cost[first] < before)
                    due[k + 1, j + 1, r + 2] |= 16 * (cost[last] < after)
                    busy = True
        forwards = not forwards


# The indices below are unsigned, which spares numba's check for negative ones and lets the loops vectorise.


@kernel(inline="always")
def _from_beside(
    cost: np.ndarray, level: np.ndarray, slow: np.ndarray, at: int, near: int, count: int, length: int, jump: int
) -> bool:
    gain = np.int32(0)
    for i in range(np.uint64(count)):
        here, there = np.uint64(at) + i, np.uint64(near) + i
        offer = np.int32(cost[there] + length * slow[here] + _climb(level[here], level[there], jump))
        gain |= np.int32(offer < cost[here])
        cost[here] = min(offer, cost[here])
    return bool(gain)


@kernel(inline="always")
def _along(
    cost: np.ndarray,
    level: np.ndarray,
    slow: np.ndarray,
    first: int,
    last: int,
    length: int,
    jump: int,
    climb: np.ndarray,
) -> None:
    start, steps, one = np.uint64(first), np.uint64(last - first), np.uint64(1)
    for i in range(steps):
        climb[i] = _climb(level[start + i + one], level[start + i], jump)
    best = np.int64(cost[start])
    for i in range(steps):
        here = start + i + one
        best = _least(best + (length * slow[here] + climb[i]), np.int64(cost[here]))
        cost[here] = best
    for back in range(steps):
        here = start + steps - one - back
        best = _least(best + (length * slow[here] + climb[here - start]), np.int64(cost[here]))
        cost[here] = best


@kernel(inline="always")
def _climb(a: np.uint8, b: np.uint8, jump: int) -> np.int32:
    return np.int32(jump * np.int32(abs(np.int32(a - np.int32(b)))))


@kernel(inline="always")
def _least(a: np.int64, b: np.int64) -> np.int64:
    """`min`, which the compiler would turn into a branch that noise makes unpredictable, at twice the time."""
    return b ^ ((a ^ b) & ((a - b) >> 63))
