"""A heart from three painted slices, and its corrections."""

import numpy as np
import pytest
from scipy import ndimage

import clsm
from benchmarks.corrector import corrections, mean_dice
from benchmarks.painters import three_slices
from clsm import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from clsm.heart.strokes import LEFT, Strokes
from engine.shapes import dice, honours, photograph, radius

FILLED = 3


def segment(phantom, strokes, image=None, **options):
    image = phantom.image if image is None else image
    return clsm.segment_heart(image, strokes, spacing=phantom.spacing, on_warning=lambda _: None, **options).labels


@pytest.fixture
def three(phantom):
    return three_slices(phantom.strokes, phantom.truth)


def test_three_slices_are_followed_to_the_apex_and_stop_at_the_valves(phantom, three):
    three[~phantom.truth.any(axis=(1, 2))] = 0
    labels = segment(phantom, three)
    found, true = ((each == LEFT_VENTRICLE).any(axis=(1, 2)) for each in (labels, phantom.truth))
    assert np.array_equal(found, true)
    assert not labels[0].any()
    assert mean_dice(labels, phantom.truth) > 0.88


@pytest.mark.parametrize("shift", [(7, 0), (-5, 5)])
def test_a_slice_is_found_after_a_breath_hold_has_shifted_it_by_more_than_the_wall(phantom, three, shift):
    image = phantom.image.copy()
    image[FILLED] = np.roll(image[FILLED], shift, (0, 1))
    assert mean_dice(segment(phantom, three, image)[FILLED], np.roll(phantom.truth[FILLED], shift, (0, 1))) > 0.88


def test_a_correction_bends_the_border_smoothly_and_only_near_itself(phantom, three):
    before = segment(phantom, three)
    j = round(ndimage.center_of_mass(before[FILLED] == LEFT_VENTRICLE)[0])
    i = np.flatnonzero(before[FILLED, j])[-1] + 3
    three[FILLED, j - 1 : j + 2, i] = MYOCARDIUM
    labels = segment(phantom, three)
    assert np.array_equal(np.delete(labels, FILLED, 0), np.delete(before, FILLED, 0))
    assert radius(labels.shape[1:], (j, i), phantom.spacing[1])[labels[FILLED] != before[FILLED]].max() < 20
    assert ndimage.binary_opening(labels[FILLED] > 0, radius((5, 5)) <= 2)[j, i]


def test_a_dab_of_every_kind_leaves_a_filled_slice_whole(phantom, three):
    before = segment(phantom, three)
    for value in (LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE, OUTSIDE):
        rim = ndimage.distance_transform_edt(before[FILLED] == value % OUTSIDE) == 2
        three[FILLED][(radius(rim.shape, np.argwhere(rim)[0]) < 1.5) & (before[FILLED] == value % OUTSIDE)] = value
        assert mean_dice(segment(phantom, three)[FILLED], before[FILLED]) > 0.98


def test_outside_corrections_that_add_up_to_a_loop_do_not_describe_a_slice(phantom, three):
    before = segment(phantom, three)
    j, i = np.rint(ndimage.center_of_mass(before[FILLED] == LEFT_VENTRICLE)).astype(int)
    three[FILLED][ndimage.distance_transform_edt(before[FILLED] == 0).round() == 3] = OUTSIDE
    three[FILLED, j, i + 8] = LEFT_VENTRICLE
    assert Strokes(three, phantom.spacing[1:]).described()[LEFT].sum() == 3
    assert mean_dice(segment(phantom, three)[FILLED], before[FILLED]) > 0.98


def test_a_slice_that_is_crossed_out_stays_empty_whatever_is_dabbed_beside_it(phantom, three):
    j, i = np.rint(ndimage.center_of_mass(phantom.truth[FILLED] == LEFT_VENTRICLE)).astype(int)
    three[FILLED, j, i - 50 : i + 25] = three[FILLED, j - 25 : j + 25, i] = OUTSIDE
    for value in (LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE):
        dabbed = three.copy()
        dabbed[FILLED + 1, j - 1 : j + 1, i - 1 : i + 2] = value
        labels = segment(phantom, dabbed)
        assert honours(labels, dabbed)
        assert not labels[[0, FILLED]].any()


