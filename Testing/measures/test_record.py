"""Curves, sizes and overlaps with a known answer."""

import json

import numpy as np
import pytest

import clsm
from clsm.measures import Scan, as_text, case_row, frame_rows, measure, peak_rates_ml_s, sheet

BEATS = {
    "cosine": [(0, 0.5, -1), (0.5, 1, 1)],
    "short systole": [(0, 0.33, -1), (0.33, 1, 1)],
    "early and atrial filling": [(0, 0.36, -1), (0.4, 0.66, 0.7), (0.82, 1, 0.3)],
}
"""Each wave of flow is half a sine: its start and end within the beat, and its share of the stroke volume."""


def beat_of(name, frames):
    """The volumes of a beat of 800 ms with a stroke volume of 80 mL, their times, and the true peak rates."""
    phase, (starts, ends, shares) = np.arange(frames) / frames, np.transpose(BEATS[name])
    done = (1 - np.cos(np.pi * np.clip((phase[:, None] - starts) / (ends - starts), 0, 1))) / 2
    peaks = 80 * shares * np.pi / 2 / (0.8 * (ends - starts))
    return 140 + 80 * done @ shares, 800 * phase, (-peaks.min(), peaks.max())


def cavities(volumes):
    """A left ventricle with these volumes in mL, on voxels of 0.1 mL."""
    return 3 * (np.arange(1600) < np.rint(10 * np.c_[volumes])).reshape(-1, 1, 40, 40)


@pytest.mark.parametrize("name", BEATS)
@pytest.mark.parametrize("frames", [20, 25, 50])
def test_peak_rates_are_within_five_percent_even_with_a_stray_frame_or_a_zigzag(name, frames):
    curve, times, rates = beat_of(name, frames)
    stray, zigzag = 20 * (np.arange(frames) == 3), 1.5 * (-1) ** np.arange(frames) * (frames % 2 == 0)
    for ragged in (curve, np.roll(curve, 7), curve + stray, curve + zigzag):
        assert peak_rates_ml_s(ragged, times) == pytest.approx(rates, rel=0.05)


@pytest.mark.parametrize("name", BEATS)
def test_noise_does_not_inflate_the_peak_rates(name):
    curve, times, rates = beat_of(name, 30)
    noisy = curve + np.random.default_rng(0).normal(0, 1.5, (40, 30))
    assert np.mean([peak_rates_ml_s(each, times) for each in noisy], axis=0) == pytest.approx(rates, rel=0.05)
    assert np.diff(noisy).max(axis=1).mean() / 0.8 * 30 > 1.1 * rates[1]  # What plain differences would give.


@pytest.mark.parametrize("timing", [{"heart_rate": 75}, {"times_ms": 15 + 40 * np.arange(20)}])
def test_the_time_comes_from_the_frames_or_from_a_heart_rate(timing):
    curve, _, rates = beat_of("cosine", 20)
    record = measure(cavities(curve), Scan((25, 2, 2), height_m=1.8, weight_kg=80, **timing))
    (left,) = record["structures"]
    assert (record["heart_rate_bpm"], np.ptp(record["times_ms"]), record["body_surface_area_m2"]) == (75, 760, 2)
    assert (left["peak_ejection_rate_ml_s"], left["peak_filling_rate_ml_s"]) == pytest.approx(rates, rel=0.01)
    assert (left["cardiac_output_l_min"], left["cardiac_index_l_min_m2"]) == (6, 3)
    indexes = [left[f"{name}_volume_index_ml_m2"] for name in ("end_diastolic", "end_systolic", "stroke")]
    assert indexes == [70, 30, 40] and not record["notes"]


def test_what_is_unknown_is_left_out_and_the_notes_say_why():
    record = measure(cavities(beat_of("cosine", 20)[0]), Scan((25, 2, 2), weight_kg=80))
    assert not [key for key in case_row(record) if "rate" in key or "index" in key or "output" in key]
    assert "time is unknown" in as_text(record) and "height and weight" in as_text(record)


def test_two_labelled_frames_give_an_ejection_fraction_and_no_peak_rate():
    for volumes in ([140, 56], [0, 56, 0, 0, 0, 0, 0, 140, 0, 0]):
        record = measure(cavities(volumes), Scan((25, 2, 2), heart_rate=50))
        (left,) = json.loads(json.dumps(record, allow_nan=False))["structures"]
        assert (left["ejection_fraction_percent"], left["cardiac_output_l_min"]) == (60, 4.2)
        assert "peak_ejection_rate_ml_s" not in left and "too few frames" in as_text(record)


def test_a_stack_that_ends_within_the_ventricle_says_so(beat):
    assert "stack ends" not in as_text(measure(beat.truth, Scan(beat.spacing)))
    assert "stack ends, on slice 5," in as_text(measure(beat.truth[:, :6], Scan(beat.spacing)))


