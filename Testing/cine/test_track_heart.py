import numpy as np
import pytest
from scipy import ndimage

import clsm
from benchmarks import data
from cine.movies import worst_dice
from clsm.measures import cardiac_function
from clsm.phantom import cine_phantom

SYSTOLE, BASE, MIDDLE, APEX = 4, 1, 5, 9


def ejection_fraction(labels):
    return cardiac_function(labels, None).left_ventricle.ejection_fraction


def test_every_structure_is_followed_through_the_beat(beat, tracked):
    assert tracked.converged
    assert tracked.objects == (1, 2, 3)
    assert tracked.labels.shape == beat.frames.shape
    for label, least in ((1, 0.75), (2, 0.8), (3, 0.9)):
        assert worst_dice(tracked.labels == label, beat.truth == label) > least
    assert ejection_fraction(tracked.labels) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(("ejected", "seed"), [(0.2, 1), (0.5, 2), (0.8, 3)])
def test_weak_and_strong_hearts_get_their_ejection_fraction_from_cavity_strokes_alone(ejected, seed):
    beat = cine_phantom(frames=8, ejection_fraction=ejected, seed=seed, pixel_size=2)
    strokes = np.where(beat.strokes > 2, beat.strokes, 0)
    labels = clsm.track_heart(beat.frames, {0: strokes}, spacing=beat.spacing).labels
    assert np.unique(labels).tolist() == [0, 3]
    assert ejection_fraction(labels) == pytest.approx(ejected, abs=0.04)


def test_the_right_ventricle_gets_its_ejection_fraction_from_one_frame(beat, tracked):
    found, true = (cardiac_function(labels, None).right_ventricle for labels in (tracked.labels, beat.truth))
    assert found.ejection_fraction == pytest.approx(true.ejection_fraction, abs=0.05)


def test_the_apical_slice_empties_and_fills_again(tracked):
    cavity = (tracked.labels[:, APEX] == 3).sum(axis=(1, 2))
    assert cavity[SYSTOLE] == 0
    assert cavity[-1] > 0.7 * cavity[0] > 0
    assert (tracked.labels[SYSTOLE, APEX] == 2).any()


def test_the_wall_keeps_its_mass(tracked):
    wall = (tracked.labels == 2).sum(axis=(1, 2, 3))
    np.testing.assert_allclose(wall, wall[0], rtol=0.03)


def test_papillary_muscles_stay_in_the_cavity_when_they_merge_with_the_wall():
    y, x = np.mgrid[-48:48, -48:48]
    radius, papillary = np.hypot(x, y), np.hypot(np.abs(x) - 10, y - 10) < 7
    pools, walls = ((radius < 26) & ~papillary, radius < 14), (radius < 34, radius < 28)
    frames = np.where(pools, 200, np.where(walls, 50, 110)) + np.random.default_rng(0).normal(0, 5, (2, 96, 96))
    strokes = np.select([(np.abs(y + 8) < 1) & (np.abs(x) < 15), abs(radius - 30) < 1, abs(radius - 42) < 1], [3, 2, 4])
    systole = clsm.track_heart(frames, {0: strokes}, spacing=(1, 1)).labels[1]
    # The heart narrows to 60%, and so does the part of the muscles that lies in the slice.
    assert (systole == 3).sum() == pytest.approx(pools[1].sum() + 0.6 * papillary.sum(), rel=0.1)


def test_a_key_frame_is_segmented_as_on_its_own(beat, tracked):
    alone = clsm.segment_heart(beat.frames[0], beat.strokes, spacing=beat.spacing).labels
    np.testing.assert_array_equal(tracked.labels[0], alone)
    np.testing.assert_array_equal(
        clsm.track_heart(beat.frames[:1], {0: beat.strokes}, spacing=beat.spacing).labels[0], alone
    )


def test_a_heart_at_rest_does_not_drift(beat):
    frames = np.repeat(beat.frames[:1, MIDDLE], 30, axis=0)
    labels = clsm.track_heart(frames, {0: beat.strokes[MIDDLE]}, spacing=beat.spacing[1:]).labels
    assert (labels[1:] == labels[1]).all()
    assert (labels[1] != labels[0]).sum() < 0.01 * (labels[0] != 0).sum()


