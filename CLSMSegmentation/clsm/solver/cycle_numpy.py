"""The kernels of a multigrid cycle in NumPy."""

from __future__ import annotations

import itertools

import numpy as np

from .step_numpy import Equations, Voxels, describe
from .system import WIDTH, System


def restrict(fine: System, coarse: System, chunks: np.ndarray, factors: tuple[int, int, int]) -> None:
    """Set up the equations of a correction on some chunks of `coarse`, whose voxels each join `factors` fine ones.

    Masses and imbalances add up. So do the weights across a coarse face, divided by how much longer the way has become.
    A voxel pressed against a barrier passes on no imbalance, and holds the correction back with its whole diagonal.
    """
    parents = Voxels(coarse, chunks)
    offsets = np.array(list(itertools.product(*map(range, factors)))) * (1, 1, WIDTH)
    children = ((np.column_stack([chunks[name] for name in "kji"]) * factors)[:, None] + offsets).reshape(-1, 3)
    equations = Equations(fine, describe(fine, *children[(children < fine.shape).all(axis=1)].T))
    at, u = equations.at, fine.u[equations.at]
    total = equations.imbalance(u)
    free = _free(equations, u, total)
    first = parents.at[0]
    slots = _parents(equations, coarse, factors) - first

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(slots, values)[parents.at - first]

    mass = sums(np.where(free, equations.mass, equations.diagonal))
    coarse.u[parents.at] = 0
    coarse.mass[parents.at] = mass
    coarse.previous[parents.at] = sums(total * free) / mass
    for name, index, factor in zip(("k", "j", "i"), (equations.k, equations.j, equations.i), factors, strict=True):
        outward = getattr(fine, f"weight_{name}")[at] * (index % factor == factor - 1)
        getattr(coarse, f"weight_{name}")[parents.at] = sums(outward) / factor


def correct(fine: System, coarse: System, chunks: np.ndarray, factors: tuple[int, int, int]) -> None:
    """Add the coarse correction to some fine chunks, as far as the barriers allow."""
    voxels = Voxels(fine, chunks)
    u = fine.u[voxels.at]
    fine.u[voxels.at] = voxels.project(u + coarse.u[_parents(voxels, coarse, factors)])


def products(s: System, chunks: np.ndarray, start: np.ndarray, stride: np.ndarray) -> tuple[float, ...]:
    """r·d, r·p, d·Ad, d·Ap and p·Ap, where r is the imbalance off the barriers, d = u - `start` and p = `stride`."""
    equations = Equations(s, chunks)
    at, after, u = equations.at, equations.neighbours[1::2], s.u[equations.at]
    r = equations.imbalance(u)
    r *= _free(equations, u, r)
    d, p = u - start[at], stride[at]
    d_all, p_all = np.vstack([d, s.u[after] - start[after] - d]), np.vstack([p, stride[after] - p])
    weights = np.vstack([equations.mass, equations.weights[1::2]])
    terms = r * d, r * p, weights * d_all * d_all, weights * d_all * p_all, weights * p_all * p_all
    return tuple(float(term.sum()) for term in terms)


def extrapolate(
    s: System, chunks: np.ndarray, start: np.ndarray, stride: np.ndarray, alpha: float, beta: float
) -> None:
    """Move on by `alpha` d + `beta` p. Then `stride` is the whole way from `start`, and `start` is where it ends."""
    voxels = Voxels(s, chunks)
    at, u = voxels.at, s.u[voxels.at]
    moved = voxels.project(u + (alpha * (u - start[at]) + beta * stride[at]))
    u = np.where((u > voxels.lower) & (u < voxels.upper), moved, u)
    stride[at] = u - start[at]
    s.u[at] = start[at] = u


def _free(voxels: Voxels, u: np.ndarray, total: np.ndarray) -> np.ndarray:
    """All voxels but those that the imbalance `total` presses against a barrier."""
    return ~(((u <= voxels.lower) & (total < 0)) | ((u >= voxels.upper) & (total > 0)))


def _parents(voxels: Voxels, coarse: System, factors: tuple[int, int, int]) -> np.ndarray:
    row = voxels.k // factors[0] * coarse.rows + voxels.j // factors[1]
    return coarse.origin + row * coarse.pitch + voxels.i // factors[2]
