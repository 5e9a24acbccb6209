"""The image decides the border, however the user paints."""

import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import clsm
from clsm.strokes import Options, Role, Stroke, make_plan, solve
from engine.shapes import dice, photograph, radius, ring

R = radius((56, 64, 64), (28, 32, 32))
BALL = R < 18
IMAGE = photograph(BALL, noise=0.1)
K, J, I = np.indices(R.shape)  # noqa: E741
SLICE, PLANES = K == 28, (K == 28) | (J == 32) | (I == 32)


@pytest.mark.parametrize("loop", [19, 21, 27])
@pytest.mark.parametrize("painted", [SLICE, PLANES], ids=["one slice", "three planes"])
def test_an_edge_wins_wherever_the_loop_lies(loop, painted):
    assert dice(clsm.segment(IMAGE, painted & (R < 3), painted & ring(R, loop)).mask, BALL) > 0.96


def test_a_tight_loop_does_not_shrink_an_object_of_mixed_tissue():
    image = photograph(BALL * np.where(R < 9, 1, 0.6), noise=0.1)
    assert dice(clsm.segment(image, PLANES & (R < 3), PLANES & ring(R, 19.5)).mask, BALL) > 0.93


@pytest.mark.parametrize("size", [4, 24])
def test_a_click_off_the_middle_grows_in_3d(size, each_backend):
    result = clsm.segment(photograph(size > R), SLICE & (radius(R.shape, (28, 32, 32 + size // 2)) < 1.5))
    assert dice(result.mask, size > R) > (0.97 if size > 4 else 0.85)
    assert not result.flags


def test_two_clicks_grow_into_two_objects_and_leave_the_gap():
    first, second = radius((70, 200), (35, 30)), radius((70, 200), (35, 160))
    truth = (first < 9) | (second < 25)
    assert dice(clsm.segment(photograph(truth), (first < 2) | (second < 2)).mask, truth) > 0.97


def test_one_slice_goes_on_until_the_image_ends_a_winding_tube():
    k, j, i = np.indices((120, 40, 40))
    r = np.hypot(j - 20 - 5 * np.sin(k / 20), i - 20)
    tube = (r < 5) & (k > 8) & (k < 112)
    assert dice(clsm.segment(photograph(tube), (r < 2) & (k == 60), ring(r, 8) & (k == 60)).mask, tube) > 0.95


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("painted", [SLICE, I == 32, PLANES], ids=["K", "I", "three planes"])
def test_a_lasso_segments_what_it_encloses(painted, polarity):
    assert dice(clsm.segment(polarity * IMAGE, None, painted & ring(R, 24)).mask, BALL) > 0.96


def test_a_lasso_in_2d_leaves_a_like_object_beside_it():
    own, other = radius((60, 100), (30, 30)), radius((60, 100), (30, 70))
    strokes = 1 * (np.abs(own - 20) < 2)
    result = clsm.segment_labels(photograph((own < 14) | (other < 14)), strokes, outside=1)
    assert result.objects == (2,)
    assert dice(result.labels == 2, own < 14) > 0.96


def test_a_region_drawn_on_one_slice_is_a_lasso():
    assert dice(clsm.segment(IMAGE, None, initial=SLICE & (R < 24)).mask, BALL) > 0.96


def test_a_dab_on_another_slice_keeps_the_lasso():
    image, lasso = photograph(BALL * np.where(K > 38, 0.5, 1)), SLICE & ring(R, 22)
    assert dice(clsm.segment(image, (K == 42) & (R < 14.2), lasso).mask, BALL) > 0.9


def test_a_lasso_goes_through_a_plan():
    def plan(loop):
        return make_plan([replace(Stroke.of_value(1), role=Role.OUTSIDE, voxels=np.flatnonzero(loop))], R.shape)

    closed = plan(SLICE & ring(R, 24))
    assert dice(solve(IMAGE, closed).labels == 1, BALL) > 0.96
    with pytest.raises(clsm.InputError, match="lasso serves only the level set"):
        solve(IMAGE, closed, options=Options(parameters=clsm.GraphCutParameters()))
    with pytest.raises(clsm.InputError, match="close them to a loop"):
        plan(SLICE & ring(R, 24) & (I < 50))


def test_an_open_lasso_is_refused_with_the_remedy():
    with pytest.raises(clsm.InputError, match="close the outside strokes to a loop"):
        clsm.segment(IMAGE, None, SLICE & ring(R, 24) & (I < 50))


@pytest.mark.filterwarnings("ignore::clsm.SegmentationWarning")
@pytest.mark.parametrize("loop", [0, 24], ids=["click", "loop"])
def test_pushes_give_nested_results_that_keep_the_strokes(loop):
    image, inside = photograph(np.exp(-((R / 16) ** 2)), noise=0.2), SLICE & (R < 3)
    outside = PLANES & ring(R, loop) & ~inside & (loop > 0)
    pushes = (clsm.Parameters(push=push) for push in (-1, -0.4, 0, 0.4, 1))
    masks = [clsm.segment(image, inside, outside, parameters=each).mask for each in pushes]
    for smaller, larger in itertools.pairwise(masks):
        assert np.count_nonzero(smaller > larger) <= smaller.sum() / 1000
        assert larger.sum() > 1.05 * smaller.sum()
    assert all(mask[inside].all() and not mask[outside].any() for mask in masks)


def test_a_guess_names_a_slice_that_helps():
    image, inside, outside = photograph(R < 0), SLICE & (R < 13), SLICE & ring(R, 20)
    before = clsm.segment(image, inside, outside, on_warning=lambda _: None)
    (flag,) = before.flags
    assert flag.code == "guess"
    assert f"slice {flag.slice} across {'KJI'[flag.axis]}" in flag.message
    named = (K, J, I)[flag.axis] == flag.slice
    assert (named & before.mask).any()
    assert not np.array_equal(named, SLICE)
    after = clsm.segment(image, inside | named & (R < 13), outside | named & ring(R, 20), on_warning=lambda _: None)
    assert dice(after.mask, BALL) > dice(before.mask, BALL)


def test_a_small_object_needs_no_array_of_floats_as_large_as_the_volume():
    image, inside = np.zeros((200, 300, 300), np.int16), np.zeros((200, 300, 300), bool)
    image[:56, :64, :64], inside[28, 30:35, 30:35] = IMAGE - 100, True
    clsm.segment(IMAGE, inside[:56, :64, :64])
    tracemalloc.start()
    result = clsm.segment(image, inside)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * image.size
    assert np.array_equal(pickle.loads(pickle.dumps(result)).level_set < 0, result.mask)


def test_a_click_stays_out_of_a_like_chamber_behind_a_wall(phantom):
    """The phantom's ventricles touch through the slice above them."""
    cavity, inside = phantom.truth == 3, np.zeros(phantom.truth.shape, bool)
    inside[4] = radius(inside.shape[1:], np.argwhere(cavity[4]).mean(axis=0)) < 2
    assert dice(clsm.segment(phantom.image, inside, spacing=phantom.spacing).mask, cavity) > 0.85
