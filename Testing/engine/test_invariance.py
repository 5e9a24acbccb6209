"""What must not change the result."""

import numpy as np
import pytest

import clsm
from benchmarks.painters import every_third_slice
from engine.shapes import dice

METHODS = {
    "heart": lambda image, strokes, spacing: clsm.segment_heart(image, strokes, spacing=spacing).labels,
    "object": lambda image, strokes, spacing: clsm.segment(image, strokes == 3, strokes % 3 > 0, spacing=spacing).mask,
}


@pytest.fixture(scope="module", params=[(name, sparse) for name in METHODS for sparse in (False, True)], ids=str)
def case(request, phantom):
    name, sparse = request.param
    strokes = every_third_slice(phantom.strokes, phantom.truth) if sparse else phantom.strokes

    def method(image, strokes):
        return METHODS[name](image, strokes, phantom.spacing)

    return method, phantom.image.astype(float), strokes, method(phantom.image, strokes)


def assert_same(labels, expected, share=0.9995):
    for label in np.unique(expected)[1:]:
        assert dice(labels == label, expected == label) >= share


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e9, 0), (1, 1e7), (-1, 0), (-3.7, 1000)])
def test_intensity_scale_offset_and_polarity(case, scale, offset):
    method, image, strokes, expected = case
    assert_same(method(image * scale + offset, strokes), expected)


@pytest.mark.parametrize("value", [3, 2, 4])
def test_a_hot_voxel(case, value):
    method, image, strokes, expected = case
    hot = image.copy()
    hot[tuple(np.argwhere(strokes == value)[40])] = 1e9
    assert_same(method(hot, strokes), expected, 0.995)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_mirroring(case, axis):
    method, image, strokes, expected = case
    assert_same(np.flip(method(np.flip(image, axis), np.flip(strokes, axis)), axis), expected, 0.998)


def test_swapping_rows_and_columns(case):
    method, image, strokes, expected = case
    assert_same(method(image.swapaxes(1, 2), strokes.swapaxes(1, 2)).swapaxes(1, 2), expected, 0.998)


def test_memory_order(case):
    method, image, strokes, expected = case
    assert np.array_equal(method(np.asfortranarray(image), np.asfortranarray(strokes)), expected)


def test_empty_space_around_the_heart(case):
    method, image, strokes, expected = case
    margins = ((0, 0), (31, 200), (120, 7))
    assert np.array_equal(method(np.pad(image, margins), np.pad(strokes, margins)), np.pad(expected, margins))
