import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

import clsm
from clsm.solver import settle

SHAPES = [(45, 50), (20, 23, 34)]


def ball(shape, radius):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    return (np.linalg.norm(offsets, axis=-1) - radius).astype(np.float32)


def problem(shape, **changes):
    """A noisy force that is positive in a ball, from a start that is too small."""
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(size=shape), 1).astype(np.float32)
    distance = ball(shape, min(shape) / 3)
    return {
        "initial": distance + 2,
        "edge": rng.uniform(0.5, 1, shape).astype(np.float32),
        "force": np.clip(noise - distance, -1, 1),
        "lower": np.full(shape, -1, np.float32),
        "upper": np.full(shape, 1, np.float32),
        "spacing": (1.0,) * len(shape),
        "epsilon": 0.5,
        "time_step": 10.0,
        "max_steps": 200,
        "solver": "multigrid",
        **changes,
    }


@pytest.mark.parametrize("shape", SHAPES)
def test_the_contour_settles_where_the_force_changes_sign(each_backend, shape):
    settled = settle(**problem(shape))
    distance = ball(shape, min(shape) / 3)
    assert settled.converged
    assert settled.level_set.dtype == np.float32
    assert settled.level_set.flags.c_contiguous
    assert (settled.level_set[distance < -1] < 0).all()
    assert (settled.level_set[distance > 1] > 0).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_narrow_band_finds_the_state_of_rest_of_the_whole_scheme(shape):
    band, whole = (settle(**problem(shape, solver=solver), rest=1e-4) for solver in ("multigrid", "psor"))
    assert band.converged
    assert whole.converged
    np.testing.assert_allclose(band.level_set, whole.level_set, atol=0.01)


@pytest.mark.parametrize("shape", [*SHAPES, (1, 40), (40, 1), (1, 20, 16), (9, 1, 32)])
def test_numba_and_numpy_agree(monkeypatch, shape):
    given = problem(shape, force=np.clip(-ball(shape, max(shape) / 4), -1, 1))
    compiled = settle(**given)
    monkeypatch.setenv("CLSM_BACKEND", "numpy")
    plain = settle(**given)
    assert compiled.steps == plain.steps
    np.testing.assert_allclose(compiled.level_set, plain.level_set, atol=1e-4)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("side", [0, -1])
def test_a_front_wakes_what_lies_ahead_of_it(axis, side):
    shape = tuple(50 if n == axis else 3 for n in range(3))
    upper = np.ones(shape, np.float32)
    upper.swapaxes(0, axis)[side] = -1
    given = problem(shape, initial=np.ones_like(upper), upper=upper, edge=None)
    given["force"] = np.zeros_like(upper)
    settled = settle(**{**given, "time_step": 100.0}, rest=1e-2)
    assert settled.converged
    assert (settled.level_set < 0).all()


def test_barriers_hold_against_the_force_and_the_start(each_backend):
    given = problem(SHAPES[0])
    given["lower"][22, :] = 1
    given["upper"][0, 0] = -1
    u = settle(**given).level_set
    assert (u[22] == 1).all()
    assert u[0, 0] == -1


def test_without_a_force_it_is_the_papers_flow(each_backend):
    start = ball((40, 40), 15)
    given = {"edge": 1 / (1 + 50 * np.exp(-(ball((40, 40), 12) ** 2) / 4)), "lower": None, "upper": None}
    given |= {"spacing": (1, 1), "epsilon": 0.01, "time_step": 5.0}
    settled = settle(start, **given, force=None, max_steps=300, tolerance=1e-4)
    assert settled.converged
    np.testing.assert_allclose(settled.level_set, clsm.evolve(start, **given, stop_time=5 * settled.steps), atol=0.01)
    assert np.sqrt((settled.level_set < 0).sum() / np.pi) == pytest.approx(12, abs=0.7)


def test_a_contour_that_vanishes_has_settled_but_one_that_is_about_to_appear_has_not(each_backend):
    weak = np.full((20, 20), 0.02, np.float32)
    gone = settle(**problem(weak.shape, force=-weak))
    assert gone.converged
    assert (gone.level_set > 0).all()
    coming = settle(**problem(weak.shape, force=weak, initial=np.ones_like(weak)))
    assert coming.converged
    assert (coming.level_set < 0).all()


@pytest.mark.parametrize("solver", ["multigrid", "psor"])
def test_a_run_that_is_cut_short_says_so(each_backend, solver):
    settled = settle(**problem(SHAPES[0], max_steps=2, solver=solver))
    assert (settled.steps, settled.converged) == (2, False)


@pytest.mark.parametrize("solver", ["multigrid", "psor"])
@pytest.mark.parametrize("time_step", [1e-9, 1e-3, 0.05])
@pytest.mark.parametrize("change", [{}, {"force": None, "lower": None, "upper": None, "epsilon": 0.01}])
def test_a_contour_that_short_steps_have_hardly_moved_has_not_settled(solver, time_step, change):
    assert not settle(**problem(SHAPES[0], time_step=time_step, solver=solver, max_steps=10, **change)).converged


def test_short_steps_reach_the_same_state_of_rest():
    usual, short = (settle(**problem(SHAPES[0], time_step=time_step, max_steps=5000)) for time_step in (10, 0.05))
    assert short.converged
    assert np.count_nonzero((short.level_set < 0) != (usual.level_set < 0)) <= 2


def test_a_large_circle_that_shrinks_slowly_has_not_settled():
    free = {"edge": None, "force": None, "lower": None, "upper": None, "epsilon": 0.01, "time_step": 2.0}
    assert not settle(**problem((300, 300), initial=ball((300, 300), 140), max_steps=3, **free)).converged


@pytest.mark.parametrize("model", ["region", "edge"])
def test_segment_warns_if_its_steps_are_too_short_to_get_anywhere(model):
    distance = ball((60, 60), 10)
    parameters = clsm.Parameters(model=model, time_step=1e-4, max_steps=20)
    image = (distance < 0) + np.random.default_rng(0).normal(0, 0.1, distance.shape)
    with pytest.warns(clsm.SegmentationWarning, match="still mov"):
        assert not clsm.segment(image, distance < -7, distance > 15, parameters=parameters).converged


@pytest.mark.parametrize("change", [{}, {"force": None}])
def test_on_step_can_end_a_run(each_backend, change):
    def on_step(step):
        if step >= 2:
            raise clsm.Cancelled

    with pytest.raises(clsm.Cancelled):
        settle(**problem(SHAPES[0], **change), on_step=on_step)


def test_threads_do_not_change_the_result():
    given = problem(SHAPES[1])
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: settle(**given).level_set, range(8)))
    alone = settle(**given).level_set
    assert all(np.array_equal(result, alone) for result in results)


def test_memory_stays_near_six_fields():
    given = problem((64, 64, 126))
    settle(**given)  # Loading the kernels takes memory too.
    tracemalloc.start()
    settle(**given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / given["initial"].size < 28
