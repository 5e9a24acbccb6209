import numpy as np
import pytest

import clsm
from clsm.solver import stepping

SETTINGS = {"spacing": 1.0, "epsilon": 0.01, "time_step": 1.0, "stop_time": 2.0}


def distance(shape, radius, spacing=1.0):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    return np.linalg.norm(offsets * spacing, axis=-1) - radius


@pytest.mark.parametrize(("shape", "spacing"), [((50, 80), (0.8, 0.5)), ((32, 40, 50), (1.0, 0.8, 0.6))])
def test_a_ball_shrinks_at_the_speed_of_its_curvature(shape, spacing):
    start = distance(shape, 0, spacing) ** 2 - 10**2
    u = clsm.evolve(start, spacing=spacing, epsilon=1e-3, time_step=0.5, stop_time=5)
    np.testing.assert_allclose((u - start)[np.abs(u) < 10], 2 * (len(shape) - 1) * 5, rtol=0.01)


def test_the_last_step_is_shortened():
    start = distance((12, 12), 4)
    whole = clsm.evolve(start, **SETTINGS)
    expected = clsm.evolve(whole, **{**SETTINGS, "time_step": 0.5, "stop_time": 0.5})
    np.testing.assert_allclose(clsm.evolve(start, **{**SETTINGS, "stop_time": 2.5}), expected, atol=1e-6)


def test_at_time_zero_the_result_is_a_copy_of_the_start():
    start = distance((5, 6), 2)
    result = clsm.evolve(start, lower=0, **{**SETTINGS, "stop_time": 0})
    np.testing.assert_array_equal(result, start)
    assert not np.shares_memory(result, start)


@pytest.mark.parametrize(("given", "returned"), [("f4", "f4"), (">f4", "f4"), ("f2", "f4"), ("f8", "f8"), ("i2", "f8")])
def test_the_result_has_the_precision_of_the_start(each_backend, given, returned):
    assert clsm.evolve(distance((6, 7), 2).astype(given), edge=np.ones((6, 7)), **SETTINGS).dtype == returned


def test_inputs_are_untouched_and_numbers_stand_for_arrays(each_backend):
    start = distance((9, 20), 3)
    fields = {
        "edge": np.full(start.shape, 0.5),
        "lower": np.full(start.shape, -1.0),
        "upper": np.full(start.shape, 2.0),
    }
    result = clsm.evolve(start, **fields, **SETTINGS)
    np.testing.assert_array_equal(result, clsm.evolve(start, edge=0.5, lower=-1, upper=2, **SETTINGS))
    np.testing.assert_array_equal(start, distance((9, 20), 3))
    assert [np.unique(field).tolist() for field in fields.values()] == [[0.5], [-1], [2]]
    assert all(field.flags.writeable for field in fields.values())


@pytest.mark.parametrize("solver", ["multigrid", "psor"])
def test_equal_barriers_fix_a_corner_voxel(each_backend, solver):
    lower, upper = np.full((3, 4, 16), -np.inf), np.full((3, 4, 16), np.inf)
    lower[-1, -1, -1] = upper[-1, -1, -1] = 5
    settings = {"spacing": 1, "epsilon": 1, "time_step": 1e3, "stop_time": 3e4, "solver": solver}
    u = clsm.evolve(np.zeros(lower.shape), lower=lower, upper=upper, **settings)
    assert u[-1, -1, -1] == 5
    np.testing.assert_allclose(u, 5, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["multigrid", "psor"])
@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_stays_constant(solver, value):
    u = clsm.evolve(np.full((5, 5), value), **{**SETTINGS, "time_step": 1e3, "stop_time": 1e3}, solver=solver)
    assert (u == value).all()


