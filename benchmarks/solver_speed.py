"""One large implicit step by multigrid and by the paper's projected SOR, and the sweep against the memory bandwidth."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable

import numpy as np
from scipy import ndimage

import clsm
from clsm.solver.multigrid import StepSolver
from clsm.solver.stepping import Stepper, solve_by_psor
from clsm.solver.system import System, new_scheme, new_system

from .page import publish, table

EPSILON = 0.01
TIME_STEP = 1000.0
"""In squared voxel widths."""
TOLERANCE: dict[type, float] = {np.float32: 1e-3, np.float64: 1e-6}
"""In voxel widths."""
OMEGAS = (1.8, 1.85, 1.9, 1.93, 1.95, 1.96, 1.97, 1.98, 1.99)


def make_problem(shape: tuple[int, ...], dtype: type) -> tuple[np.ndarray, System]:
    """The paper's set-up: a sphere's signed distance around a ragged, noisy shell, with a bar of each barrier."""
    size = shape[-1]
    axes = np.ix_(*(np.linspace(-0.5, 0.5, n, dtype=np.float32) for n in shape))
    radius = np.sqrt(sum(axis**2 for axis in axes))
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape, np.float32), 1.5)
    noise /= noise.std()
    image = (np.abs(radius - 0.25 + 2 * noise / size) < 0.05) + 0.05 * noise
    edge = 1 / (1 + 100 * ndimage.gaussian_gradient_magnitude(image, 1.0) ** 2)
    lower = np.where((np.abs(axes[-1] - 0.1) < 0.015) & (radius < 0.3), 4.0, -np.inf)
    upper = np.where((np.abs(axes[-1] + 0.25) < 0.015) & (radius < 0.4), -4.0, np.inf)
    return size * (radius - 0.35), new_system(shape, np.dtype(dtype), edge, None, lower, upper)


def fastest(run: Callable[[], object], repeats: int) -> float:
    """In processor time, since other load would interrupt a long run more surely than a short one."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        run()
        seconds.append(time.process_time() - began)
    return min(seconds)


def compare_solvers(shape: tuple[int, ...], dtype: type) -> list[str]:
    """Both times include assembly. Projected SOR gets the ω that needs the fewest sweeps on this very problem."""
    start, system = make_problem(shape, dtype)
    scheme, tolerance = new_scheme([1.0] * len(shape), EPSILON, TIME_STEP), TOLERANCE[dtype]
    u = system.volume(system.u)

    def multigrid() -> None:
        u[...] = start
        if StepSolver(Stepper(system), scheme[:3], "multigrid").step(scheme, tolerance) > tolerance:
            raise SystemExit("Multigrid did not reach the tolerance.")

    def psor(omega: float, pulse: Callable[[], None] = lambda: None) -> None:
        u[...] = start
        stepper = Stepper(system, pulse)
        stepper.assemble(scheme)
        if solve_by_psor(stepper, omega, tolerance) > tolerance:
            raise SystemExit("Projected SOR did not reach the tolerance.")

    @functools.cache
    def psor_cost(index: int) -> tuple[int, float]:
        """The number of kernel calls, which noise does not blur, and the time."""
        calls: list[None] = []
        seconds = fastest(lambda: psor(OMEGAS[index], lambda: calls.append(None)), 1)
        return len(calls), seconds

    best, before = OMEGAS.index(1.95), -1
    while best != before:
        best, before = min(range(max(best - 1, 0), min(best + 2, len(OMEGAS))), key=psor_cost), best

    fast = fastest(multigrid, 3)
    slow = min(psor_cost(best)[1], fastest(lambda: psor(OMEGAS[best]), 1))
    reference = u.copy()
    fast = min(fast, fastest(multigrid, 3))
    times = [f"{1000 * slow:.0f}", f"{1000 * fast:.0f}", f"{slow / fast:.1f} ×", f"{np.abs(u - reference).max():.1e}"]
    return [" × ".join(map(str, shape)), dtype.__name__, f"{tolerance:g}", str(OMEGAS[best]), *times]


def compare_with_memory(shape: tuple[int, ...] = (256, 256, 256)) -> list[list[str]]:
    """A sweep reads eight float32 fields and writes one. A sum of two arrays into one of them is the yardstick."""
    start, system = make_problem(shape, np.float32)
    system.volume(system.u)[...] = start
    stepper = Stepper(system)
    stepper.assemble(new_scheme([1.0] * len(shape), EPSILON, TIME_STEP))
    a, b = np.ones((2, 4 * start.size), np.float32)
    one = four = add = math.inf
    for _ in range(5):
        one = min(one, fastest(lambda: stepper.relax(1.3, 1), 1))
        four = min(four, fastest(lambda: stepper.relax(1.3, 4), 1) / 4)
        add = min(add, fastest(lambda: np.add(a, b, out=a), 1))
    memory, swept = 3 * a.nbytes / add, 9 * 4 * start.size
    sweep = f"One red-black sweep of {' × '.join(map(str, shape))}, 36 bytes a voxel"
    return [
        [f"`a += b` on {a.nbytes >> 20} MiB each", "", f"{memory / 1e9:.1f}", "100%"],
        [sweep, f"{1e9 * one / start.size:.2f}", f"{swept / one / 1e9:.1f}", f"{swept / one / memory:.0%}"],
        ["Each of four sweeps in one pass through memory", f"{1e9 * four / start.size:.2f}", "", ""],
    ]


def main() -> None:
    if clsm.backend() != "numba":
        raise SystemExit("This benchmark compares compiled kernels. Install numba, and unset CLSM_BACKEND.")
    header = [
        "Grid",
        "Precision",
        "Residual",
        "Best ω",
        "Projected SOR, ms",
        "Multigrid, ms",
        "Ratio",
        "Largest difference",
    ]
    rows = [compare_solvers(shape, dtype) for dtype in TOLERANCE for shape in ((512, 512), (128, 128, 128))]
    publish("performance.md", "step", table(header, rows))
    publish(
        "performance.md",
        "bandwidth",
        table(["One thread", "ns a voxel", "GB/s", "Of the bandwidth"], compare_with_memory()),
    )


if __name__ == "__main__":
    main()
