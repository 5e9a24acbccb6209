"""The kernels of a time step, compiled. `step_numpy` has the same ones in plain form, and documents them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .backend import kernel
from .lanes import full, lane, load, load_some, magnitude, maximum, minimum, sqrt, store, where
from .system import HORIZON, RED_LANES, ROUNDING, WIDTH, Rules, Scheme, System

# No kernel allocates. Without numba's runtime, handing a System on costs no reference counts.
entry = kernel(_nrt=False, no_cfunc_wrapper=True)
inner = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
inline = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)


@inline
def position(s: System, k: int, j: int, i: int) -> tuple[int, int, int]:
    """A chunk's index in the solver's fields, its index in the caller's, and the lanes that lie in the volume."""
    row = k * s.rows + j
    return s.origin + row * s.pitch + i, row * s.columns + i, (1 << min(s.columns - i, WIDTH)) - 1


@inline
def given(array: np.ndarray, index: int, lanes: int, default: float) -> Any:
    """Lanes of a caller's array, which has no margin and may be empty. Only those in `lanes` can be relied on."""
    if np.uint64(index) < np.uint64(max(len(array) - WIDTH, 0)):
        return load(array, index)
    return load_some(array, index, lanes) if len(array) else full(array, default)


@inline
def imbalance(s: System, at: int, source: int, lanes: int) -> tuple[Any, Any]:
    """The imbalance of a chunk's equations, and the diagonal of the matrix."""
    u, mass = load(s.u, at), load(s.mass, at)
    total = mass * (load(s.previous, at) - u) - given(s.force, source, lanes, 0.0)
    before, after = load(s.weight_i, at - 1), load(s.weight_i, at)
    total = total + (before * (load(s.u, at - 1) - u) + after * (load(s.u, at + 1) - u))
    diagonal = mass + (before + after)
    before, after = load(s.weight_j, at - s.pitch), load(s.weight_j, at)
    total = total + (before * (load(s.u, at - s.pitch) - u) + after * (load(s.u, at + s.pitch) - u))
    diagonal = diagonal + (before + after)
    if s.planes > 1:
        plane = s.rows * s.pitch
        before, after = load(s.weight_k, at - plane), load(s.weight_k, at)
        total = total + (before * (load(s.u, at - plane) - u) + after * (load(s.u, at + plane) - u))
        diagonal = diagonal + (before + after)
    return total, diagonal


@inline
def project(s: System, source: int, lanes: int, values: Any) -> Any:
    return minimum(maximum(values, given(s.lower, source, lanes, -np.inf)), given(s.upper, source, lanes, np.inf))


@inner
def _mirror(s: System, chunks: np.ndarray) -> None:
    """`System.mirror` for some chunks. It keeps the ghost cells of a narrow band fresh for `assemble`."""
    for chunk in chunks:
        if chunk.i == 0:
            s.u[chunk.at - 1] = s.u[chunk.at]
        if chunk.i + WIDTH >= s.columns:
            ghost = chunk.at + s.columns - chunk.i
            s.u[ghost] = s.u[ghost - 1]


@inline
def _offsets(s: System, chunk: Any) -> tuple[int, int, int, int]:
    """From a chunk to the rows and planes before and after it. On the border, it is its own neighbour."""
    k, j, plane = chunk.k, chunk.j, s.rows * s.pitch
    return -s.pitch * (j > 0), s.pitch * (j < s.rows - 1), -plane * (k > 0), plane * (k < s.planes - 1)


@inline
def _face_norm(u: np.ndarray, a: int, b: int, h: float, one: Any, other: Any, epsilon: float) -> Any:
    """Q on the face between `a` and `b`. `one` and `other` are the offsets and spacings along the face."""
    slope = (load(u, b) - load(u, a)) * (1 / h)
    square = epsilon * epsilon + slope * slope
    before, after, h = one
    slope = ((load(u, a + after) - load(u, a + before)) + (load(u, b + after) - load(u, b + before))) * (0.25 / h)
    square = square + slope * slope
    before, after, h = other
    if before != after:
        slope = ((load(u, a + after) - load(u, a + before)) + (load(u, b + after) - load(u, b + before))) * (0.25 / h)
        square = square + slope * slope
    return sqrt(square)


