"""Several objects at once."""

import numpy as np
import pytest

import clsm
from engine.shapes import dice, honours, photograph, radius, ring

R = radius((90, 90))
NESTED = np.select([R < 15, R < 24], [7, 300])
STROKES = np.select([R < 4, ring(R, 19), ring(R, 36)], [7, 300, 9])
IMAGE = photograph(np.select([R < 15, R < 24], [1, 0.5]), noise=0.03)


def test_nested_objects_keep_their_values_and_leave_no_gap():
    result = clsm.segment_labels(IMAGE, STROKES, outside=[9])
    assert result.objects == (7, 300)
    assert min(dice(result.labels == label, label == NESTED) for label in result.objects) > 0.93
    assert result.labels[R < 22].all()


def test_each_level_set_is_negative_exactly_on_its_object():
    result = clsm.segment_labels(IMAGE, STROKES, outside=9)
    for label in result.objects:
        assert np.array_equal(result.level_set(label) < 0, result.labels == label)
    with pytest.raises(clsm.InputError, match="no object 9"):
        result.level_set(9)


def test_the_values_of_the_labels_do_not_matter():
    swapped = np.select([STROKES == 7, STROKES == 300, STROKES == 9], [2, 1, 3])
    first, second = clsm.segment_labels(IMAGE, STROKES, outside=[9]), clsm.segment_labels(IMAGE, swapped, outside=[3])
    assert np.array_equal(first.labels == 7, second.labels == 2)


def test_two_hundred_objects_are_each_found():
    cell = radius((12, 12))
    truth = np.kron(np.arange(1, 201).reshape(10, 20), cell < 4)
    strokes = np.kron(np.arange(1, 201).reshape(10, 20), cell < 1)
    labels = clsm.segment_labels(photograph(truth > 0, blur=0.3), strokes).labels
    assert honours(labels, strokes, outside=None)
    assert np.mean(labels == truth) > 0.95


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int64, np.float32])
def test_label_maps_of_any_numeric_type_give_the_same_result(dtype):
    strokes = STROKES % 100
    strokes[STROKES == 300] = 3
    expected = clsm.segment_labels(IMAGE, strokes.astype(np.uint8), outside=[9]).labels
    assert np.array_equal(clsm.segment_labels(IMAGE, strokes.astype(dtype), outside=[9]).labels, expected)
