"""Spoilt labels get a flag that names the cause and the place, and sound ones get none."""

import numpy as np
import pytest
from scipy import ndimage

from clsm.measures.checks import heart_flags

SYSTOLE = 4
IN_PLANE = ndimage.generate_binary_structure(2, 1)[None]


def found(labels, beat, **options):
    return {(flag.code, flag.frame, flag.slice, flag.label) for flag in heart_flags(labels, beat.spacing, **options)}


def codes(labels, beat):
    return {code for code, *_ in found(labels, beat)}


def test_sound_labels_get_none_whatever_part_of_them_is_given(beat):
    truth = beat.truth
    two = truth * np.isin(range(10), (0, SYSTOLE))[:, None, None, None]
    wall_once = np.where((truth == 2) & (np.arange(10) > 0)[:, None, None, None], 0, truth)
    long_axis = truth[:, :, 36:37].swapaxes(1, 2)
    parts = [truth * np.isin(truth, kept) for kept in ([1], [2], [3], [1, 3], [2, 3])]
    for labels in (truth, truth[:, ::-1], truth[0], truth[[0, SYSTOLE]], truth[:, 4:5], two, wall_once, *parts):
        assert not found(labels, beat)
    assert not heart_flags(long_axis, (2.5, 9, 2.5))
    assert not found(truth * 0, beat)


@pytest.mark.parametrize(
    ("values", "words"), [([0, 3, 2, 1], "the ventricles may be swapped"), ([0, 1, 3, 2], "the cavity and the wall")]
)
def test_swapped_labels(beat, values, words):
    (flag,) = heart_flags(np.uint8(values)[beat.truth], beat.spacing)
    assert flag.code == "swapped" and words in flag.message


@pytest.mark.parametrize(("scale", "words"), [(0.1, "mm wide"), (10, "mm long"), (1.8, "takes up")])
def test_an_implausible_size_unless_it_is_stated(beat, scale, words):
    spacing = np.multiply(beat.spacing, scale)
    (flag,) = heart_flags(beat.truth, spacing)
    assert flag.code == "size" and words in flag.message
    assert not heart_flags(beat.truth, spacing, size=scale)


@pytest.mark.parametrize("label", [1, 2, 3])
def test_a_missing_slice(beat, label):
    labels = beat.truth.copy()
    labels[7, 3][labels[7, 3] == label] = 0
    assert ("missing-slice", 7, 3, label) in found(labels, beat)
    assert ("missing-slice", None, 3, label) in found(labels[7], beat)


def test_a_missing_frame(beat):
    labels = beat.truth.copy()
    labels[6][labels[6] == 3] = 0
    assert found(labels, beat) == {("missing-frame", 6, None, 3)}


@pytest.mark.parametrize("way", [1, -1])
def test_a_broken_wall(beat, way):
    labels = beat.truth.copy()
    labels[2, 5, :, 53:][labels[2, 5, :, 53:] == 2] = 0
    assert ("broken-wall", 2, range(12)[::way][5], 2) in found(labels[:, ::way], beat)


def test_a_leak_on_one_slice_and_a_piece_far_away(beat):
    leaked, strayed = beat.truth[0].copy(), beat.truth[0].copy()
    leaked[4][ndimage.binary_dilation(leaked[4] == 1, iterations=9) & (leaked[4] == 0)] = 1
    strayed[3:7, 62:72, 60:70] = 3
    assert found(leaked, beat) == {("odd-slice", None, 4, 1)}
    assert "stray" in codes(strayed, beat)


def test_a_jump_in_a_curve(beat):
    labels = beat.truth.copy()
    labels[7][ndimage.binary_dilation(labels[7] == 1, IN_PLANE, 2) & (labels[7] == 0)] = 1
    assert [place[:2] for place in found(labels, beat)] == [("jump", 7)]


def test_mass_that_is_not_conserved(beat):
    labels = beat.truth[[0, SYSTOLE]]
    labels[1][(labels[1] == 2) & ~ndimage.binary_dilation(labels[1] == 3, IN_PLANE, 3)] = 0
    assert ("mass", 1) in [place[:2] for place in found(labels, beat)]


def test_a_right_ventricle_that_does_not_move_and_a_frame_that_is_a_copy(beat):
    labels = beat.truth[[0, SYSTOLE]]
    labels[1][(labels[0] == 1) & (labels[1] == 0)] = 1
    assert found(labels, beat) == {("stroke-volumes", 1, 1, 1)}
    assert codes(beat.truth[[0, 0]], beat) == {"ejection"}


@pytest.mark.parametrize("way", [1, -1])
def test_an_atrium_that_is_taken_for_the_ventricle(beat, way):
    labels = beat.truth[[0, SYSTOLE]]
    labels[1, 0][labels[1, 1] == 1] = 1
    assert ("base", 1, range(12)[::way][0], 1) in found(labels[:, ::way], beat)


def test_a_basal_slice_that_fills_in_systole(beat):
    labels = beat.truth[[0, SYSTOLE]]
    labels[:, 1] = labels[::-1, 1].copy()
    assert ("base", 1, 1, 3) in found(labels, beat)


def test_swapped_ventricles_show_although_a_wall_runs_around_most_of_the_wrong_one():
    labels = np.zeros((3, 24, 44), np.uint8)
    labels[:, 2:22, 2:42] = 2
    labels[:, 4:20, 4:20], labels[:, 4:20, 24:42] = 1, 3
    assert [flag.code for flag in heart_flags(labels, (9, 2, 2))] == ["swapped"]
    assert "swapped" not in [flag.code for flag in heart_flags(np.uint8([0, 3, 2, 1])[labels], (9, 2, 2))]