def test_other_numbers_give_the_same_measures_and_flags_name_the_user_s_label(beat):
    labels, scan = beat.truth[[0, 4]], Scan(beat.spacing, height_m=1.8, weight_kg=80)
    labels[1, 3][labels[1, 3] == 3] = 0
    names = {600: "Right ventricle", 205: "Myocardium", 500: "Left ventricle"}
    ours, theirs = measure(labels, scan), measure(np.array([0, *names])[labels], scan, names, {1: 600, 2: 205, 3: 500})
    assert case_row(theirs) == case_row(ours)
    assert ours["structures"][1]["mass_index_g_m2"] == pytest.approx((labels[0] == 2).sum() * 0.05625 * 1.05 / 2)
    assert [theirs["flags"][0][key] for key in ("code", "frame", "slice", "label")] == ["missing-slice", 1, 3, 500]


def test_agreement_with_a_reference():
    labels, reference = np.zeros((2, 1, 50, 50), np.uint8)
    labels[0, 10:30, 10:30], reference[0, 7:33, 7:33] = 7, 7
    labels[0, 40:, 40:], reference[0, :3, :3] = 8, 9
    square, extra, missed = (record := measure(labels, Scan((5, 2, 2)), reference=reference))["structures"]
    assert square["dice"] == pytest.approx(2 * 400 / (400 + 676), abs=1e-4)
    assert square["volume_ml_difference"] == pytest.approx(-276 * 0.02)
    assert square["hausdorff_mm"] == pytest.approx(6 * 2**0.5, abs=1e-3)
    assert square["mean_surface_distance_mm"] == pytest.approx(6, abs=0.2)
    assert "dice" not in extra and "has no 'Label 8'" in as_text(record)
    assert (missed["dice"], missed["hausdorff_mm"]) == (0, None)


def test_labels_do_not_differ_from_themselves(beat):
    record = measure(beat.truth[[0, 4]], Scan(np.divide(beat.spacing, 1.07)), reference=beat.truth[[0, 4]])
    differences = {value for key, value in case_row(record).items() if key.endswith("_difference")}
    assert differences == {0} and record["wall_thickness_mm_difference"] == [0] * 16


@pytest.mark.parametrize(
    ("labels", "facts", "message"),
    [
        (np.ones((4, 4)), {}, r"\[k, j, i\]"),
        (np.full((2, 4, 4), 0.5), {}, "whole numbers"),
        (np.ones((3, 2, 4, 4)), {"times_ms": (0, 40)}, "for each frame"),
        (np.ones((3, 2, 4, 4)), {"times_ms": (0, 40, np.nan)}, "rising"),
        (np.ones((2, 4, 4)), {"heart_rate": -60}, "heart_rate"),
        (np.ones((2, 4, 4)), {"height_m": 175}, "in m"),
        (np.ones((2, 4, 4)), {"axis": 3}, "axis"),
        (np.ones((2, 4, 4)), {"directions": np.eye(4)}, "three"),
    ],
)
def test_bad_input_is_refused(labels, facts, message):
    with pytest.raises(clsm.InputError, match=message):
        measure(labels, Scan((8, 1, 1), **facts))


@pytest.mark.parametrize("size", ["area_mm2", "area_pixels"])
def test_a_cine_without_a_thickness_has_areas_and_nothing_in_ml(size):
    labels = cavities([140, 0, 56])
    record = measure(labels, Scan((1, 1, 1), heart_rate=60, height_m=1.8, weight_kg=80, size_key=size))
    (left,) = record["structures"]
    assert (left[f"end_diastolic_{size}"], left["ejection_fraction_percent"]) == (1400, 60)
    assert [row[f"Left ventricle {size}"] for row in frame_rows(record)] == [1400, 560]
    assert "_ml" not in json.dumps(left) and "L/min" not in as_text(record) and sheet(record, labels, (1, 1, 1))


def test_a_guessed_end_is_a_note_and_other_flags_of_the_run_stay_flags(beat):
    flags = [clsm.Flag("guessed-end", "A guess."), clsm.Flag("motion", "Look.", 4, 1)]
    record = measure(beat.truth[0], Scan(beat.spacing), flags=flags)
    assert [flag["code"] for flag in record["flags"]] == ["motion"] and "A guess." in record["notes"]


def test_structures_of_one_name_have_columns_of_their_own():
    labels = np.array([[[4, 5, 5]]])
    row = case_row(measure(labels, Scan((10, 10, 10)), {4: "Cyst", 5: "Cyst"}))
    assert row == {"Cyst (label 4) volume_ml": 1, "Cyst (label 5) volume_ml": 2}


def test_a_cine_in_pixels_is_compared_with_a_reference_on_one_frame():
    labels = np.zeros((2, 1, 8, 8), np.uint8)
    labels[0, 0, 1:7, 1:7] = labels[1, 0, 2:6, 2:6] = 5
    reference = labels * np.array([1, 0])[:, None, None, None]
    (entry,) = measure(labels, Scan((1, 1, 1), size_key="area_pixels"), reference=reference)["structures"]
    assert entry["dice"] == 1 and not any(key.endswith("_difference") for key in entry)
