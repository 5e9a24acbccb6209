"""Each message names the cause."""

import numpy as np
import pytest

import clsm

IMAGE = np.arange(400.0).reshape(20, 20)
DOT = IMAGE == 210


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inside": np.zeros_like(DOT)}, "no inside strokes"),
        ({"inside": None, "outside": DOT}, "no inside strokes"),
        ({"outside": DOT}, r"overlap in 1 voxel, the first at \[j, i\] = \[10, 10\]"),
        ({"inside": DOT[1:]}, r"shape \(19, 20\).*\(20, 20\)"),
        ({"inside": DOT + 2 * (IMAGE == 3)}, "label map"),
        ({"initial": DOT[1:]}, "'initial' has shape"),
        ({"image": np.where(DOT, np.nan, IMAGE)}, r"NaN.*\[10, 10\]"),
        ({"image": np.where(DOT, np.inf, IMAGE)}, "infinite"),
        ({"image": np.dstack([IMAGE] * 3)}, "colour"),
        ({"image": IMAGE + 0j}, "real numbers"),
        ({"image": "heart.nii"}, "NumPy array"),
        ({"image": IMAGE[0]}, "2D"),
        ({"image": np.zeros((2, 2, 20, 20))}, "track_heart"),
        ({"image": np.broadcast_to(np.float32(0), (2000, 2000, 2000))}, "Crop"),
        ({"spacing": (1, 0)}, "spacing"),
        ({"spacing": (1, 1, 1)}, "spacing"),
        ({"spacing": (1, np.nan)}, "spacing"),
        ({"spacing": "fine"}, "spacing"),
        ({"mode": "2d"}, "mode"),
        ({"axis": 3}, "axis"),
        ({"parameters": {"smoothness": 2}}, "clsm.Parameters"),
        ({"cache": {}}, "clsm.Cache"),
    ],
)
def test_segment(arguments, message):
    with pytest.raises(clsm.InputError, match=message):
        clsm.segment(**{"image": IMAGE, "inside": DOT, **arguments})


@pytest.mark.parametrize(
    ("strokes", "message"),
    [(DOT * 0, "no heart strokes"), (DOT * 4, "no heart strokes"), (DOT * 5, "value 5"), (DOT * 1.5, "fractional")],
)
def test_segment_heart(strokes, message):
    with pytest.raises(clsm.InputError, match=message):
        clsm.segment_heart(IMAGE, strokes)


@pytest.mark.parametrize(("outside", "message"), [([1], "no inside strokes"), ("outside", "stroke values")])
def test_segment_labels(outside, message):
    with pytest.raises(clsm.InputError, match=message):
        clsm.segment_labels(IMAGE, DOT, outside=outside)


@pytest.mark.parametrize(
    ("name", "value"),
    [("model", "snake"), ("smoothness", 0), ("edge_scale", -1), ("epsilon", np.nan), ("max_steps", 1.5), ("solver", 1)]
    + [("push", value) for value in (1.5, -2, np.nan, "more", True)],
)
def test_parameters(name, value):
    with pytest.raises(clsm.InputError, match=name):
        clsm.Parameters(**{name: value})