def test_corrections_help_and_none_does_harm(phantom, three):
    cache = clsm.Cache()
    results = corrections(lambda strokes: segment(phantom, strokes, cache=cache), three, phantom.truth, OUTSIDE, 12)
    scores = [mean_dice(labels, phantom.truth) for labels in results]
    assert np.diff(scores).min() > -0.001
    assert scores[-1] > scores[0] + 0.01


def test_a_long_axis_view_keeps_its_wall_open_at_the_valve():
    r, rows = radius((130, 100), (85, 50), (0.4, 1)), np.arange(130)[:, None]
    truth = np.select([r < 22, r < 30], [LEFT_VENTRICLE, MYOCARDIUM]) * (rows < 100)
    atrium = (rows >= 102) & (r < 28)
    image = photograph(np.select([(truth == LEFT_VENTRICLE) | atrium, truth == MYOCARDIUM], [1, 0.15], 0.55))
    strokes = np.select([(r < 1.5) | (np.abs(r - 10) < 0.5), np.abs(r - 26) < 0.6], [LEFT_VENTRICLE, MYOCARDIUM])
    strokes[97:] = 0
    strokes[112, 25:75] = OUTSIDE
    labels = clsm.segment_heart(image, strokes, spacing=1).labels
    assert dice(labels == LEFT_VENTRICLE, truth == LEFT_VENTRICLE) > 0.92
    assert dice(labels == MYOCARDIUM, truth == MYOCARDIUM) > 0.8
    assert MYOCARDIUM not in labels[80:, 42:58]


def test_a_thick_wall_ends_at_the_blood_wherever_its_stroke_runs():
    r = radius((90, 90))
    image = photograph(np.select([r < 9, r < 29], [1, 0.15], 0.6), noise=0.03)
    for at in (15, 23):
        strokes = np.select([r < 3, np.abs(r - at) < 0.6, np.abs(r - 38) < 0.6], [LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE])
        assert dice(clsm.segment_heart(image, strokes, spacing=1).labels == LEFT_VENTRICLE, r < 9) > 0.85


def test_the_heart_reaches_the_slice_that_is_crossed_out(phantom, three):
    image = phantom.image.copy()
    image[9] *= 0.4
    assert (segment(phantom, three, image)[9] == MYOCARDIUM).any()


def test_an_empty_slice_before_the_one_that_is_crossed_out_gets_a_warning(phantom, three):
    image, strokes = (np.concatenate([each[:1], each]) for each in (phantom.image, three))
    strokes[1] = 0
    image[1] = image.max()
    with pytest.warns(clsm.SegmentationWarning, match="Slice 1 came out empty"):
        clsm.segment_heart(image, strokes, spacing=phantom.spacing)


def test_a_lone_dab_finds_the_cavity_behind_the_papillary_muscles(phantom):
    cavity = phantom.truth[5] == LEFT_VENTRICLE
    dab = LEFT_VENTRICLE * (radius(cavity.shape, ndimage.center_of_mass(cavity)) < 3)
    assert dice(clsm.segment_heart(phantom.image[5], dab, spacing=phantom.spacing[1:]).labels > 0, cavity) > 0.95


def test_slices_that_differ_in_brightness_do_not_end_the_heart(phantom, three):
    image = phantom.image * np.array([1, 1, 1, 0.5, 0.6, 1, 1.6, 1.5, 1, 1, 1, 1])[:, None, None]
    three[np.arange(12) != 5] = 0
    assert mean_dice(segment(phantom, three, image)[2:8], phantom.truth[2:8]) > 0.85


def test_strokes_in_a_closed_cavity_do_not_spoil_the_slice_where_it_is_open(phantom):
    image, strokes = phantom.image.copy(), phantom.strokes.copy()
    closed = np.arange(len(image)) != 2
    image[closed] = np.where(phantom.truth == LEFT_VENTRICLE, np.median(image[phantom.truth == MYOCARDIUM]), image)[
        closed
    ]
    assert mean_dice(segment(phantom, strokes, image)[2], phantom.truth[2]) > 0.92
