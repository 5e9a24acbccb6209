"""Compiled helpers for outlines that are traced along rays. `rays_numpy` has the plain versions."""

from __future__ import annotations

import numpy as np

from ..solver.backend import kernel


@kernel()
def sample(
    values: np.ndarray, planes: np.ndarray, origins: np.ndarray, directions: np.ndarray, places: np.ndarray, whole: bool
) -> np.ndarray:
    """Samples at `origins + places * directions`, as i + 1j * j on each of the planes, with the border repeated.

    They are bilinear, or those of the nearest pixel if `whole`.
    """
    _, rows, columns = values.shape
    result = np.empty((origins.shape[0], origins.shape[1], len(places)), np.float32)
    for n in range(origins.shape[0]):
        k = planes[n]
        for ray in range(origins.shape[1]):
            origin, direction = origins[n, ray], directions[n, ray]
            for s in range(len(places)):
                y = min(max(origin.imag + places[s] * direction.imag, 0.0), rows - 1.0)
                x = min(max(origin.real + places[s] * direction.real, 0.0), columns - 1.0)
                if whole:
                    result[n, ray, s] = values[k, int(y + 0.5), int(x + 0.5)]
                    continue
                j, i = int(y), int(x)
                below, right = min(j + 1, rows - 1), min(i + 1, columns - 1)
                top = values[k, j, i] + (x - i) * (values[k, j, right] - values[k, j, i])
                bottom = values[k, below, i] + (x - i) * (values[k, below, right] - values[k, below, i])
                result[n, ray, s] = top + (y - j) * (bottom - top)
    return result


@kernel()
def couple(odds: np.ndarray, decay: float) -> np.ndarray:
    """Each ray's odds, given those of all others on its curve, where neighbours n places apart weigh `decay**n`.

    Belief propagation around the curve in both directions, with half a turn to forget where it began.
    """
    curves, rays, count = odds.shape
    belief = np.empty(odds.shape)
    message, rising = np.empty(count), np.empty(count)
    for n in range(curves):
        for direction in (1, -1):
            for s in range(count):
                message[s] = 1.0
            for turn in range(-rays // 2, rays):
                ray = direction * turn % rays
                total, carried = 0.0, 0.0
                for s in range(count):
                    if turn >= 0:
                        belief[n, ray, s] = message[s] * (odds[n, ray, s] if direction == 1 else belief[n, ray, s])
                    message[s] *= odds[n, ray, s]
                    total += message[s]
                    carried = carried * decay + message[s]
                    rising[s] = carried
                scale, carried = 1 / total, 0.0
                for s in range(count - 1, -1, -1):
                    carried *= decay
                    own = message[s]
                    message[s] = (rising[s] + carried) * scale + 1e-30
                    carried += own
    return belief
