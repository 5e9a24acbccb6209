import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import clsm
from cine.movies import ball, film, strokes_for, worst_dice

SYSTOLE, MIDDLE = 4, 5


def track_slice(beat, corrections):
    return clsm.track_heart(beat.frames[:, MIDDLE], {0: beat.strokes[MIDDLE], **corrections}, spacing=beat.spacing[1:])


def dab_at_the_border(tracked, offset):
    """A small disc, `offset` pixels outside the tracked cavity at end-systole."""
    cavity = tracked.labels[SYSTOLE, MIDDLE] == 3
    row = round(ndimage.center_of_mass(cavity)[0])
    return ball(cavity.shape, (row, np.flatnonzero(cavity[row])[0] - offset), 2.5)


@pytest.mark.parametrize(("value", "offset"), [(3, 2), (4, -2)])
def test_a_dab_binds_and_moves_the_border_of_its_neighbours_but_no_other_slice(beat, tracked, value, offset):
    dab, strokes = dab_at_the_border(tracked, offset), np.zeros_like(beat.strokes)
    strokes[MIDDLE][dab] = value
    labels = clsm.track_heart(beat.frames, {0: beat.strokes, SYSTOLE: strokes}, spacing=beat.spacing).labels
    assert (labels[SYSTOLE, MIDDLE][dab] == value % 4).all()
    np.testing.assert_array_equal(np.delete(labels, MIDDLE, 1), np.delete(tracked.labels, MIDDLE, 1))
    np.testing.assert_array_equal(labels[0], tracked.labels[0])
    new, old = labels[:, MIDDLE] == 3, tracked.labels[:, MIDDLE] == 3
    assert worst_dice(new, old) > 0.8
    near = ndimage.binary_dilation(dab, iterations=3)
    for t in (SYSTOLE - 1, SYSTOLE + 1):
        assert np.sign(-offset) * (int(old[t][near].sum()) - int(new[t][near].sum())) > 0.4 * dab.sum()


def test_a_dab_that_agrees_with_the_result_leaves_it_alone(beat, tracked):
    labels = track_slice(beat, {SYSTOLE: 3 * dab_at_the_border(tracked, -9)}).labels
    assert worst_dice(labels == 3, tracked.labels[:, MIDDLE] == 3) > 0.99


def test_a_scrawl_takes_a_slice_out_of_the_frames_around_it(beat):
    scrawl = np.zeros_like(beat.strokes[MIDDLE])
    scrawl[round(ndimage.center_of_mass(beat.truth[SYSTOLE, MIDDLE] == 3)[0])] = 4
    with pytest.warns(clsm.SegmentationWarning, match="Nothing was found"):
        present = (track_slice(beat, {SYSTOLE: scrawl}).labels == 3).any(axis=(1, 2))
    assert not present[[SYSTOLE, SYSTOLE + 1]].any()
    assert present[[0, 1, 9]].all()


def test_a_second_full_key_frame_is_segmented_as_on_its_own(beat):
    strokes = np.roll(beat.strokes, 1, axis=2) * (np.roll(beat.strokes, 1, axis=2) % 4 == beat.truth[9])
    labels = clsm.track_heart(beat.frames, {0: beat.strokes, 9: strokes}, spacing=beat.spacing).labels
    np.testing.assert_array_equal(labels[9], clsm.segment_heart(beat.frames[9], strokes, spacing=beat.spacing).labels)
    assert worst_dice(labels == 3, beat.truth == 3) > 0.9


def test_a_slice_painted_anew_improves_its_neighbours():
    """The object jumps too far to be followed, and a second frame of strokes finds it again."""
    truth = np.array([ball((40, 160), (20, 20 if t < 5 else 140), 8) for t in range(10)])
    keys = {2: strokes_for(truth[2]), 7: strokes_for(truth[7])}
    assert worst_dice(clsm.track_labels(film(truth), keys, outside=2).labels == 1, truth) > 0.95


def test_a_wide_brush_on_one_slice_does_not_replace_the_full_strokes(beat):
    strokes = np.zeros_like(beat.strokes)
    strokes[MIDDLE] = np.where(beat.truth[SYSTOLE, MIDDLE], beat.truth[SYSTOLE, MIDDLE], 4)
    labels = clsm.track_heart(beat.frames, {0: beat.strokes, SYSTOLE: strokes}, spacing=beat.spacing).labels
    np.testing.assert_array_equal(labels[SYSTOLE, MIDDLE], beat.truth[SYSTOLE, MIDDLE])
    assert worst_dice(labels == 3, beat.truth == 3) > 0.9


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 127), st.integers(0, 143), st.integers(1, 9), st.integers(1, 4)),
        min_size=1,
        max_size=4,
    )
)
def test_any_strokes_bind_on_their_frame(beat, dabs):
    corrections = {}
    for t, row, column, radius, value in dabs:
        strokes = corrections.setdefault(t, np.zeros_like(beat.strokes[MIDDLE]))
        strokes[ball(strokes.shape, (row, column), radius)] = value
    labels = track_slice(beat, corrections).labels
    for t, strokes in {0: beat.strokes[MIDDLE], **corrections}.items():
        np.testing.assert_array_equal(labels[t][strokes != 0], strokes[strokes != 0] % 4)


def test_a_slice_that_a_second_full_key_frame_crosses_out_stays_empty_there(beat):
    strokes = beat.strokes * (beat.strokes % 4 == beat.truth[9])
    strokes[1] = strokes[0]
    labels = clsm.track_heart(beat.frames, {0: beat.strokes, 9: strokes}, spacing=beat.spacing).labels
    assert labels[0, 1].any()
    assert not labels[9, 1].any()


def test_a_frame_with_outside_strokes_alone_is_a_correction_however_many_they_are(beat):
    outside = 4 * (beat.truth[SYSTOLE] == 0)
    labels = clsm.track_heart(beat.frames, {0: 3 * (beat.strokes == 3), SYSTOLE: outside}, spacing=beat.spacing).labels
    assert not labels[SYSTOLE][outside != 0].any()
    assert worst_dice(labels == 3, beat.truth == 3) > 0.85
