"""An independent solver of the radially symmetric obstacle problem. It shares no code and no scheme with `clsm`.

    f_t = f_r / r + ε² / (ε² + f_r²) f_rr,    f ≤ v,    f_r = 0 at both ends

In the variable s = r², the first term is 2 f_s. On nodes evenly spaced in s, with τ = Δs / 2, it is therefore a shift
by one node, which smears neither a kink nor a jump. The second term is (ε arctan(f_r / ε))_r and is taken implicitly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_banded

Profile = Callable[[np.ndarray], np.ndarray]
"""A function of the radius."""
RADIUS_SQUARED = 1.25
"""A disc with about the area of [-1, 1]²: the flat far field sinks at a rate of ε over its area."""


def solve_radial(
    initial: Profile, upper: Profile, epsilon: float, times: Sequence[float], nodes: int = 1000
) -> list[Profile]:
    """The solution at each of the rising `times`, which must be multiples of Δs / 2."""
    squares = np.arange(nodes) * RADIUS_SQUARED / nodes
    radii, time_step = np.sqrt(squares), squares[1] / 2
    counts = np.diff(times, prepend=0) / time_step
    if not np.allclose(counts, np.rint(counts)):
        raise ValueError(f"The times must be multiples of {time_step}.")
    f, barrier = initial(radii), upper(radii)
    profiles = []
    for count in np.rint(counts).astype(int):
        for _ in range(count):
            f = _diffuse(np.minimum(np.append(f[1:], f[-1]), barrier), barrier, radii, epsilon, time_step)
        profiles.append(_interpolant(squares, f))
    return profiles


def _diffuse(f: np.ndarray, barrier: np.ndarray, radii: np.ndarray, epsilon: float, time_step: float) -> np.ndarray:
    """One implicit step under the barrier, by policy iteration on the set of nodes that touch it."""
    gaps = np.diff(radii)
    slopes = np.maximum(np.abs(np.diff(f)) / gaps / epsilon, 1e-12)
    links = np.pad(time_step * np.arctan(slopes) / slopes / gaps, 1)
    widths = np.convolve(gaps, [0.5, 0.5])
    left, right = links[:-1] / widths, links[1:] / widths
    touching = np.zeros(f.size, bool)
    for _ in range(f.size):
        rows = np.where(touching, [[0], [1], [0]], [-right, 1 + left + right, -left])
        bands = [np.roll(rows[0], 1), rows[1], np.roll(rows[2], -1)]
        new = solve_banded((1, 1), np.array(bands), np.where(touching, barrier, f))
        push = f - new + left * (np.roll(new, 1) - new) + right * (np.roll(new, -1) - new)
        update = np.where(touching, push > -1e-9, new > barrier + 1e-12)
        if (update == touching).all():
            return new
        touching = update
    raise RuntimeError("The contact set did not settle.")


def _interpolant(squares: np.ndarray, values: np.ndarray) -> Profile:
    return lambda r: np.interp(r**2, squares, values)
