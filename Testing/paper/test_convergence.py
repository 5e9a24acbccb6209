"""The convergence studies on their small grids, and the radial solver that judges them."""

from dataclasses import replace

import numpy as np
import pytest

import clsm
from benchmarks.paper import convergence
from benchmarks.paper.convergence import ARCTAN, CIRCLE, SMOOTHED, SPHERE, STEP, orders, run, start
from benchmarks.paper.radial import solve_radial

GRIDS = (32, 64, 128)


@pytest.mark.parametrize("study", [ARCTAN, STEP, SMOOTHED])
def test_the_radial_solver_meets_the_closed_form_for_a_vanishing_epsilon(study):
    r = np.linspace(0, 1, 401)
    r = r[abs(r - 0.5) > 0.002]
    for t, profile in zip((0.1, 0.15), solve_radial(start, study.barrier, 1e-7, (0.1, 0.15)), strict=True):
        exact = np.minimum(np.minimum(r**2 - 0.55 + 2 * t, 0), study.barrier(r))
        np.testing.assert_allclose(profile(r), exact, atol=1e-3)


def test_the_radial_solver_and_the_scheme_agree_where_epsilon_matters():
    r = np.linalg.norm((np.indices((64, 64)) + 0.5) / 64, axis=0)
    barrier = convergence.arctan_barrier
    u = clsm.evolve(start(r), upper=barrier(r), spacing=1 / 64, epsilon=0.3, time_step=5e-4, stop_time=0.05)
    (with_epsilon,), (without,) = (solve_radial(start, barrier, epsilon, [0.05]) for epsilon in (0.3, 1e-7))
    assert np.abs(u - with_epsilon(r))[r < 0.7].max() < 0.005
    assert np.abs(u - without(r))[r < 0.7].max() > 0.03


def test_a_quadrant_gives_what_the_whole_square_gives():
    r = np.linalg.norm((np.indices((32, 32)) + 0.5) / 16 - 1, axis=0)
    h = 1 / 16
    whole = clsm.evolve(start(r), upper=STEP.barrier(r), spacing=h, epsilon=h**2, time_step=0.96 * h**2, stop_time=0.15)
    np.testing.assert_allclose(whole[16, 16:], run(STEP, 32).computed[-1], atol=1e-6)


@pytest.mark.parametrize(("study", "grids"), [(CIRCLE, GRIDS), (SPHERE, (32, 64))])
def test_circle_and_sphere_converge_to_the_exact_solution(study, grids):
    errors = [run(study, n).l1 for n in grids]
    assert errors[0] < 0.005
    assert orders(errors) == pytest.approx(1.2, abs=0.1)


def test_the_arctan_barrier_gives_the_errors_and_orders_of_the_paper():
    errors = [run(ARCTAN, n).l1 for n in GRIDS]
    assert errors == pytest.approx([0.004232, 0.001777, 0.000732], rel=0.12)
    assert orders(errors) == pytest.approx(1.2, abs=0.11)


def test_the_step_barrier_gives_the_orders_of_the_paper_once_the_solution_has_lain_on_it():
    errors = [run(replace(STEP, stop_time=0.225), n).l1 for n in GRIDS]
    assert orders(errors) == pytest.approx([0.77, 0.76], abs=0.05)


def test_smoothing_the_step_makes_the_largest_error_converge_and_keeps_the_stroke():
    step, smoothed = ([run(study, n) for n in (64, 128)] for study in (STEP, SMOOTHED))
    assert orders([each.largest for each in step]) < 0
    assert orders([each.largest for each in smoothed]) > 0.4
    assert orders([each.l1 for each in smoothed]) > 0.95
    assert smoothed[1].computed[:, smoothed[1].radii <= convergence.RADIUS].max() <= -convergence.HEIGHT
