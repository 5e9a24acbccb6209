"""A beat that the network finds, tracking from a mask, and corrections of both."""

import numpy as np
import pytest
from scipy import ndimage

import clsm
from benchmarks import data
from cine.movies import ball, film, strokes_for, worst_dice
from clsm.cine.found import _against_motion
from clsm.cine.tracking import Cine
from clsm.measures import cardiac_function
from clsm.model.problem import Problem
from clsm.network import unet

SYSTOLE, MIDDLE = 4, 5


@pytest.fixture(scope="module")
def cache():
    return clsm.Cache()


@pytest.fixture(scope="module")
def found(beat, cache):
    return clsm.track_heart(beat.frames, spacing=beat.spacing, cache=cache)


def test_a_beat_without_strokes_gives_both_ejection_fractions_and_a_steady_mass(beat, found):
    ours, true = (cardiac_function(labels, beat.spacing) for labels in (found.labels, beat.truth))
    assert ours.left_ventricle.ejection_fraction == pytest.approx(true.left_ventricle.ejection_fraction, abs=0.04)
    assert ours.right_ventricle.ejection_fraction == pytest.approx(true.right_ventricle.ejection_fraction, abs=0.05)
    wall = (found.labels == 2).sum(axis=(1, 2, 3))
    np.testing.assert_allclose(wall, wall[0], rtol=0.03)
    assert worst_dice(found.labels == 2, beat.truth == 2) > 0.85
    assert found.flags == ()
    assert "CC BY-NC-SA 4.0" in found.credit


def test_a_correction_holds_fades_beside_its_frame_and_runs_the_network_there_alone(beat, found, cache, monkeypatch):
    cavity, strokes, runs, run = found.labels[SYSTOLE, MIDDLE] == 3, np.zeros_like(beat.strokes), [], unet.run
    row = round(ndimage.center_of_mass(cavity)[0])
    strokes[MIDDLE][ball(cavity.shape, (row, np.flatnonzero(cavity[row])[-1] + 2), 2.5)] = 3
    monkeypatch.setattr(unet, "run", lambda *arguments: runs.append(1) or run(*arguments))
    options = {"spacing": beat.spacing, "find": True, "on_warning": len}
    labels = clsm.track_heart(beat.frames, {SYSTOLE: strokes}, cache=cache, **options).labels
    assert len(runs) <= len(beat.frames)
    assert (labels[SYSTOLE][strokes == 3] == 3).all()
    changed = (labels != found.labels).sum(axis=(2, 3))
    assert np.flatnonzero(changed.any(axis=0)).tolist() == [MIDDLE]
    assert changed[SYSTOLE, MIDDLE] > changed[SYSTOLE + 1, MIDDLE] > 0
    assert not changed[[0, 1, 7, 8, 9]].any()


@pytest.mark.parametrize("find", [False, True])
def test_a_start_comes_back_voxel_for_voxel_and_guides_the_rest(beat, find):
    mask = beat.truth[0].copy()
    mask[MIDDLE, 3, 3] = 1  # Even a stray voxel stays.
    mask.flags.writeable = False
    result = clsm.track_heart(beat.frames, start={0: mask}, spacing=beat.spacing, find=find, on_warning=len)
    np.testing.assert_array_equal(result.labels[0], mask)
    assert worst_dice(result.labels == 3, beat.truth == 3) > 0.9
    assert bool(result.credit) == find


def test_a_stroke_changes_a_start_only_near_itself(beat):
    mask, strokes = beat.truth[0, MIDDLE], np.zeros_like(beat.strokes[MIDDLE])
    row = round(ndimage.center_of_mass(mask == 3)[0])
    place = row, np.flatnonzero(mask[row])[-1] + 2
    strokes[ball(mask.shape, place, 2)] = 2
    labels = clsm.track_heart(beat.frames[:, MIDDLE], {0: strokes}, start={0: mask}, spacing=beat.spacing[1:]).labels
    assert (labels[0][strokes == 2] == 2).all()
    assert not ((labels[0] != mask) & ~ball(mask.shape, place, 16)).any()