@entry
def assemble(s: System, chunks: np.ndarray, scheme: Scheme) -> None:
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        north, south, below, above = _offsets(s, chunk)
        along_i, along_j, along_k = (-1, 1, scheme.h_i), (north, south, scheme.h_j), (below, above, scheme.h_k)
        edge = given(s.edge, source, lanes, 1.0)
        norms = full(s.u, 0.0)
        for axis in range(scheme.faces // 2):
            if axis == 0:
                (before, after, h), one, other, weight, stride = along_i, along_j, along_k, s.weight_i, 1
                open_before, open_after = lanes - (chunk.i == 0), lanes >> (chunk.i + WIDTH >= s.columns)
            elif axis == 1:
                (before, after, h), one, other, weight, stride = along_j, along_i, along_k, s.weight_j, s.columns
                open_before, open_after = lanes, lanes
            else:
                (before, after, h), one, other, weight = along_k, along_i, along_j, s.weight_k
                open_before, open_after, stride = lanes, lanes, s.rows * s.columns
            # Both faces are set, as the neighbouring chunk may not be in the list.
            norm = _face_norm(s.u, at + before, at, h, one, other, scheme.epsilon)
            norms = norms + norm
            if before:
                mean = (edge + given(s.edge, source - stride, open_before, 1.0)) * (0.5 / (h * h))
                store(weight, at + before, where(open_before, mean / norm, 0.0))
            norm = _face_norm(s.u, at, at + after, h, one, other, scheme.epsilon)
            norms = norms + norm
            if after:
                mean = (edge + given(s.edge, source + stride, open_after, 1.0)) * (0.5 / (h * h))
                store(weight, at, where(open_after, mean / norm, 0.0))
        store(s.mass, at, (scheme.faces / scheme.time_step) / norms)
        store(s.previous, at, load(s.u, at))


@entry
def relax(s: System, chunks: np.ndarray, omega: float, sweeps: int, backwards: bool) -> None:
    # Each half sweep follows the one before at the distance of a block, which holds all of a chunk's neighbours.
    # So the volume comes from memory once, however many sweeps there are.
    block = max((s.rows if s.planes > 1 else 1) * (s.pitch // WIDTH), 32)
    blocks = (len(chunks) + block - 1) // block
    for front in range(blocks + 2 * sweeps - 1):
        for half in range(max(front - blocks + 1, 0), min(front + 1, 2 * sweeps)):
            # A result is stored one chunk late: a load that overlaps a fresh store would have to wait for it.
            late_at, late = 0, load(s.u, 0)
            for chunk in chunks[(front - half) * block : (front - half + 1) * block]:
                at, source, lanes = chunk.at, chunk.source, chunk.lanes
                total, diagonal = imbalance(s, at, source, lanes)
                u = load(s.u, at)
                u = where(
                    chunk.red ^ (lanes if (half + backwards) & 1 else 0),
                    project(s, source, lanes, u + omega * total / diagonal),
                    u,
                )
                store(s.u, late_at, late)
                late_at, late = at, u
            store(s.u, late_at, late)


@entry
def relax_in_order(s: System, chunks: np.ndarray, omega: float, sweeps: int) -> None:
    u, one, row = s.u, np.uint64(1), np.uint64(s.pitch)  # Unsigned indices spare the test for negative ones.
    plane, factor = np.uint64(s.rows * s.pitch), u.dtype.type(omega)
    for _ in range(sweeps):
        for chunk in chunks:
            last = u[chunk.at - 1]
            for i in range(min(s.columns - chunk.i, WIDTH)):
                at, source = np.uint64(chunk.at + i), np.uint64(chunk.source + i)
                value = u[at]
                total = s.mass[at] * (s.previous[at] - value) + s.weight_i[at] * (u[at + one] - value)
                total += s.weight_j[at - row] * (u[at - row] - value) + s.weight_j[at] * (u[at + row] - value)
                diagonal = s.mass[at] + s.weight_i[at - one] + s.weight_i[at] + s.weight_j[at - row] + s.weight_j[at]
                if s.planes > 1:
                    before, after = s.weight_k[at - plane], s.weight_k[at]
                    total += before * (u[at - plane] - value) + after * (u[at + plane] - value)
                    diagonal += before + after
                if len(s.force):
                    total -= s.force[source]
                scale = factor / diagonal
                last = (value + scale * total) + scale * s.weight_i[at - one] * (last - value)
                if len(s.lower):
                    last = max(last, s.lower[source])
                if len(s.upper):
                    last = min(last, s.upper[source])
                u[at] = last


@inline
def _wake(s: System, at: int, lanes: int, awake: np.ndarray) -> None:
    row = s.pitch // WIDTH
    plane = s.rows * row if s.planes > 1 else 0
    left, right = lanes & 1, lanes >> (WIDTH - 1)
    for k in range(-1, 2 if plane else 0):
        for j in range(-1, 2):
            centre = at // WIDTH + k * plane + j * row
            awake[np.uint64(centre - left)] = awake[np.uint64(centre)] = awake[np.uint64(centre + right)] = True


@entry
def residual(s: System, chunks: np.ndarray, scale: float) -> float:
    worst = full(s.u, 0.0)
    rounding = ROUNDING * np.finfo(s.u.dtype).eps
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        total, diagonal = imbalance(s, at, source, lanes)
        u = load(s.u, at)
        finite = magnitude(total) < np.inf
        noise = rounding * diagonal * maximum(magnitude(u), scale)
        total = maximum(total - noise, 0.0) + minimum(total + noise, 0.0)
        distance = magnitude(project(s, source, lanes, u + total / load(s.mass, at)) - u)
        worst = maximum(worst, where(lanes, where(finite & (distance < np.inf), distance, np.inf), 0.0))
    largest = 0.0
    for i in range(WIDTH):
        largest = max(largest, lane(worst, i))
    return largest


@entry
def wake_restless(s: System, chunks: np.ndarray, awake: np.ndarray) -> None:
    _mirror(s, chunks)
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        u = load(s.u, at)
        change = magnitude(project(s, source, lanes, u - given(s.force, source, lanes, 0.0)) - u)
        north, south, below, above = _offsets(s, chunk)
        for offset in (-1, 1, north, south, below, above):
            change = change + magnitude(load(s.u, at + offset) - u)
        restless = lanes & (change > 0.0)
        if restless:
            _wake(s, at, restless, awake)


@entry
def review(s: System, chunks: np.ndarray, rules: Rules, awake: np.ndarray) -> bool:
    _mirror(s, chunks)
    moving = 0
    for chunk in chunks:
        at, source, lanes = chunk.at, chunk.source, chunk.lanes
        u, previous = load(s.u, at), load(s.previous, at)
        change = magnitude(u - previous)
        stirred = lanes & (change > rules.sleep)
        if not stirred:
            continue
        _wake(s, at, stirred, awake)
        inside = u < 0.0
        at_contour = inside ^ (previous < 0.0)
        north, south, below, above = _offsets(s, chunk)
        for offset in (-1, 1, north, south, below, above):
            at_contour |= inside ^ (load(s.u, at + offset) < 0.0)
        crossing = inside ^ (project(s, source, lanes, u + HORIZON * (u - previous)) < 0.0)
        moving |= lanes & (change > rules.rest) & (at_contour | crossing)
    return moving != 0


@entry
def collect(s: System, awake: np.ndarray, chunks: np.ndarray) -> int:
    count = 0
    for k in range(s.planes):
        for j in range(s.rows):
            for i in range(0, s.columns, WIDTH):
                at, source, lanes = position(s, k, j, i)
                if awake[np.uint64(at // WIDTH)]:
                    awake[np.uint64(at // WIDTH)] = False
                    chunk = chunks[count]
                    chunk.k, chunk.j, chunk.i, chunk.at, chunk.source = k, j, i, at, source
                    chunk.lanes, chunk.red = lanes, lanes & (RED_LANES << ((k + j) & 1))
                    count += 1
    return count


@entry
def band_steps(
    s: System, chunks: np.ndarray, count: int, awake: np.ndarray, scheme: Scheme, rules: Rules, first: int, last: int
) -> tuple[int, int, bool]:
    """A loop over `settling._Run._band_step`. Returns the steps done, the chunks awake, and whether it has settled."""
    if first == 0:
        wake_restless(s, chunks[:count], awake)
        count = collect(s, awake, chunks)
    backwards: Any = np.bool_(False)  # A literal would compile `relax` a second time.
    for step in range(first, last):
        band = chunks[:count]
        assemble(s, band, scheme)
        stage = min(step, len(rules.sweeps) - 1)
        relax(s, band, rules.omegas[stage], rules.sweeps[stage], backwards)
        settled = not review(s, band, rules, awake) and residual(s, band, 0.0) <= rules.tolerance
        count = collect(s, awake, chunks)
        if settled or count == 0:
            return step + 1, count, True
    return last, count, False
