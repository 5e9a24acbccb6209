"""Compiled image filters. Arrays are C-contiguous and 3D; `filters_numpy` has the plain versions."""

from __future__ import annotations

import numpy as np

from ..solver.backend import kernel


@kernel()
def blur(values: np.ndarray, across: np.ndarray, down: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Correlate with odd, separable weights along k, j and i, repeating the border voxels."""
    depth, rows, columns = values.shape
    result = np.zeros_like(values)
    plane = np.empty((rows, columns), np.float32)
    reach = len(along) // 2
    padded = np.empty(columns + 2 * reach, np.float32)
    middle = padded[reach : reach + columns]
    for k in range(depth):
        for j in range(rows):
            for i in range(columns):
                plane[j, i] = 0
            for tap in range(len(across)):
                _add(plane[j], values[min(max(k + tap - len(across) // 2, 0), depth - 1), j], across[tap])
        for j in range(rows):
            for i in range(columns):
                middle[i] = 0
            for tap in range(len(down)):
                _add(middle, plane[min(max(j + tap - len(down) // 2, 0), rows - 1)], down[tap])
            for i in range(reach):
                padded[i] = middle[0]
                padded[reach + columns + i] = middle[columns - 1]
            for tap in range(len(along)):
                _add(result[k, j], padded[tap:], along[tap])
    return result


@kernel(inline="always")
def _add(total: np.ndarray, row: np.ndarray, weight: np.float32) -> None:
    for i in range(len(total)):
        total[i] += weight * row[i]


@kernel()
def relax(distance: np.ndarray, levels: np.ndarray, slowness: np.ndarray, lengths: np.ndarray, jump: int) -> None:
    """Lower `distance` to the cost of the cheapest path between face neighbours.

    Entering a voxel along an axis costs `lengths[axis] * slowness + jump * |change of level|`. Rows are swept forwards
    and backwards in turn, and a row is looked at again only when a neighbouring row has changed.
    """
    depth, rows, columns = distance.shape
    due = np.ones((depth + 2, rows + 2), np.bool_)
    unswept = np.ones((depth, rows), np.bool_)
    busy, forwards = True, True
    while busy:
        busy = False
        for plane in range(depth):
            k = plane if forwards else depth - 1 - plane
            for line in range(rows):
                j = line if forwards else rows - 1 - line
                if not due[k + 1, j + 1]:
                    continue
                due[k + 1, j + 1] = False
                row, level, slow = distance[k, j], levels[k, j], slowness[k, j]
                changes = np.int32(unswept[k, j])
                unswept[k, j] = False
                for side in range(4):
                    near_k = k + (side == 0) - (side == 1)
                    near_j = j + (side == 2) - (side == 3)
                    if 0 <= near_k < depth and 0 <= near_j < rows:
                        near, near_level, length = distance[near_k, near_j], levels[near_k, near_j], lengths[side // 2]
                        for i in range(columns):
                            cost = np.int32(near[i] + length * slow[i] + jump * abs(np.int32(level[i]) - near_level[i]))
                            changes |= np.int32(cost < row[i])
                            row[i] = min(cost, row[i])
                if changes:
                    _relax_row(row, level, slow, lengths[2], jump)
                    due[k, j + 1] = due[k + 2, j + 1] = due[k + 1, j] = due[k + 1, j + 2] = busy = True
        forwards = not forwards


@kernel(inline="always")
def _relax_row(row: np.ndarray, level: np.ndarray, slow: np.ndarray, length: int, jump: int) -> None:
    last = np.uint64(len(row) - 1)
    one = np.uint64(1)
    cost = np.int64(row[0])
    for i in range(last):
        i = np.uint64(i)
        step = length * slow[i + one] + jump * abs(np.int64(level[i + one]) - np.int64(level[i]))
        cost = min(cost + step, np.int64(row[i + one]))
        row[i + one] = cost
    for back in range(last):
        i = last - one - np.uint64(back)
        step = length * slow[i] + jump * abs(np.int64(level[i + one]) - np.int64(level[i]))
        cost = min(cost + step, np.int64(row[i]))
        row[i] = cost