def test_any_object_is_tracked_from_a_start():
    truth = np.array([ball((40, 60), (20, 30 + 6 * np.sin(t * np.pi / 4)), 9) for t in range(8)])
    labels = clsm.track_labels(film(truth), start={2: 7 * truth[2]}).labels
    np.testing.assert_array_equal(labels[2], 7 * truth[2])
    assert worst_dice(labels == 7, truth) > 0.93


def test_a_cine_of_noise_is_refused():
    with pytest.raises(clsm.InputError, match="No heart was recognised"):
        clsm.track_heart(np.random.default_rng(0).normal(size=(3, 6, 96, 96)), spacing=(8, 2, 2))


def test_finding_reports_progress_and_can_be_cancelled(beat):
    shares = [0]
    with pytest.raises(clsm.Cancelled):
        clsm.track_heart(beat.frames, spacing=beat.spacing, progress=shares.append, cancel=lambda: shares[-1] > 0.15)
    assert shares == sorted(shares)
    assert shares[-1] < 0.3


def test_labels_that_do_not_follow_the_motion_get_a_flag_at_their_place(beat):
    blank = Problem(beat.frames[0], 0 * beat.strokes, beat.spacing, clsm.Parameters())
    cine, labels = Cine(blank, beat.frames, {}, {}, [], [], print), beat.truth.copy()
    assert not list(_against_motion(cine, labels, 0, SYSTOLE))
    labels[SYSTOLE, 3] = np.where(labels[SYSTOLE, 3] == 1, 0, labels[SYSTOLE, 3])
    (flag,) = _against_motion(cine, labels, 0, SYSTOLE)
    assert (flag.code, flag.frame, flag.slice, flag.label) == ("motion", SYSTOLE, 3, 1)


def test_real_cines_without_strokes(real_data):
    for cine in data.cine():
        labels = clsm.track_heart(cine.frames, spacing=cine.spacing, on_warning=len).labels
        assert worst_dice([labels[t] == 3 for t in cine.truth], [truth == 3 for truth in cine.truth.values()]) > 0.87
        wall = (labels == 2).sum(axis=(1, 2, 3))
        assert np.ptp(wall) < 0.1 * wall.mean()


def test_strokes_on_the_frame_of_a_start_add_an_object_and_both_are_tracked():
    first, second = (
        np.array([ball((40, 90), (20, x + 3 * np.sin(t * np.pi / 4)), 9) for t in range(8)]) for x in (22, 66)
    )
    strokes = np.uint8([0, 2, 9])[strokes_for(second[0])]
    labels = clsm.track_labels(film(first | second), {0: strokes}, start={0: first[0]}, outside=9).labels
    assert worst_dice(labels == 1, first) > 0.9
    assert worst_dice(labels == 2, second) > 0.9


def test_a_right_ventricle_that_is_painted_on_a_start_of_the_left_one_is_tracked(beat):
    start, strokes = beat.truth[0, MIDDLE] * (beat.truth[0, MIDDLE] > 1), 1 * (beat.strokes[MIDDLE] == 1)
    labels = clsm.track_heart(beat.frames[:, MIDDLE], {0: strokes}, start={0: start}, spacing=beat.spacing[1:]).labels
    assert worst_dice(labels == 1, beat.truth[:, MIDDLE] == 1) > 0.75


def test_a_correction_that_is_taken_back_leaves_no_trace_in_the_cache(beat):
    dab, idle = np.zeros((2, *beat.strokes.shape), np.uint8)
    cavity = beat.truth[3, MIDDLE] == 3
    row = round(ndimage.center_of_mass(cavity)[0])
    dab[MIDDLE][ball(cavity.shape, (row, np.flatnonzero(cavity[row])[-1] + 2), 2.5)], idle[2, 0, 0] = 3, 4
    cache, keys = clsm.Cache(), {0: beat.strokes, SYSTOLE: idle}
    clsm.track_heart(beat.frames, {**keys, 3: dab}, spacing=beat.spacing, cache=cache)
    again, fresh = (clsm.track_heart(beat.frames, keys, spacing=beat.spacing, cache=c).labels for c in (cache, None))
    np.testing.assert_array_equal(again, fresh)
