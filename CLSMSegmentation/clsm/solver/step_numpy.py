"""The kernels of a time step in NumPy. Each works on the voxels of a list of chunks and holds all others."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .system import CHUNK, HORIZON, RED_LANES, ROUNDING, WIDTH, Rules, Scheme, System


class Voxels:
    """The voxels of some chunks, or of one colour among them, with their equations."""

    def __init__(self, s: System, chunks: np.ndarray, colour: int | None = None) -> None:
        k, j, i = (chunks[name].astype(np.intp) for name in "kji")
        if colour is None:
            i = i[:, None] + np.arange(WIDTH)
        else:
            i = (i + (k + j + colour) % 2)[:, None] + np.arange(0, WIDTH, 2)
        within = i < s.columns
        counts = within.sum(axis=1)
        self.s, self.k, self.j, self.i = s, k.repeat(counts), j.repeat(counts), i[within]
        row = self.k * s.rows + self.j
        self.at = s.origin + row * s.pitch + self.i
        self.source = row * s.columns + self.i
        self.lower = given(s.lower, self.source, -np.inf)
        self.upper = given(s.upper, self.source, np.inf)

    def offsets(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """To the voxels before and after, along i, j and k. On the border, a voxel is its own neighbour."""
        s = self.s
        axes = (self.i, s.columns, 1), (self.j, s.rows, s.pitch), (self.k, s.planes, s.rows * s.pitch)
        return [(-stride * (index > 0), stride * (index < size - 1)) for index, size, stride in axes]

    def project(self, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, self.lower), self.upper)


class Equations(Voxels):
    def __init__(self, s: System, chunks: np.ndarray, colour: int | None = None) -> None:
        super().__init__(s, chunks, colour)
        at = self.at
        axes = [(s.weight_i, 1), (s.weight_j, s.pitch), (s.weight_k, s.rows * s.pitch)][: 3 if s.planes > 1 else 2]
        self.neighbours = np.array([at + side for _, stride in axes for side in (-stride, stride)])
        self.weights = np.array([weight[at + side] for weight, stride in axes for side in (-stride, 0)])
        self.mass, self.previous, self.force = s.mass[at], s.previous[at], given(s.force, self.source, 0.0)
        self.diagonal = self.mass + self.weights.sum(axis=0)

    def imbalance(self, u: np.ndarray) -> np.ndarray:
        flux = (self.weights * (self.s.u.take(self.neighbours) - u)).sum(axis=0)
        return self.mass * (self.previous - u) - self.force + flux


def given(array: np.ndarray, index: np.ndarray, default: float) -> np.ndarray | float:
    """Values of a caller's array, which may be empty."""
    return array.take(index, mode="clip") if len(array) else default


