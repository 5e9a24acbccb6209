"""Compiled helpers for outlines that are traced along rays. `rays_numpy` has the plain versions."""

from __future__ import annotations

import numpy as np

from ..solver.backend import kernel


@kernel()
def sample(values: np.ndarray, origins: np.ndarray, directions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Bilinear samples at `origins + offsets * directions`, in pixels, with the border repeated."""
    rows, columns = values.shape
    result = np.empty((len(origins), len(offsets)))
    for ray in range(len(origins)):
        for s in range(len(offsets)):
            y = min(max(origins[ray, 0] + offsets[s] * directions[ray, 0], 0.0), rows - 1.0)
            x = min(max(origins[ray, 1] + offsets[s] * directions[ray, 1], 0.0), columns - 1.0)
            j, i = int(y), int(x)
            below, right = min(j + 1, rows - 1), min(i + 1, columns - 1)
            top = values[j, i] + (x - i) * (values[j, right] - values[j, i])
            bottom = values[below, i] + (x - i) * (values[below, right] - values[below, i])
            result[ray, s] = top + (y - j) * (bottom - top)
    return result


@kernel()
def couple(odds: np.ndarray, decay: float) -> np.ndarray:
    """Each ray's odds, given those of all the others, where neighbours n samples apart weigh `decay**n`.

    Belief propagation around the ring in both directions, with half a turn to forget where it began.
    """
    rays, count = odds.shape
    belief = odds.copy()
    message, rising = np.empty(count), np.empty(count)
    for direction in (1, -1):
        for s in range(count):
            message[s] = 1.0
        for turn in range(-rays // 2, rays):
            ray = direction * turn % rays
            total = 0.0
            for s in range(count):
                if turn >= 0:
                    belief[ray, s] *= message[s]
                message[s] *= odds[ray, s]
                total += message[s]
            scale, carried = 1 / total, 0.0
            for s in range(count):
                carried = carried * decay + message[s]
                rising[s] = carried
            carried = 0.0
            for s in range(count - 1, -1, -1):
                carried *= decay
                own = message[s]
                message[s] = (rising[s] + carried) * scale + 1e-30
                carried += own
    return belief


@kernel()
def outline_distance(points: np.ndarray, ys: np.ndarray, xs: np.ndarray, reach: np.float32) -> np.ndarray:
    """The distance from each (y, x) to a closed polygon, up to `reach`, and negative inside it."""
    result = np.empty((len(ys), len(xs)), np.float32)
    nearest, winding = np.empty(len(xs), np.float32), np.empty(len(xs), np.int32)
    for j in range(len(ys)):
        for i in range(len(xs)):
            nearest[i], winding[i] = reach * reach, 0
        for side in range(len(points)):
            y0, x0 = points[side - 1, 0] - ys[j], points[side - 1, 1]
            y1, x1 = points[side, 0] - ys[j], points[side, 1]
            if min(y0, y1) > reach or max(y0, y1) < -reach:
                continue
            dy, dx = y1 - y0, x1 - x0
            scale = np.float32(1) / (dy * dy + dx * dx + np.float32(1e-12))
            turn = np.int32(y0 <= 0) - np.int32(y1 <= 0)
            crossing = x0 - y0 * dx / dy if turn else np.float32(0)
            for i in range(len(xs)):
                x = xs[i] - x0
                along = min(max((x * dx - y0 * dy) * scale, np.float32(0)), np.float32(1))
                across_y, across_x = y0 + along * dy, x - along * dx
                nearest[i] = min(nearest[i], across_y * across_y + across_x * across_x)
                winding[i] += turn * np.int32(xs[i] > crossing)
        for i in range(len(xs)):
            result[j, i] = -np.sqrt(nearest[i]) if winding[i] else np.sqrt(nearest[i])
    return result
