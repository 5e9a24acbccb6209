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

    Entering a voxel along an axis costs `lengths[axis] * slowness`, and `jump` for each level of change.
    Rows are swept forwards and backwards in turn, and a row is looked at again only from the side that has changed.
    """
    depth, rows, columns = distance.shape
    due = np.full((depth + 2, rows + 2), 31, np.uint8)  # A bit for each side, and one for the row itself.
    climb = np.empty(columns, np.int32)
    busy, forwards = True, True
    while busy:
        busy = False
        for plane in range(depth):
            k = plane if forwards else depth - 1 - plane
            for line in range(rows):
                j = line if forwards else rows - 1 - line
                sides = due[k + 1, j + 1]
                if not sides:
                    continue
                due[k + 1, j + 1] = 0
                changes = np.int32(sides >> 4)
                for side in range(4):
                    near_k, near_j = k + (side == 0) - (side == 1), j + (side == 2) - (side == 3)
                    if sides >> side & 1 and 0 <= near_k < depth and 0 <= near_j < rows:
                        length = lengths[side // 2]
                        for i in range(columns):
                            cost = np.int32(
                                distance[near_k, near_j, i]
                                + length * slowness[k, j, i]
                                + _climb(levels[k, j, i], levels[near_k, near_j, i], jump)
                            )
                            changes |= np.int32(cost < distance[k, j, i])
                            distance[k, j, i] = min(cost, distance[k, j, i])
                if changes:
                    _relax_row(distance[k, j], levels[k, j], slowness[k, j], lengths[2], jump, climb)
                    due[k, j + 1] |= 1
                    due[k + 2, j + 1] |= 2
                    due[k + 1, j] |= 4
                    due[k + 1, j + 2] |= 8
                    busy = True
        forwards = not forwards


@kernel(inline="always")
def _climb(a: int, b: int, jump: int) -> np.int32:
    return np.int32(jump * np.int32(abs(np.int32(a - np.int32(b)))))


@kernel(inline="always")
def _relax_row(row: np.ndarray, level: np.ndarray, slow: np.ndarray, length: int, jump: int, climb: np.ndarray) -> None:
    """Unsigned indices spare the check for negative ones."""
    last, one = np.uint64(len(row) - 1), np.uint64(1)
    for i in range(last):
        climb[i] = _climb(level[i + one], level[i], jump)
    cost = np.int64(row[0])
    for i in range(last):
        cost = min(cost + (length * slow[i + one] + climb[i]), np.int64(row[i + one]))
        row[i + one] = cost
    for back in range(last):
        i = last - one - back
        cost = min(cost + (length * slow[i] + climb[i]), np.int64(row[i]))
        row[i] = cost
