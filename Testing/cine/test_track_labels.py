import numpy as np
import pytest

import clsm
from cine.movies import ball, film, orbit, strokes_for, worst_dice


def track(truth, **options):
    return clsm.track_labels(film(truth), {0: strokes_for(truth[0])}, outside=2, **options).labels == 1


def test_an_object_that_travels_several_times_its_size(each_backend):
    truth = np.array([ball((100, 100), centre, 7) for centre in orbit(50, 28, 24)])
    assert worst_dice(track(truth), truth) > 0.95


def test_a_series_that_is_no_loop():
    truth = np.array([ball((50, 100), (25, 15 + 4 * t), 8) for t in range(16)])
    assert worst_dice(track(truth), truth) > 0.95


def test_an_object_that_swells_to_four_times_its_width():
    truth = np.array([ball((70, 70), (35, 35), radius) for radius in (6, 10, 16, 24, 24, 16, 10, 6)])
    assert worst_dice(track(truth), truth) > 0.95


def test_an_object_that_vanishes_and_returns_gets_a_warning():
    truth = np.array([ball((60, 60), (30, 30), radius) for radius in (16, 12, 7, 0, 7, 12)])
    messages = []
    masks = track(truth, on_warning=messages.append)
    assert not masks[3].any()
    assert worst_dice(np.delete(masks, 3, 0), np.delete(truth, 3, 0)) > 0.9
    assert len(messages) == 1
    assert "1 of 6 frames, the first being frame 3" in messages[0]


def test_thin_slices_are_tracked_in_3d_so_an_object_may_cross_them():
    truth = np.array([ball((36, 36, 28), (*centre, 14), 6) for centre in orbit(18, 6, 8)])
    assert worst_dice(track(truth), truth) > 0.95


def test_objects_painted_on_different_frames_keep_their_values_in_all():
    bright = np.array([ball((50, 100), centre, 8) for centre in orbit(25, 5, 8)])
    dark = bright[:, :, ::-1]
    keys = {0: np.array([0, 300, 9])[strokes_for(bright[0])], 4: np.array([0, 7, 9])[strokes_for(dark[4])]}
    tracking = clsm.track_labels(film(bright * 1 - dark), keys, outside=9)
    assert tracking.objects == (7, 300)
    assert worst_dice(tracking.labels == 300, bright) > 0.95
    assert worst_dice(tracking.labels == 7, dark) > 0.95


def test_a_heart_as_three_plain_objects(beat):
    labels = clsm.track_labels(beat.frames[:, 2], {0: beat.strokes[2]}, outside=4, spacing=beat.spacing[1:]).labels
    for label in (1, 2, 3):
        assert worst_dice(labels == label, beat.truth[:, 2] == label) > 0.85


def test_the_paper_s_edge_model():
    truth = np.array([ball((50, 50), centre, 10) for centre in orbit(25, 4, 6)])
    assert worst_dice(track(truth, parameters=clsm.Parameters(model="edge")), truth) > 0.85


@pytest.mark.filterwarnings("ignore::clsm.SegmentationWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 1, 9), (3, 2, 2), (2, 1, 1, 5), (2, 3, 2, 2), (4, 6, 20, 20)])
@pytest.mark.parametrize("track", [clsm.track_heart, clsm.track_labels])
@pytest.mark.parametrize("noise", [0, 255])
def test_tiny_and_blank_cines_keep_their_strokes(shape, track, noise):
    frames = np.random.default_rng(0).integers(0, noise + 1, shape, np.uint8)
    strokes = np.zeros(shape[1:], np.uint8)
    strokes.flat[0] = 3
    assert track(frames, {1: strokes}).labels[1].flat[0] == 3


def test_a_leak_on_the_painted_frame_is_reported_with_its_place():
    strokes = ball((200, 200), (100, 100), 5) + 2 * ball((200, 200), (100, 130), 3)
    with pytest.warns(clsm.SegmentationWarning, match="probably leaked in frame"):
        result = clsm.track_labels(film(np.zeros((2, 200, 200))), {1: strokes}, outside=2)
    assert [flag.label for flag in result.flags if flag.code == "leak"] == [1]


def test_a_correction_that_leaks_is_reported_as_refine_reports_it():
    start, strokes = ball((128, 128), (20, 20), 10).astype(np.uint8), ball((128, 128), (110, 110), 2).astype(np.uint8)
    frames = film([start, start], noise=0.1)
    frames[:, 70:, 70:] += np.outer(*[np.linspace(0, 1, 58)] * 2)  # A bright corner that has no edge.
    alone = clsm.refine(frames[1], start, strokes, on_warning=lambda _: None)
    result = clsm.track_labels(frames, {1: strokes}, start={0: start, 1: start}, on_warning=lambda _: None)
    assert [flag.code for flag in alone.flags] == ["leak"]
    assert [(flag.code, flag.frame) for flag in result.flags] == [("leak", 1)]


def test_a_start_is_unsettled_only_where_a_stroke_corrects_it():
    truth = np.array([ball((64, 64), (32, 32), 15)] * 2)
    start, strokes = ball((64, 64), (32, 32), 9).astype(np.uint8), np.zeros((64, 64), np.uint8)
    strokes[32, 42:46] = 1
    options = {"start": {0: start, 1: start}, "parameters": clsm.Parameters(max_steps=1), "on_warning": lambda _: None}
    assert clsm.track_labels(film(truth), **options).converged
    result = clsm.track_labels(film(truth), {1: strokes}, **options)
    assert not result.converged and [(flag.code, flag.frame) for flag in result.flags] == [("unsettled", 1)]
