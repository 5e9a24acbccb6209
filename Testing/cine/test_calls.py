import numpy as np
import pytest
from scipy import ndimage

import clsm
from clsm.cine.grids import moved, resized

FRAMES, STROKES = np.zeros((5, 8, 8)), 3 * np.eye(8, dtype=int)
WITH_NAN = np.where(np.arange(5)[:, None, None] == 2, np.nan, FRAMES)


@pytest.mark.parametrize("track", [clsm.track_heart, clsm.track_labels])
@pytest.mark.parametrize(
    ("frames", "key_frames", "options", "message"),
    [
        (FRAMES[0], {0: STROKES}, {}, r"shape \(8, 8\). Give a \[t, k, j, i\]"),
        (FRAMES[:0], {0: STROKES}, {}, r"shape \(0, 8, 8\)"),
        ([FRAMES[0], FRAMES[0, 1:]], {0: STROKES}, {}, "differ in shape"),
        (WITH_NAN, {0: STROKES}, {}, "Frame 2: The image has NaN"),
        (FRAMES.astype(str), {0: STROKES}, {}, "real numbers"),
        (np.zeros((5, 8, 8, 3)), {0: STROKES}, {}, "colour"),
        (np.broadcast_to(0, (2, 600, 600, 600)), {0: STROKES}, {}, "past the limit"),
        (FRAMES, STROKES, {}, r"as in \{0: strokes\}"),
        (FRAMES, {}, {}, "no strokes on any frame"),
        (FRAMES, {0: 0 * STROKES}, {}, "no strokes on any frame"),
        (FRAMES, {5: STROKES}, {}, "no frame 5. Number the key frames from 0 to 4"),
        (FRAMES, {-1: STROKES}, {}, "no frame -1"),
        (FRAMES, {"0": STROKES}, {}, "no frame '0'"),
        (FRAMES, {3: STROKES[1:]}, {}, r"key_frames\[3\]' has shape"),
        (FRAMES, {0: STROKES / 2}, {}, "fractional"),
        (FRAMES, {0: STROKES}, {"spacing": (1, 1, 1)}, "Give 2 sizes"),
        (FRAMES, {0: STROKES}, {"axis": 3}, "axis is 3"),
        (FRAMES, {0: STROKES}, {"parameters": {}}, "clsm.Parameters"),
    ],
)
def test_bad_input_is_named(track, frames, key_frames, options, message):
    with pytest.raises(clsm.InputError, match=message):
        track(frames, key_frames, **options)


def test_strokes_must_hold_something_to_track():
    with pytest.raises(clsm.InputError, match="no heart strokes"):
        clsm.track_heart(FRAMES, {0: STROKES // 3 * 4})
    with pytest.raises(clsm.InputError, match="the value 9"):
        clsm.track_heart(FRAMES, {0: STROKES, 1: 3 * STROKES})
    with pytest.raises(clsm.InputError, match="no inside strokes"):
        clsm.track_labels(FRAMES, {0: STROKES}, outside=3)


def test_progress_rises_to_one_and_the_input_is_only_read(beat):
    frames, strokes, shares = beat.frames[:4], beat.strokes[:], []
    frames.flags.writeable = strokes.flags.writeable = False
    clsm.track_heart(frames, {np.int64(0): strokes, 2: 0 * strokes}, spacing=beat.spacing, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert np.diff([0, *shares]).max() < 0.15


@pytest.mark.parametrize("share", [0, 0.05, 0.5])
def test_cancel_stops_the_run_at_once(beat, share):
    shares = [0]
    with pytest.raises(clsm.Cancelled):
        clsm.track_heart(
            beat.frames,
            {0: beat.strokes},
            spacing=beat.spacing,
            progress=shares.append,
            cancel=lambda: shares[-1] >= share,
        )
    assert shares[-1] < share + 0.05


def test_contours_that_do_not_settle_get_one_warning(beat):
    parameters = clsm.Parameters(model="edge", max_steps=1)
    with pytest.warns(clsm.SegmentationWarning, match="after 1 steps in 3 of 3 frames") as caught:
        tracking = clsm.track_heart(beat.frames[:3, 5], {0: beat.strokes[5]}, parameters=parameters)
    assert len(caught) == 1
    assert not tracking.converged


@pytest.mark.parametrize("shape", [(7, 9), (1, 6), (4, 5, 6)])
def test_resampling_agrees_with_scipy(shape):
    random = np.random.default_rng(0)
    values, shift = random.random(shape, np.float32), 2 * random.standard_normal((len(shape), *shape), np.float32)
    expected = ndimage.map_coordinates(values, np.indices(shape) + shift, order=1, mode="nearest")
    np.testing.assert_allclose(moved(values[None, None], shift[:, None])[0, 0], expected, atol=3e-3)
    doubled = ndimage.zoom(values, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(resized(values, doubled.shape), doubled, atol=1e-5)
