"""Slices without strokes, corrections, and the cache."""

import numpy as np
import pytest

import clsm
from clsm import LEFT_VENTRICLE, OUTSIDE, RIGHT_VENTRICLE
from clsm.heart import borders
from engine.shapes import dice, honours, photograph, radius


def segment(phantom, strokes, **options):
    return clsm.segment_heart(phantom.image, strokes, spacing=phantom.spacing, **options)


@pytest.fixture
def gap(phantom):
    """The phantom's strokes with a slice in the middle left unpainted, and that slice."""
    strokes, k = phantom.strokes.copy(), len(phantom.strokes) // 2 - 1
    strokes[k] = 0
    return strokes, k


def test_an_unpainted_slice_is_filled_and_is_the_least_sure(phantom, gap):
    strokes, k = gap
    result = segment(phantom, strokes)
    assert min(dice(result.labels[k] == label, phantom.truth[k] == label) for label in (1, 2, 3)) > 0.85
    assert result.least_sure_slices[0] == k
    assert set(result.least_sure_slices) == set(np.flatnonzero(result.labels.any(axis=(1, 2))))


def test_a_filled_slice_follows_its_own_image():
    sizes = [14, 14, 17, 14, 14]
    r = radius((70, 70))
    truth = np.stack([r < size for size in sizes])
    inside = np.zeros_like(truth)
    inside[[0, 4]] = r < 4
    mask = clsm.segment(np.stack([photograph(plane) for plane in truth]), inside, spacing=(8, 1, 1)).mask
    assert dice(mask[2], truth[2]) > 0.95


def test_filling_ends_where_the_object_does():
    r = radius((60, 60))
    truth = np.stack([r < size for size in [0, 0, 12, 14, 15, 14, 12, 0, 0]])
    inside = np.zeros_like(truth)
    inside[4] = r < 4
    mask = clsm.segment(np.stack([photograph(plane) for plane in truth]), inside, spacing=(8, 1, 1)).mask
    assert np.array_equal(mask.any(axis=(1, 2)), truth.any(axis=(1, 2)))


def test_a_heart_painted_on_one_slice_ends_where_its_wall_does(phantom):
    strokes = np.zeros_like(phantom.strokes)
    strokes[4] = phantom.strokes[4] % OUTSIDE
    with pytest.warns(clsm.SegmentationWarning, match="base or apex is a guess"):
        labels = segment(phantom, strokes).labels
    found, true = (np.flatnonzero(array.any(axis=(1, 2))) for array in (labels, phantom.truth))
    assert found[0] == true[0]
    assert found[-1] == true[-1]
    assert dice(labels == LEFT_VENTRICLE, phantom.truth == LEFT_VENTRICLE) > 0.95


def test_an_object_is_followed_up_to_a_slice_that_is_crossed_out():
    r = radius((60, 60))
    image, strokes = np.stack([photograph(r < 14)] * 8), np.zeros((8, 60, 60), int)
    strokes[:4] = r < 4

    def filled():
        return clsm.segment_labels(image, strokes, outside=[2], spacing=(8, 1, 1)).labels.any(axis=(1, 2)).sum()

    assert filled() == 8
    strokes[4, 30] = 2
    assert filled() == 4


def test_a_scrawl_leaves_a_slice_empty(phantom, gap):
    strokes, k = gap
    strokes[k, int(np.argwhere(phantom.truth[k] == LEFT_VENTRICLE)[:, 0].mean())] = OUTSIDE
    assert not segment(phantom, strokes).labels[k].any()


@pytest.mark.parametrize("value", [OUTSIDE, RIGHT_VENTRICLE, LEFT_VENTRICLE])
def test_a_small_stroke_on_a_filled_slice_only_corrects_it(phantom, gap, value):
    strokes, k = gap
    before = segment(phantom, strokes).labels[k]
    j, i = np.argwhere(before == (LEFT_VENTRICLE if value == LEFT_VENTRICLE else RIGHT_VENTRICLE))[0]
    strokes[k, j : j + 2, i - 1 : i + 3] = value
    labels = segment(phantom, strokes).labels
    assert honours(labels, strokes)
    assert min(dice(labels[k] == label, before == label) for label in (1, 2, 3)) > 0.9


def test_the_cache_solves_only_the_changed_slice_and_matches_a_fresh_run(phantom, heart, monkeypatch):
    cache, strokes, k = clsm.Cache(), phantom.strokes.copy(), len(phantom.strokes) // 2
    segment(phantom, strokes, cache=cache)
    strokes[k][tuple(np.argwhere(heart.labels[k] == RIGHT_VENTRICLE)[0])] = OUTSIDE
    fresh = segment(phantom, strokes).labels
    solved, solve = [], borders._solve
    monkeypatch.setattr(borders, "_solve", lambda *arguments: solved.append(arguments) or solve(*arguments))
    assert np.array_equal(segment(phantom, strokes, cache=cache).labels, fresh)
    assert len(solved) == 1
    assert np.array_equal(segment(phantom, phantom.strokes, cache=cache).labels, heart.labels)


def test_the_cache_notices_any_other_change(phantom, gap):
    cache, image, strokes = clsm.Cache(), phantom.image.copy(), gap[0]
    for change in ({}, {"parameters": clsm.Parameters(smoothness=6)}, {"spacing": (9, 1, 1)}, {"mode": "3d"}, {}):
        options = {"spacing": phantom.spacing, **change}
        cached = clsm.segment_heart(image, strokes, cache=cache, **options).labels
        assert np.array_equal(cached, clsm.segment_heart(image, strokes, **options).labels)
        if "mode" in change:
            image[gap[1] + 1] = np.roll(image[gap[1] + 1], 2, axis=0)