def test_a_step_that_does_not_converge_gives_a_warning_with_a_remedy(monkeypatch):
    monkeypatch.setattr(stepping, "MAX_SWEEPS", stepping.SWEEPS)
    with pytest.warns(clsm.SegmentationWarning, match="smaller time_step"):
        u = clsm.evolve(distance((30, 30), 9), upper=3, **{**SETTINGS, "time_step": 99, "stop_time": 99}, solver="psor")
    assert u.max() <= 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": np.zeros(5)}, "2D"),
        ({"initial": np.zeros((0, 3))}, "2D"),
        ({"initial": np.full((4, 4), np.nan)}, "NaN"),
        ({"initial": [[1, 2], [3]]}, "rectangular"),
        ({"initial": np.zeros((4, 4), complex)}, "real numbers"),
        ({"edge": np.ones(4)}, r"'edge' has shape \(4,\)"),
        ({"edge": -1}, "negative"),
        ({"lower": np.nan}, "'lower' has NaN"),
        ({"lower": np.inf}, "opposite sign"),
        ({"lower": np.eye(4)[::-1], "upper": 0.5}, r"4 of the voxels, the first at \[0, 3\]"),
        ({"spacing": (1, 1, 1)}, "Give 2 sizes"),
        ({"spacing": (1, 0)}, "above 0"),
        ({"epsilon": 0}, "epsilon is 0"),
        ({"time_step": np.inf}, "time_step is inf"),
        ({"stop_time": -1}, "stop_time is -1"),
        ({"tolerance": "small"}, "tolerance is 'small'"),
        ({"solver": "jacobi"}, "'multigrid' or 'psor'"),
        ({"initial": np.zeros((4, 4), np.float32), "epsilon": 1e-30}, "range of float32"),
        ({"initial": np.zeros((4, 4), np.float32), "epsilon": 1e-30, "lower": -1, "upper": 1}, "range of float32"),
        ({"initial": np.eye(4) * 1e200, "solver": "psor"}, "range of float64"),
    ],
)
def test_bad_input_is_refused_with_its_cause(each_backend, change, message):
    with pytest.raises(clsm.InputError, match=message):
        clsm.evolve(**{"initial": np.eye(4), **SETTINGS, **change})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shape", "spacing"), [((1, 65, 67), 1), ((6, 32, 32), (8, 1, 1)), ((32, 32, 6), (1, 1, 8))])
def test_a_very_long_step_is_solved_on_any_grid(shape, spacing):
    start = distance(shape, shape[1] / 3, spacing)
    settings = {"upper": start + 3, "spacing": spacing, "epsilon": 0.1, "time_step": 1e3, "stop_time": 1e3}
    fast, plain = (clsm.evolve(start, **settings, tolerance=1e-6, solver=each) for each in ("multigrid", "psor"))
    np.testing.assert_allclose(fast, plain, rtol=0, atol=2e-6)


@pytest.mark.filterwarnings("error")
def test_plateaus_with_a_tiny_epsilon_converge_with_the_active_set_method_too(monkeypatch):
    rounds, solve = [], stepping.Stepper._solve_off_barriers
    monkeypatch.setattr(stepping.Stepper, "_solve_off_barriers", lambda *given: rounds.append(1) or solve(*given))
    rng = np.random.default_rng(0)
    start = np.kron(rng.choice([-1.0, 1.0], (20, 20)), np.ones((2, 2)))
    settings = {"spacing": 1, "epsilon": 1e-5, "time_step": 30, "stop_time": 30}
    fields = {
        "edge": rng.random(start.shape),
        "lower": np.where(rng.random(start.shape) < 0.01, 0.3, -0.2),
        "upper": 0.9,
    }
    usual = clsm.evolve(start, **fields, **settings)
    monkeypatch.setattr(stepping, "PATIENCE", 20)
    rounds.clear()
    np.testing.assert_allclose(clsm.evolve(start, **fields, **settings), usual, atol=1e-6)
    assert rounds


@pytest.mark.parametrize("solver", ["multigrid", "psor"])
def test_a_volume_taken_in_portions_gives_the_same_step(each_backend, monkeypatch, solver):
    start = distance((10, 12, 20), 4)
    settings = {"lower": -2, "spacing": 1, "epsilon": 0.1, "time_step": 20, "stop_time": 20, "solver": solver}
    whole = clsm.evolve(start, **settings)
    monkeypatch.setattr(stepping, "PORTION", 100)
    np.testing.assert_allclose(clsm.evolve(start, **settings), whole, atol=1e-6)