def test_three_beats_in_a_row_come_out_alike(beat):
    frames = np.tile(beat.frames[:, MIDDLE], (3, 1, 1))
    cavity = clsm.track_heart(frames, {0: beat.strokes[MIDDLE]}, spacing=beat.spacing[1:]).labels == 3
    assert worst_dice(cavity[10:20], cavity[:10]) > 0.95


def test_the_loop_may_start_anywhere_and_run_either_way(beat, tracked):
    order = (3 - np.arange(10)) % 10
    labels = clsm.track_heart(beat.frames[order, MIDDLE], {3: beat.strokes[MIDDLE]}, spacing=beat.spacing[1:]).labels
    assert worst_dice(labels == 3, tracked.labels[order, MIDDLE] == 3) > 0.99


def test_a_single_slice_may_have_a_slice_axis_or_none(beat, tracked):
    flat = clsm.track_heart(beat.frames[:, MIDDLE], {0: beat.strokes[MIDDLE]}, spacing=beat.spacing[1:])
    thin = clsm.track_heart(beat.frames[:, [MIDDLE]], {0: beat.strokes[[MIDDLE]]}, spacing=beat.spacing)
    # Only a whole stack keeps its mass, so the outer border of the wall may differ.
    assert ((flat.labels == 3) != (tracked.labels[:, MIDDLE] == 3)).sum() < 0.001 * (flat.labels != 0).sum()
    np.testing.assert_array_equal(thin.labels[:, 0], flat.labels)


def test_the_slices_may_lie_along_any_axis_and_the_intensities_on_any_scale(beat, tracked):
    frames = np.moveaxis(beat.frames, 1, 3) * np.float64(1e-3) + 1e4
    labels = clsm.track_heart(frames, {0: np.moveaxis(beat.strokes, 0, 2)}, spacing=np.roll(beat.spacing, -1)).labels
    assert (np.moveaxis(labels, 3, 1) != tracked.labels).sum() < 0.002 * (tracked.labels != 0).sum()


def test_a_basal_slice_leaves_the_ventricle_when_its_wall_opens_unless_a_stroke_keeps_it(beat):
    frames = beat.frames.copy()
    for t in (3, 4, 5):
        image, truth = frames[t, BASE], beat.truth[t, BASE]
        outflow = (truth == 2) & (np.arange(len(truth))[:, None] < ndimage.center_of_mass(truth == 3)[0])
        image[outflow] = np.median(image[truth == 3])
    dab = 3 * ndimage.binary_erosion(beat.truth[SYSTOLE] == 3, np.ones((1, 9, 9)))
    dab[BASE + 1 :] = 0

    def frames_without_base(key_frames):
        labels = clsm.track_heart(frames, key_frames, spacing=beat.spacing).labels
        return np.flatnonzero(~(labels[:, BASE] == 3).any(axis=(1, 2))).tolist()

    assert frames_without_base({0: beat.strokes}) == [3, 4, 5]
    assert frames_without_base({0: beat.strokes, SYSTOLE: dab}) == []


def test_a_basal_slice_with_a_dark_band_across_it_is_the_right_atrium(beat):
    frames = beat.frames.copy()
    row = round(ndimage.center_of_mass(beat.truth[SYSTOLE, BASE] == 1)[0])
    band = np.s_[3:6, BASE, row - 2 : row + 3]
    frames[band][beat.truth[band] == 1] = np.median(frames[beat.truth == 2])
    right = (clsm.track_heart(frames, {0: beat.strokes}, spacing=beat.spacing).labels == 1).any(axis=(2, 3))
    assert right[[0, 1, 9], BASE].all()
    assert not right[SYSTOLE, BASE]
    assert right[:, BASE + 1].all()


def test_real_cines_from_end_diastolic_strokes(real_data):
    for cine in data.cine():
        labels = clsm.track_heart(cine.frames, {cine.end_diastole: cine.strokes}, spacing=cine.spacing).labels
        assert worst_dice([labels[t] == 3 for t in cine.truth], [truth == 3 for truth in cine.truth.values()]) > 0.9
        assert ejection_fraction(labels) == pytest.approx(ejection_fraction(list(cine.truth.values())), abs=0.04)