def assemble(s: System, chunks: np.ndarray, scheme: Scheme) -> None:
    """Start a step from `u`: set `previous`, the masses, and the weights of all faces of the chunks."""
    voxels = Voxels(s, chunks)
    at, u = voxels.at, s.u[voxels.at]
    offsets = voxels.offsets()[: scheme.faces // 2]
    spacing = scheme.h_i, scheme.h_j, scheme.h_k
    weights, strides = (s.weight_i, s.weight_j, s.weight_k), (1, s.columns, s.rows * s.columns)
    across = [s.u[at + after] - s.u[at + before] for before, after in offsets]
    edge = given(s.edge, voxels.source, 1.0)
    norms = np.zeros_like(u)
    for axis, sides in enumerate(offsets):
        for sign, offset in zip((-1, 1), sides, strict=True):
            other = at + offset
            square = scheme.epsilon**2 + ((s.u[other] - u) * (1 / spacing[axis])) ** 2
            for tangent, (before, after) in enumerate(offsets):
                if tangent != axis:
                    difference = across[tangent] + (s.u[other + after] - s.u[other + before])
                    square += (difference * (0.25 / spacing[tangent])) ** 2
            norm = np.sqrt(square)
            norms += norm
            mean = (edge + given(s.edge, voxels.source + sign * strides[axis], 1.0)) * (0.5 / spacing[axis] ** 2)
            within = offset != 0
            weights[axis][(other if sign < 0 else at)[within]] = (mean / norm)[within]
    s.mass[at] = (scheme.faces / scheme.time_step) / norms
    s.previous[at] = u


def relax(s: System, chunks: np.ndarray, omega: float, sweeps: int, backwards: bool) -> None:
    """Sweeps of projected SOR in red-black order, or backwards in black-red order."""
    for colour in [Equations(s, chunks, int(backwards)), Equations(s, chunks, 1 - backwards)] * sweeps:
        u = s.u.take(colour.at)
        s.u[colour.at] = colour.project(u + omega * colour.imbalance(u) / colour.diagonal)


def relax_in_order(s: System, chunks: np.ndarray, omega: float, sweeps: int) -> None:
    """The paper's sweeps. NumPy cannot follow their order at speed; red-black order has the same limit and rate."""
    relax(s, chunks, omega, sweeps, False)


def residual(s: System, chunks: np.ndarray, scale: float) -> float:
    """The complementarity residual: the largest |clip(u + b - Au) - u| in the paper's scaling, less rounding noise.

    The rows of the paper's matrix sum to 1, so this bounds the distance from the exact solution of the step.
    The noise is that of a value as large as the voxel's own, or as `scale` if that is larger.
    """
    equations = Equations(s, chunks)
    u = s.u[equations.at]
    total = equations.imbalance(u)
    if not np.isfinite(total).all():
        return np.inf
    noise = ROUNDING * np.finfo(u.dtype).eps * equations.diagonal * np.maximum(np.abs(u), scale)
    total = np.maximum(total - noise, 0) + np.minimum(total + noise, 0)
    largest = float(np.abs(equations.project(u + total / equations.mass) - u).max(initial=0))
    return largest if largest < np.inf else np.inf


def wake_restless(s: System, chunks: np.ndarray, awake: np.ndarray) -> None:
    """Mark the chunks around each voxel that differs from a neighbour, or that the force would move. No other can."""
    voxels = Voxels(s, chunks)
    u = s.u[voxels.at]
    restless = voxels.project(u - given(s.force, voxels.source, 0.0)) != u
    for offset in itertools.chain(*voxels.offsets()):
        restless |= s.u[voxels.at + offset] != u
    _wake(voxels, restless, awake)


def review(s: System, chunks: np.ndarray, rules: Rules, awake: np.ndarray) -> bool:
    """After a step, mark the chunks around each voxel that stirred, and say whether the contour still moves."""
    voxels = Voxels(s, chunks)
    u, previous = s.u[voxels.at], s.previous[voxels.at]
    change = np.abs(u - previous)
    _wake(voxels, change > rules.sleep, awake)
    inside = u < 0
    at_contour = inside != (previous < 0)
    for offset in itertools.chain(*voxels.offsets()):
        at_contour |= inside != (s.u[voxels.at + offset] < 0)
    crossing = inside != (voxels.project(u + HORIZON * (u - previous)) < 0)
    return bool(((change > rules.rest) & (at_contour | crossing)).any())


def collect(s: System, awake: np.ndarray, chunks: np.ndarray) -> int:
    """List the marked chunks at the start of `chunks`, clear their marks, and return their number."""
    marks = awake[s.origin // WIDTH : -s.origin // WIDTH].reshape(s.planes, s.rows, -1)
    k, j, column = np.nonzero(marks[:, :, : math.ceil(s.columns / WIDTH)])
    marks[...] = False
    chunks[: len(k)] = describe(s, k, j, column * WIDTH)
    return len(k)


def describe(s: System, k: np.ndarray, j: np.ndarray, i: np.ndarray) -> np.ndarray:
    """The chunks that start at these voxels."""
    row, lanes = k * s.rows + j, (1 << np.minimum(s.columns - i, WIDTH)) - 1
    red = lanes & (RED_LANES << (k + j) % 2)
    return np.rec.fromarrays([k, j, i, s.origin + row * s.pitch + i, row * s.columns + i, lanes, red], CHUNK)


def _wake(voxels: Voxels, chosen: np.ndarray, awake: np.ndarray) -> None:
    """Mark the chunks of all neighbours, diagonal ones too. On the border, this may mark a chunk of the far side."""
    s, sides = voxels.s, (-1, 0, 1)
    around = [(k * s.rows + j) * s.pitch + i for k in (sides if s.planes > 1 else (0,)) for j in sides for i in (-1, 1)]
    awake[(voxels.at[chosen][:, None] + around) // WIDTH] = True
