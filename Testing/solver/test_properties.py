"""Random steps in 2D and 3D, against the paper's equations written out afresh and a general-purpose solver."""

import itertools
import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

import clsm

pytestmark = pytest.mark.filterwarnings("error")

shapes = st.one_of(
    st.tuples(st.integers(1, 7), st.integers(1, 35)),
    st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 18)),
)
every_solver = pytest.mark.parametrize("solver", ["multigrid", "psor"])
every_backend = pytest.mark.parametrize("backend", ["numba", "numpy"])


@st.composite
def problems(draw, time_steps=(0.01, 1.0, 30.0), steps=1):
    shape, rng = draw(shapes), np.random.default_rng(draw(st.integers(0, 2**16)))
    lower = np.where(rng.random(shape) < 0.4, rng.normal(-0.2, 0.5, shape), -np.inf)
    upper = np.where(rng.random(shape) < 0.4, np.maximum(rng.normal(0.2, 0.5, shape), lower + 0.01), np.inf)
    time_step = draw(st.sampled_from(time_steps))
    return {
        "initial": rng.normal(size=shape),
        "edge": rng.uniform(0.01, 1, shape),
        "lower": lower,
        "upper": upper,
        "spacing": rng.uniform(0.5, 3, len(shape)),
        "epsilon": draw(st.sampled_from([1e-4, 0.01, 1.0])),
        "time_step": time_step,
        "stop_time": steps * time_step,
    }


def evolve(problem, backend="numba", **changes):
    with mock.patch.dict(os.environ, CLSM_BACKEND=backend):
        return clsm.evolve(**{**problem, **changes})


def paper_matrix(initial, edge, spacing, epsilon, time_step, **_):
    """The matrix A of A u = initial, and each voxel's Q, one face at a time from the values at its corners."""
    ghosted, units = np.pad(initial, 1, mode="edge"), np.eye(initial.ndim, dtype=int)

    def value(voxel):
        return ghosted[tuple(voxel + 1)]

    def face_norm(a, b, axis):
        slopes = [(value(b) - value(a)) / spacing[axis]]
        for other in set(range(initial.ndim)) - {axis}:
            ends = [(value(a) + value(b) + value(a + e) + value(b + e)) / 4 for e in (units[other], -units[other])]
            slopes.append((ends[0] - ends[1]) / spacing[other])
        return np.linalg.norm([epsilon, *slopes])

    matrix, norms = np.eye(initial.size), np.empty(initial.size)
    for row, a in enumerate(map(np.array, np.ndindex(initial.shape))):
        faces = [(a + sign * units[axis], axis) for axis in range(initial.ndim) for sign in (-1, 1)]
        face_norms = [face_norm(a, b, axis) for b, axis in faces]
        norms[row] = np.mean(face_norms)
        for (b, axis), norm in zip(faces, face_norms, strict=True):
            if 0 <= b[axis] < initial.shape[axis]:
                entry = time_step * norms[row] * (edge[tuple(a)] + edge[tuple(b)]) / 2 / (spacing[axis] ** 2 * norm)
                matrix[row, np.ravel_multi_index(b, initial.shape)] -= entry
                matrix[row, row] += entry
    return matrix, norms


def bounded_least_squares_step(problem):
    matrix, norms = paper_matrix(**problem)
    root = linalg.cholesky(matrix / norms[:, None])
    target = linalg.solve_triangular(root, problem["initial"].ravel() / norms, trans="T")
    bounds = problem["lower"].ravel(), problem["upper"].ravel()
    return optimize.lsq_linear(root, target, bounds, method="bvls", tol=1e-14).x.reshape(problem["initial"].shape)


@every_backend
@every_solver
@given(problems())
def test_every_step_meets_the_complementarity_conditions(backend, solver, problem):
    before = problem["initial"]
    for _ in range(2):
        after = evolve(problem, backend, initial=before, solver=solver, tolerance=1e-8)
        matrix, _ = paper_matrix(**{**problem, "initial": before})
        excess = (matrix @ after.ravel()).reshape(after.shape) - before
        assert (excess[after > problem["lower"] + 1e-8] < 2e-8).all()
        assert (excess[after < problem["upper"] - 1e-8] > -2e-8).all()
        before = after


@every_solver
@given(problems())
def test_a_step_agrees_with_an_independent_solver(solver, problem):
    np.testing.assert_allclose(evolve(problem, solver=solver), bounded_least_squares_step(problem), atol=1e-6)


@given(problems(), st.sampled_from([1e-1, 1e-3]))
def test_the_tolerance_bounds_the_error_of_a_step(problem, tolerance):
    assert np.abs(evolve(problem, tolerance=tolerance) - evolve(problem, tolerance=1e-10)).max() <= tolerance


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(problems(time_steps=(1e-6, 1.0, 1e3, 1e6), steps=2))
def test_the_solution_stays_between_the_barriers_for_any_time_step(dtype, problem):
    initial, lower, upper = (problem[name].astype(dtype) for name in ("initial", "lower", "upper"))
    u = evolve(problem, initial=initial)
    assert (lower <= u).all()
    assert (u <= upper).all()
    assert u.max() <= max(initial.max(), lower.max()) + 1e-3
    assert u.min() >= min(initial.min(), upper.min()) - 1e-3


@every_backend
@given(problems())
def test_inactive_barriers_give_the_unconstrained_result(backend, problem):
    free = np.linalg.solve(paper_matrix(**problem)[0], problem["initial"].ravel()).reshape(problem["initial"].shape)
    np.testing.assert_allclose(evolve(problem, backend, lower=None, upper=None), free, atol=1e-6)
    np.testing.assert_allclose(evolve(problem, backend, lower=free - 0.01, upper=free + 0.01), free, atol=1e-6)


@pytest.mark.parametrize(("dtype", "agreement"), [(np.float32, 1e-3), (np.float64, 1e-6)])
@given(problems(time_steps=(0.1, 3.0, 300.0), steps=2))
def test_numba_and_numpy_agree(dtype, agreement, problem):
    initial = problem["initial"].astype(dtype)
    compiled, plain = (evolve(problem, backend, initial=initial, epsilon=0.1) for backend in ("numba", "numpy"))
    np.testing.assert_allclose(compiled, plain, atol=agreement)


@given(problems())
def test_the_result_does_not_depend_on_the_order_or_direction_of_the_axes(problem):
    expected = evolve(problem)
    for order in itertools.permutations(range(expected.ndim)):
        turned = {name: problem[name].transpose(order)[::-1] for name in ("initial", "edge", "lower", "upper")}
        result = evolve(problem, **turned, spacing=problem["spacing"][list(order)])
        np.testing.assert_allclose(result, expected.transpose(order)[::-1], atol=1e-6)
