"""Corrections of an existing segmentation, on images whose answer is known."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import clsm
from clsm.correction import expected
from clsm.correction.crossing import crosses_out
from clsm.phantom import heart_phantom
from engine.shapes import dice, honours, photograph, radius

OUT = 9
SHAPE = (48, 64, 96)
BALL = radius(SHAPE, (24, 32, 30)) < 18
IMAGE = photograph(BALL)
FLAT = photograph(np.zeros(SHAPE))
K, J, I = np.indices(SHAPE)  # noqa: E741
BITE = BALL & (radius(SHAPE, (24, 32, 46)) < 14)
HEART = heart_phantom()


def paint(*strokes, shape=SHAPE):
    painted = np.zeros(shape, np.uint8)
    for value, where in strokes:
        painted[where] = value
    return painted


def refine(image, start, *strokes, **options):
    painted = paint(*strokes, shape=image.shape)
    labels = clsm.refine(image, start, painted, outside=OUT, **options).labels
    assert honours(labels, painted, OUT)
    return labels


def test_without_strokes_or_with_strokes_that_agree_the_start_comes_back():
    start = np.random.default_rng(0).integers(0, 5, SHAPE).astype(np.int16)
    agreeing = np.where(start == 0, OUT, start) * (J == 30)
    for strokes in (None, np.zeros(SHAPE, int), agreeing):
        labels = clsm.refine(IMAGE, start, strokes, outside=[OUT]).labels
        assert np.array_equal(labels, start)
        assert labels.dtype == start.dtype
        assert not np.shares_memory(labels, start)


@pytest.mark.parametrize("stroke", [np.s_[24, 26:38, 40], np.s_[24, 31:33, 34:36], np.s_[20:28, 30, 45]])
def test_a_stroke_fills_a_bite_up_to_the_edge_and_across_slices(stroke, each_backend):
    labels = refine(IMAGE, BALL & ~BITE, (1, stroke))
    assert labels[BITE].mean() > 0.95
    assert dice(labels, BALL) > 0.99


def test_an_outside_stroke_takes_a_bulge_back_to_the_edge():
    bulge = (radius(SHAPE, (24, 32, 50)) < 12) & ~BALL
    labels = refine(IMAGE, BALL | bulge, (OUT, np.s_[24, 28:36, 54]))
    assert labels[bulge].mean() < 0.03
    assert dice(labels, BALL) > 0.99


def test_a_mistake_that_is_not_marked_stays_exactly_as_it_was():
    start = ndimage.binary_erosion(BALL) & ~BITE & (radius(SHAPE, (24, 32, 10)) > 8)
    changed = refine(IMAGE, start, (1, np.s_[24, 26:38, 40])) != start
    assert changed[BITE].mean() > 0.9
    assert not changed[I < 24].any()


def test_where_the_image_is_silent_the_border_bends_smoothly_around_the_stroke():
    labels = refine(FLAT, I < 40, (1, np.s_[24, 26:38, 44]))
    height = labels.sum(axis=2, dtype=int)
    assert np.array_equal(labels > 0, height[..., None] > I)
    assert 45 <= height.max() <= 49
    assert max(np.abs(np.diff(height, axis=axis)).max() for axis in (0, 1)) <= 3
    assert (height[[0, -1]] == 40).all()


def test_a_correction_stays_on_a_thick_slice():
    start = BALL & ~BITE
    changed = refine(IMAGE, start, (1, np.s_[24, 26:38, 40]), spacing=(8, 1, 1)) != start
    assert np.flatnonzero(changed.any(axis=(1, 2))).tolist() == [24]
    assert changed[24][BITE[24]].mean() > 0.95


@pytest.mark.parametrize("spacing", [1, (8, 1, 1)])
@pytest.mark.parametrize("bright", [False, True])
@pytest.mark.parametrize("stroke", [np.s_[24, 22:42, 75], np.s_[24, 24, 75]])
def test_an_outside_stroke_through_an_island_removes_all_of_it(spacing, bright, stroke):
    island = radius(SHAPE, (24, 32, 75), spacing=np.array([1, 0.3, 1])) < 5
    assert np.array_equal(
        refine(photograph(BALL | island & bright), BALL | island, (OUT, stroke), spacing=spacing), BALL
    )


@pytest.mark.parametrize("bright", ["nothing", "leak", "leak and neck"])
def test_an_outside_stroke_across_a_neck_removes_the_leak(bright):
    neck, leak = (np.hypot(K - 24, J - 32) < 3) & (I > 30) & (I < 75), radius(SHAPE, (24, 32, 75)) < 14
    image = photograph(BALL | leak & ("leak" in bright) | neck & ("neck" in bright))
    labels = refine(image, BALL | neck | leak, (OUT, np.s_[24, 26:39, 53]))
    assert not labels[I > 52].any()
    assert labels[BALL].mean() > 0.99


def test_an_inside_stroke_says_which_side_of_the_neck_is_the_object():
    small, neck = radius(SHAPE, (24, 32, 75)) < 10, (np.hypot(K - 24, J - 32) < 3) & (I > 30) & (I < 75)
    start = BALL | neck | small
    labels = refine(photograph(start), start, (OUT, np.s_[24, 26:39, 57]), (1, np.s_[24, 30:34, 75]))
    assert not labels[BALL].any()
    assert labels[small].all()


def test_trimming_the_smaller_of_two_parts_keeps_it():
    small = radius(SHAPE, (24, 32, 75)) < 12
    labels = refine(FLAT, BALL | small, (OUT, np.s_[24, 30:35, 85]))
    assert 0.8 < labels[small].mean() < 1


def test_what_a_label_loses_goes_to_the_stroke_s_label_and_others_keep_theirs():
    truth = np.select([BALL, (I > 30) & (J < 36), I > 30], [3, 5, 7])
    start = np.where(BITE & (J < 36), 5, truth)
    labels = refine(photograph(truth == 3), start, (3, np.s_[24, 24:32, 42]))
    assert set(labels[labels != start]) == {3}
    assert set(start[labels != start]) == {5}
    assert dice(labels == 3, BALL) > 0.99


def test_a_part_that_the_start_lacks_is_found_with_any_label():
    other = radius(SHAPE, (24, 32, 80)) < 7
    for label in (1, 300):
        strokes = paint((1, np.s_[24, 30:34, 80])) * np.uint16(label)
        labels = clsm.refine(photograph(BALL | other), BALL, strokes).labels
        assert dice(labels[..., 60:] == label, other[..., 60:]) > 0.95
        assert np.array_equal(labels[..., :60], BALL[..., :60])


def test_a_slice_that_the_start_lacks_takes_its_width_from_the_next_one():
    r = radius((70, 70))
    wall = np.stack([abs(r - 20) < 4] * 3)
    strokes = paint((1, np.s_[0, abs(r - 20) < 0.6]), shape=wall.shape)
    start = wall & (np.arange(3) > 0)[:, None, None]
    labels = clsm.refine(photograph(0 * wall), start, strokes, spacing=(8, 1, 1)).labels
    assert dice(labels[0] == 1, wall[0]) > 0.9
    assert np.array_equal(labels[1:], start[1:])


def test_a_stroke_through_a_misnamed_part_renames_it():
    assert np.array_equal(refine(FLAT, BALL * 2, (4, np.s_[24, 22:42, 30])), BALL * 4)


def test_a_second_stroke_takes_back_what_the_first_took_too_much():
    first = (1, np.s_[24, 26:38, 48])
    before = refine(FLAT, I < 40, first, spacing=(8, 1, 1))
    after = refine(FLAT, I < 40, first, (OUT, np.s_[24, 28:36, 49]), spacing=(8, 1, 1))
    assert before[24, 28:36, 49:51].all()
    assert not after[24, 28:36, 49:].any()
    assert after[24, 26:38, :49].all()


def cross(centre, arm, k=5):
    j, i = np.indices(HEART.truth.shape[1:]) - np.reshape(centre, (2, 1, 1))
    return k, (abs(j) == abs(i)) & (np.hypot(j, i) < arm)


def middle_of(mask):
    return np.unravel_index(ndimage.distance_transform_edt(mask).argmax(), mask.shape)


@pytest.mark.parametrize("arm", [12, 17, 25, 40])
@pytest.mark.parametrize("label", [clsm.RIGHT_VENTRICLE, clsm.LEFT_VENTRICLE])
def test_crossing_a_region_out_leaves_no_sliver_and_no_other_slice_changes(label, arm):
    truth = HEART.truth
    labels = refine(HEART.image, truth, (OUT, cross(middle_of(truth[5] == label), arm)), spacing=HEART.spacing)
    assert not (labels[5] == label).any()
    assert np.array_equal(np.delete(labels, 5, 0), np.delete(truth, 5, 0))
    for other in np.unique(labels[5])[1:]:
        assert ndimage.label(labels[5] == other, np.ones((3, 3)))[1] == 1


def test_a_stroke_along_a_thin_ring_trims_it_and_does_not_cross_it_out():
    r = radius((70, 70))
    start, half = np.stack([abs(r - 20) < 3.5] * 3), (abs(r - 22) < 0.6) & (np.arange(70) < 35)
    labels = refine(photograph(0 * start), start, (OUT, (1, half)), spacing=(8, 1, 1))
    assert labels[1][abs(r - 18) < 1].all()


@pytest.mark.parametrize("place", [0, 0.3, 0.6])
def test_a_dab_fills_a_large_gap_that_edges_enclose(place):
    gap = (HEART.truth == clsm.RIGHT_VENTRICLE) & (np.arange(HEART.truth.shape[1]) < 50)[:, None]
    inner = np.argwhere(ndimage.binary_erosion(gap[5], iterations=2).T)
    i, j = inner[int(place * len(inner))]
    dab = clsm.RIGHT_VENTRICLE, np.s_[5, j - 1 : j + 2, i - 1 : i + 2]
    labels = refine(HEART.image, HEART.truth * ~gap, dab, spacing=HEART.spacing)
    assert (labels[5] == HEART.truth[5])[gap[5]].mean() > 0.9
    assert np.count_nonzero((labels[5] != HEART.truth[5]) & ~gap[5]) < 5


def test_a_stroke_beside_the_border_does_not_flood_a_vessel_of_the_same_grey():
    vessel = (np.hypot(K - 24, J - 32) < 7) & (I > 30) & (I < 90)
    image = photograph(BALL | vessel)
    assert not refine(image, BALL, (1, np.s_[24, 29:36, 49]))[I > 60].any()
    assert refine(image, BALL, (1, np.s_[24, 29:36, 66]))[vessel].mean() > 0.9


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 135])
@pytest.mark.parametrize(("length", "crosses"), [(27, False), (34, True)])
def test_the_length_that_crosses_a_region_out_is_the_same_in_every_direction(degrees, length, crosses):
    stroke, way = np.zeros((60, 60), bool), np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    stroke[tuple(np.rint(30 + np.outer(way, np.linspace(-0.5, 0.5, 200) * (length - 1))).astype(int))] = True
    assert crosses_out(stroke, radius((60, 60), (30, 30)) < 20.5, (1, 1)) == crosses


@pytest.mark.parametrize("setting", [{"model": "edge"}, {"push": 0.5}])
def test_a_setting_that_a_correction_does_not_use_is_flagged(setting):
    strokes = paint((1, np.s_[24, 26:38, 40]))
    with pytest.warns(clsm.SegmentationWarning, match=f"does not use {next(iter(setting))}"):
        result = clsm.refine(IMAGE, BALL & ~BITE, strokes, parameters=clsm.Parameters(**setting))
    assert [flag.code for flag in result.flags] == ["ignored"]
    assert np.array_equal(result.labels, clsm.refine(IMAGE, BALL & ~BITE, strokes).labels)


def test_a_2d_image():
    assert dice(refine(IMAGE[24], (BALL & ~BITE)[24], (1, np.s_[30:34, 40])), BALL[24]) > 0.99


def test_the_cache_mends_only_the_new_stroke_and_matches_a_fresh_run(monkeypatch):
    start, cache = BALL & ~BITE & (I > 16), clsm.Cache()
    strokes = (1, np.s_[24, 26:38, 40]), (1, np.s_[24, 30:34, 14])
    refine(IMAGE, start, strokes[0], cache=cache)
    fresh, mended, mend = refine(FLAT, start, *strokes), [], expected.mend
    assert np.array_equal(refine(FLAT, start, *strokes, cache=cache), fresh)
    monkeypatch.setattr(expected, "mend", lambda *given: mended.append(given) or mend(*given))
    refine(FLAT, start, *strokes, (OUT, np.s_[24, 15, 30]), cache=cache)
    assert len(mended) == 1


def test_memory_beside_the_result_follows_the_mended_region():
    image, start = (np.pad(array, 100) for array in (IMAGE.astype(np.int16), (BALL & ~BITE).view(np.uint8)))
    strokes = np.pad(paint((1, np.s_[24, 30:34, 40])), 100)
    clsm.refine(image, start, strokes)
    tracemalloc.start()
    clsm.refine(image, start, strokes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < start.nbytes + 20e6


@given(
    seed=st.integers(0, 10**6),
    shape=st.lists(st.integers(1, 14), min_size=2, max_size=3).filter(lambda s: s[-1] not in (3, 4)),
    mode=st.sampled_from(["auto", "slices", "3d"]),
    labels=st.integers(1, 4),
    noise=st.sampled_from([0, 1]),
)
def test_every_stroke_holds_and_changed_voxels_get_a_stroke_s_label(seed, shape, mode, labels, noise):
    random = np.random.default_rng(seed)
    start = ndimage.median_filter(random.integers(labels, size=shape), 3) + random.integers(2)
    strokes = random.choice([0, 1, 2, OUT], shape, p=[0.94, 0.02, 0.02, 0.02])
    arrays = noise * random.normal(size=shape), start, strokes
    for array in arrays:
        array.flags.writeable = False
    spacing = random.uniform(0.3, 5, len(shape))
    found = clsm.refine(*arrays, outside=OUT, spacing=spacing, mode=mode, on_warning=lambda _: None).labels
    assert honours(found, strokes, OUT)
    assert set(found[found != start]) <= set(strokes[strokes > 0] % OUT)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (BALL[:-1], "Resample it"),
        (BALL * 0.9, "probability map"),
        (np.stack([BALL, ~BALL]), "argmax"),
        (BALL * -1, "negative"),
    ],
)
def test_a_start_that_is_no_label_map_on_the_grid_is_refused_with_a_remedy(start, message):
    with pytest.raises(clsm.InputError, match=message):
        clsm.refine(IMAGE, start, None)


def test_a_run_can_be_cancelled():
    with pytest.raises(clsm.Cancelled):
        refine(IMAGE, BALL & ~BITE, (1, np.s_[24, 30, 40]), cancel=iter([False, True]).__next__)


def test_a_painted_speck_that_a_stroke_cuts_off_does_not_remove_the_organ():
    start, strokes = np.zeros((2, 60, 90), np.uint8)
    start[10:50, 10:50] = start[29:31, 50:58] = start[27:33, 58:64] = 1
    strokes[29:31, 60:62], strokes[24:36, 53] = 1, 9
    labels = clsm.refine(100.0 * start, start, strokes, outside=9).labels
    assert labels[12:48, 12:48].all()
