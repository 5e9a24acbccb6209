"""Walls whose thickness is known."""

import itertools

import numpy as np
import pytest

from clsm.measures import Scan, measure

THICKNESS = np.array([6, 12, 15, 9, 7, 4, 8, 14, 11, 6, 10, 5, 5, 10, 8, 3.0])
SHORT_AXIS = np.array([[0.65, -0.6, -0.45], [-0.25, 0.38, -0.88], [0.71, 0.7, 0.1]])
"""Towards the apex, the inferior wall and the lateral wall, in the patient's axes."""


def heart(thickness=THICKNESS, pixel=(1, 1), turn=0, cavity=25):
    """Nine slices from base to apex. Before the turn, the septum is on the left and the anterior wall on top."""
    y, x = np.meshgrid(*(np.arange(-62.3, 62, step) for step in pixel), indexing="ij")
    radius, from_top = np.hypot(y, x), np.degrees(np.arctan2(-x, -y)) - turn
    labels = np.zeros((11, *x.shape), np.uint8)
    for n, plane in enumerate(labels[1:10]):
        span, inner = 60 if n < 6 else 90, cavity - 1.2 * n
        segment = 6 * (n // 3) + ((from_top + span / 2) % 360 // span).astype(int)
        plane[(abs((from_top + 90) % 360 - 180) < 58) & (radius < inner + 30)] = 1
        plane[radius < inner + np.broadcast_to(thickness, 16)[segment]] = 2
        plane[radius < inner] = 3
    return labels


@pytest.mark.parametrize(("pixel", "turn"), [((1, 1), 0), ((1, 1), 35), ((1.4, 0.8), -20)])
def test_each_segment_has_its_thickness_wherever_the_right_ventricle_lies(pixel, turn):
    record = measure(heart(pixel=pixel, turn=turn), Scan((8, *pixel), directions=SHORT_AXIS))
    assert record["wall_thickness_mm"] == pytest.approx(THICKNESS, abs=0.4)
    assert record["orientation_known"]


def test_any_order_and_direction_of_the_axes_gives_the_same_numbers():
    labels, spacing = heart(pixel=(1.5, 1.2), turn=15), np.array([8, 1.5, 1.2])
    first = measure(labels, Scan(spacing, directions=SHORT_AXIS))
    flips = itertools.cycle(itertools.product((-1, 1), repeat=3))
    for order, signs in zip(map(list, [*itertools.permutations(range(3))] * 2), flips, strict=False):
        moved = labels.transpose(order)[tuple(slice(None, None, sign) for sign in signs)]
        record = measure(moved, Scan(spacing[order], directions=SHORT_AXIS[order] * np.c_[list(signs)]))
        assert record["wall_thickness_mm"] == pytest.approx(first["wall_thickness_mm"], abs=0.02)
        assert record["heart_axes"] == pytest.approx(np.array(first["heart_axes"])[:, order] * signs, abs=0.002)


def test_thickening_is_the_gain_from_end_diastole_in_either_order_of_the_frames():
    gain = np.repeat([0.6, 0.3, 0.0], [6, 6, 4])
    phases = np.array([heart(10), heart(10 + 10 * gain, cavity=18)])
    for labels in (phases, phases[::-1]):
        record = measure(labels, Scan((8, 1, 1), directions=SHORT_AXIS))
        assert record["wall_thickness_mm"] == pytest.approx([10] * 16, abs=0.3)
        assert record["wall_thickening_percent"] == pytest.approx(100 * gain, abs=4)


def test_an_oval_wall_is_measured_across_it_and_a_free_papillary_muscle_does_not_count():
    y, x = np.mgrid[-60:60, -80:60]
    distance = np.hypot(y, np.maximum(abs(x) - 10, 0))
    plane = np.select([distance < 16.5, distance < 24.5, (x < 0) & (abs(y) < 20) & (distance < 45)], [3, 2, 1])
    plane[np.hypot(y - 5, x - 14) < 5] = 2
    assert measure([plane] * 6, Scan((8, 1, 1)))["wall_thickness_mm"] == pytest.approx([8] * 16, abs=0.5)


@pytest.mark.parametrize("directions", [None, np.eye(3)[::-1]])
def test_an_orientation_that_no_scanner_gave_is_called_unknown(directions):
    record = measure(heart(), Scan((8, 1, 1), directions=directions))
    assert not record["orientation_known"] and "orientation is unknown" in " ".join(record["notes"])
    assert record["wall_thickness_mm"] == pytest.approx(THICKNESS, abs=0.4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda labels: labels * (labels != 1), "no right ventricle"),
        (lambda labels: labels[3:5], "too few slices"),
        (lambda labels: labels * ((labels != 2) | (np.arange(125) < 70)), "too few slices"),
        (lambda labels: [np.roll(np.pad(each, 50), 9 * k - 45, 0) for k, each in enumerate(labels)], "long axis"),
    ],
)
def test_a_wall_that_cannot_be_measured_is_left_out_with_the_reason(change, reason):
    record = measure(change(heart()), Scan((8, 1, 1)))
    assert "wall_thickness_mm" not in record and reason in " ".join(record["notes"])


def test_the_outflow_tract_does_not_count_as_a_thin_septum():
    labels = heart(10)
    labels[1] = heart(np.where(np.arange(16) == 1, 2, 10))[1]
    assert measure(labels, Scan((8, 1, 1)))["wall_thickness_mm"] == pytest.approx([10] * 16, abs=0.3)
