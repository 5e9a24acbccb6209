"""One object, on images whose answer is known."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import clsm
from engine.shapes import dice, photograph, pieces, radius, ring

R = radius((80, 90))
DISC = R < 20
IMAGE = photograph(DISC)
EDGE = clsm.Parameters(model="edge")


@pytest.mark.parametrize("parameters", [None, EDGE, clsm.Parameters(solver="psor")], ids=["region", "edge", "psor"])
def test_a_disc_is_found_between_its_strokes(parameters, each_backend):
    result = clsm.segment(IMAGE, R < 10, ring(R, 32), parameters=parameters)
    assert dice(result.mask, DISC) > 0.96
    assert result.converged
    assert np.array_equal(result.mask, result.level_set < 0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("extreme", [{"epsilon": 1e-25}, {"smoothness": 1e-40}])
def test_an_overflow_is_refused_and_never_counts_as_settled(extreme, each_backend):
    with pytest.raises(clsm.InputError, match="overflowed"):
        clsm.segment(IMAGE, R < 10, ring(R, 32), parameters=clsm.Parameters(**extreme))


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        clsm.segment(IMAGE, R < 3).converged = False


@pytest.mark.parametrize("size", [6, 20, 110])
@pytest.mark.parametrize("noise", [0, 0.05, 0.15])
def test_one_dab_is_enough_whatever_the_objects_size(size, noise):
    r = radius((260, 260))
    assert dice(clsm.segment(photograph(r < size, noise), r < 2).mask, r < size) > (0.95 if size > 6 else 0.88)


@pytest.mark.parametrize("dab", [1, 2.5])
@pytest.mark.parametrize("place", [(60, 82), (44, 45)])
def test_a_dab_need_not_lie_in_the_middle(dab, place):
    disc = radius((120, 120)) < 28
    assert dice(clsm.segment(photograph(disc), radius(disc.shape, place) < dab).mask, disc) > 0.98


def test_a_shaded_object_is_found_whole():
    r = radius((160, 160))
    image = photograph(r < 55) * np.linspace(0.6, 1.4, 160)
    assert dice(clsm.segment(image, r < 3).mask, r < 55) > 0.97


def test_a_like_object_without_a_stroke_is_left_out():
    first, second = radius((60, 100), (30, 30)), radius((60, 100), (30, 64))
    assert dice(clsm.segment(photograph((first < 14) | (second < 14)), first < 3).mask, first < 14) > 0.95


@pytest.mark.parametrize("parameters", [None, EDGE], ids=["region", "edge"])
def test_an_initial_contour_and_outside_strokes_are_enough(parameters):
    result = clsm.segment(IMAGE, None, ring(R, 35), initial=R < 27, parameters=parameters)
    assert dice(result.mask, DISC) > 0.95


def test_an_initial_contour_within_the_object_grows():
    assert dice(clsm.segment(IMAGE, None, ring(R, 35), initial=R < 8).mask, DISC) > 0.95


@pytest.mark.parametrize("parameters", [None, EDGE], ids=["region", "edge"])
def test_the_start_need_not_agree_with_the_strokes(parameters):
    inside, outside = R < 5, ring(R, 30)
    mask = clsm.segment(IMAGE, inside, outside, initial=radius(R.shape, (10, 20)) < 12, parameters=parameters).mask
    assert mask[inside].all()
    assert not mask[outside].any()


def test_an_initial_contour_stays_where_the_image_is_silent():
    shape = DISC | ((np.abs(np.arange(80) - 40) < 2)[:, None] & (R < 36))
    assert dice(clsm.segment(photograph(np.zeros(R.shape)), None, initial=shape).mask, shape) > 0.97


def test_the_edge_model_s_contour_with_nothing_to_hold_it_vanishes_with_a_warning():
    with pytest.warns(clsm.SegmentationWarning, match="shrank to nothing"):
        result = clsm.segment(np.zeros(R.shape), None, initial=R < 8, parameters=EDGE)
    assert not result.mask.any()


def test_a_run_that_is_cut_short_says_so():
    messages = []
    parameters = clsm.Parameters(model="edge", max_steps=1)
    result = clsm.segment(IMAGE, None, initial=R < 30, parameters=parameters, on_warning=messages.append)
    assert not result.converged
    assert "max_steps" in messages[0]
    assert result.warnings == tuple(messages)


@pytest.mark.parametrize("place", ["opening", "other chamber"])
def test_one_outside_stroke_parts_two_equally_bright_chambers(place):
    shape = (70, 110)
    left, right = radius(shape, (35, 32)), radius(shape, (35, 76))
    truth = (left < 20) | (right < 20)
    truth[30:40, 32:76] = True
    outside = right < 3
    if place == "opening":
        outside[:] = False
        outside[27:43, 54] = True
    mask = clsm.segment(photograph(truth), left < 3, outside).mask
    assert dice(mask, left < 20) > 0.92
    assert mask[right < 19].mean() < 0.15


def test_an_outside_stroke_on_the_object_s_own_tissue_takes_only_what_is_nearer_to_it():
    around = radius((70, 70), (35, 35))
    trim = (around > 21) & (around < 24) & (np.arange(70) < 20)
    mask = clsm.segment(photograph(around < 25), around < 3, trim).mask
    assert not mask[trim].any()
    assert mask[:, 35:][around[:, 35:] < 24].mean() > 0.95


def test_a_crescent_keeps_its_tips():
    shape = (90, 90)
    crescent = (radius(shape, (45, 45)) < 30) & (radius(shape, (45, 57)) > 27)
    mask = clsm.segment(photograph(crescent), radius(shape, (45, 22)) < 3).mask
    tips = crescent & (np.indices(shape)[1] > 48)
    assert dice(mask, crescent) > 0.98
    assert mask[tips].mean() > 0.75


def test_a_wall_two_voxels_thick_survives_as_an_object():
    wall = (R >= 20) & (R < 22)
    mask = clsm.segment(photograph(wall), np.abs(R - 21) < 0.25, (R < 5) | ring(R, 30)).mask
    assert mask[wall].mean() > 0.99
    assert not mask[(R < 19) | (R > 23)].any()
    assert pieces(~mask) == 2


def test_a_wall_two_voxels_thick_keeps_two_chambers_apart():
    truth = (R < 20) | ((R >= 22) & (R < 35))
    assert dice(clsm.segment(photograph(truth), R < 3).mask, DISC) > 0.95


@pytest.mark.parametrize(("shape", "mode"), [((120, 120), "auto"), ((12, 50, 50), "3d"), ((12, 50, 50), "slices")])
def test_two_hundred_separate_seeds_are_all_honoured(shape, mode):
    random = np.random.default_rng(0)
    strokes = np.zeros(shape, int)
    strokes.flat[random.choice(strokes.size, 400, replace=False)] = [1, 2] * 200
    mask = clsm.segment(random.normal(size=shape), strokes == 1, strokes == 2, mode=mode).mask
    assert mask[strokes == 1].all()
    assert not mask[strokes == 2].any()


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (0.8, 1.5, 1)])
def test_a_ball_is_found_in_3d_from_one_slice(spacing, each_backend):
    r = radius((36, 40, 44), spacing=np.array(spacing))
    inside = r < 5
    inside[:18] = inside[19:] = False
    result = clsm.segment(photograph(r < 12, blur=0.4), inside, spacing=spacing)
    assert result.mode == "3d"
    assert dice(result.mask, r < 12) > 0.96


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_slices_run_across_any_axis(axis):
    image, inside = (np.stack([plane] * 5, axis) for plane in (IMAGE, R < 4))
    spacing = np.insert([1.0, 1.0], axis, 8)
    result = clsm.segment(image, inside, spacing=spacing)
    assert (result.mode, result.axis) == ("slices", axis)
    assert np.array_equal(result.mask, np.stack([clsm.segment(IMAGE, R < 4).mask] * 5, axis))


def test_a_volume_of_one_slice_is_a_2d_image():
    assert np.array_equal(clsm.segment(IMAGE[None], R[None] < 4).mask[0], clsm.segment(IMAGE, R < 4).mask)


def test_smoothness_is_in_mm():
    star = 20 + 4 * np.cos(9 * np.arctan2(*(np.indices(R.shape) - np.array([39.5, 44.5])[:, None, None]))) > R

    def mask(smoothness, pixel):
        parameters = clsm.Parameters(smoothness=smoothness, edge_scale=pixel, edge_sensitivity=0)
        return clsm.segment(photograph(star), R < 4, spacing=pixel, parameters=parameters).mask

    def perimeter(mask):
        return np.count_nonzero(mask ^ ndimage.binary_erosion(mask))

    assert perimeter(mask(6, 1)) < 0.85 * perimeter(mask(0.5, 1))
    assert dice(mask(6, 1), mask(12, 2)) > 0.995


@given(
    seed=st.integers(0, 10**6),
    shape=st.lists(st.integers(1, 14), min_size=2, max_size=3).filter(lambda s: s[-1] not in (3, 4)),
    model=st.sampled_from(["region", "edge"]),
    mode=st.sampled_from(["slices", "3d"]),
    smoothing=st.sampled_from([0, 2]),
    with_initial=st.booleans(),
)
def test_no_stroke_is_ever_violated_or_altered(seed, shape, model, mode, smoothing, with_initial):
    random = np.random.default_rng(seed)
    strokes = random.choice(3, shape, p=[0.9, 0.05, 0.05])
    strokes.flat[random.integers(strokes.size)] = 1
    arrays = random.normal(size=shape), strokes == 1, strokes == 2
    for array in arrays:
        array.flags.writeable = False
    mask = clsm.segment(
        *arrays,
        spacing=random.uniform(0.3, 5, len(shape)),
        initial=random.random(shape) < 0.3 if with_initial else None,
        mode=mode,
        parameters=clsm.Parameters(model=model, barrier_smoothing=smoothing, max_steps=20),
        on_warning=lambda _: None,
    ).mask
    assert mask[strokes == 1].all()
    assert not mask[strokes == 2].any()


@pytest.mark.parametrize("mode", ["slices", "3d"])
def test_progress_rises_to_one_and_cancel_stops_the_run(mode):
    image, inside, shares = np.stack([IMAGE] * 4), np.stack([R < 4] * 4), []
    clsm.segment(image, inside, mode=mode, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1
    shares.clear()
    with pytest.raises(clsm.Cancelled):
        clsm.segment(image, inside, mode=mode, progress=shares.append, cancel=lambda: bool(shares))
    assert shares[-1] < 1
