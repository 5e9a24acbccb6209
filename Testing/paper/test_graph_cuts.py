"""Graph cuts, through their two public functions."""

import itertools

import numpy as np
import pytest

import clsm
from clsm import graph_cuts


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def target(shape=(48, 56), noise=0.02):
    """A bright disc (3) in a dark ring (2) on grey, and strokes on each with 4 outside."""
    j, i = np.indices(shape)
    r = np.hypot(j - shape[0] // 2, i - shape[1] // 2)
    truth = np.select([r < 9, r < 16], [3, 2], 0)
    image = np.choose(truth, [0.5, 0, 0.1, 1.0]) + noise * np.random.default_rng(0).standard_normal(shape)
    return image, np.select([r < 2, abs(r - 12.5) < 0.5, abs(r - 21) < 0.5], [3, 2, 4], 0).astype(np.uint8), truth


def test_one_object_is_cut_along_its_edge():
    image, strokes, truth = target()
    result = clsm.graph_cut(image, strokes == 3, np.isin(strokes, (2, 4)))
    assert result.converged
    np.testing.assert_array_equal(result.mask, truth == 3)


def test_several_objects_keep_their_values_and_leave_no_gap():
    image, strokes, truth = target()
    result = clsm.graph_cut_labels(image, strokes.astype(np.uint16) * 100, outside=(400,))
    assert result.converged
    np.testing.assert_array_equal(result.labels, truth * 100)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("count", [2, 3])
def test_a_move_is_the_best_of_all_possible_moves(seed, count):
    rng = np.random.default_rng(seed)
    image, classes = rng.random((3, 4)), rng.integers(count, size=12)
    samples = {label: rng.random(4) for label in range(count)}
    energy = graph_cuts._Energy.build(image, samples, (1.0, 1.5), clsm.GraphCutParameters(0.3, 0.4))
    movable = (classes != 1) & (rng.random(12) < 0.85)

    def energy_after(taken):
        moved = classes.copy()
        moved[list(taken)] = 1
        return (
            energy.costs[moved, energy.bins].sum() + energy.weights[moved[energy.first] != moved[energy.second]].sum()
        )

    voxels = np.flatnonzero(movable)
    moves = itertools.chain.from_iterable(itertools.combinations(voxels, n) for n in range(voxels.size + 1))
    assert energy_after(graph_cuts._best_move(energy, classes, movable, 1)) == min(map(energy_after, moves))


def test_the_histograms_find_an_unpainted_island_and_the_edges_alone_do_not():
    image = np.zeros((30, 30))
    image[5:12, 5:12] = image[5:12, 14:19] = 1
    inside, outside = np.zeros((2, 30, 30), bool)
    inside[8, 6:11] = outside[14, 2:20] = outside[2, 2:20] = True
    image += 0.01 * np.random.default_rng(0).standard_normal(image.shape)
    with_histograms = clsm.graph_cut(image, inside, outside, parameters=clsm.GraphCutParameters(region_weight=0.5))
    edges_alone = clsm.graph_cut(image, inside, outside, parameters=clsm.GraphCutParameters(region_weight=0))
    np.testing.assert_array_equal(with_histograms.mask, image > 0.5)
    np.testing.assert_array_equal(edges_alone.mask, (image > 0.5) & (np.arange(30) < 13))


@pytest.mark.parametrize("weights", [(0, 1e-9), (1e-3, 0.05), (1e12, 1e9)])
@pytest.mark.parametrize("mode", ["slices", "3d"])
def test_strokes_hold_whatever_the_image_and_the_weights_say(weights, mode):
    rng = np.random.default_rng(1)
    strokes = rng.integers(1, 5, (4, 12, 13)) * (rng.random((4, 12, 13)) < 0.2)
    parameters = clsm.GraphCutParameters(*weights)
    labels = clsm.graph_cut_labels(
        rng.random(strokes.shape), strokes, outside=(4,), mode=mode, parameters=parameters
    ).labels
    np.testing.assert_array_equal(labels[strokes > 0], strokes[strokes > 0] % 4)


def test_a_flow_past_the_range_of_int32_still_gives_the_minimum_cut():
    image = np.zeros((600, 8))
    image[:, 5:] = 1
    inside, outside = np.zeros((2, 600, 8), bool)
    inside[:, 0] = outside[:, -1] = True
    mask = clsm.graph_cut(image, inside, outside, parameters=clsm.GraphCutParameters(0, 2)).mask
    np.testing.assert_array_equal(mask, image == 0)


@pytest.mark.parametrize("change", [lambda x: 1e-9 * x, lambda x: 4000 * x - 1e5, lambda x: -x])
def test_intensity_scale_offset_and_polarity_do_not_matter(change):
    image, strokes, _ = target(noise=0.15)
    plain, changed = (clsm.graph_cut_labels(x, strokes, outside=(4,)).labels for x in (image, change(image)))
    np.testing.assert_array_equal(changed, plain)


def test_a_hot_voxel_does_not_flatten_the_contrast():
    image, strokes, truth = target()
    image[4, 10] = 1e9
    labels = clsm.graph_cut_labels(image, strokes, outside=(4,)).labels
    np.testing.assert_array_equal(labels[image < 1e9], truth[image < 1e9])


@pytest.mark.parametrize("with_outside", [True, False])
def test_an_object_that_reaches_far_past_its_strokes_is_not_clipped(with_outside):
    image = np.zeros((24, 200))
    image[8:16, 5:190] = 1
    inside, outside = np.zeros((2, *image.shape), bool)
    inside[12, 8:30] = True
    outside[3, 8:30] = with_outside
    np.testing.assert_array_equal(clsm.graph_cut(image, inside, outside).mask, image == 1)


def test_a_ball_in_3d_from_strokes_on_one_slice():
    ball = np.linalg.norm(np.indices((20, 22, 24)) - 10, axis=0) < 7
    inside, outside = np.zeros((2, *ball.shape), bool)
    inside[10, 10, 7:13] = outside[10, 1] = True
    result = clsm.graph_cut(ball.astype(np.uint8), inside, outside)
    assert result.mode == "3d"
    np.testing.assert_array_equal(result.mask, ball)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_slices_between_painted_ones_are_filled_and_those_beyond_stay_empty(axis):
    image, painted, truth = target()
    strokes = np.zeros((7, *image.shape), np.uint8)
    strokes[[1, 5]] = painted
    strokes[3, 24, 20] = 4
    expected = np.array([0, 1, 1, 1, 1, 1, 0])[:, None, None] * np.where(strokes == 4, 0, truth)
    arrays = [np.moveaxis(array, 0, axis) for array in (np.stack([image] * 7), strokes)]
    labels = clsm.graph_cut_labels(*arrays, outside=(4,), spacing=np.insert([1, 1], axis, 8)).labels
    for label in (2, 3):
        assert dice(np.moveaxis(labels, axis, 0) == label, expected == label) > 0.99
    assert np.moveaxis(labels, axis, 0)[3, 24, 20] == 0


def test_progress_rises_to_one_and_cancel_stops_the_run():
    image, strokes = (np.stack([array] * 3) for array in target()[:2])
    shares = []
    clsm.graph_cut(image, strokes == 3, strokes == 2, mode="slices", progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1 and len(set(shares)) == 4
    with pytest.raises(clsm.Cancelled):
        clsm.graph_cut(image, strokes == 3, strokes == 2, cancel=lambda: True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image, strokes: clsm.graph_cut(image, None, strokes == 4), "no inside strokes"),
        (lambda image, strokes: clsm.graph_cut(image, strokes > 0, strokes == 4), "overlap"),
        (lambda image, strokes: clsm.graph_cut(image[1:], strokes == 3), "shape"),
        (lambda image, strokes: clsm.graph_cut(image * np.nan, strokes == 3), "NaN"),
        (lambda image, strokes: clsm.graph_cut(image, strokes == 3, spacing=(1, 0)), "spacing"),
        (
            lambda image, strokes: clsm.graph_cut(image, strokes == 3, parameters=clsm.Parameters()),
            "GraphCutParameters",
        ),
        (lambda image, strokes: clsm.graph_cut_labels(image, strokes, outside=(2, 3, 4)), "no strokes inside"),
        (lambda image, strokes: clsm.graph_cut_labels(image, strokes, outside="4"), "stroke values"),
        (lambda image, strokes: clsm.GraphCutParameters(edge_contrast=0), "edge_contrast"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(clsm.InputError, match=message):
        call(*target()[:2])


def test_too_large_a_graph_is_refused_with_a_remedy():
    inside = np.zeros((170, 170, 170), bool)
    inside[0, 0, 0] = inside[-1, -1, -1] = True
    with pytest.raises(clsm.InputError, match="slice by slice"):
        clsm.graph_cut(np.zeros(inside.shape, np.uint8), inside, mode="3d")
