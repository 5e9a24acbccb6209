import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import clsm
from clsm.files.reading import read_image
from files.samples import load, save, save_segments


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_heart_gives_labels_curves_measures_and_a_picture(command, beat):
    printed = command("cine", *beat.files, "--frame", 1, "-o", "beat.nii.gz").out
    labels = load("beat.nii.gz")[0]
    assert np.array_equal(labels, clsm.track_heart(beat.frames, {1: beat.strokes}, spacing=(9, 2, 2)).labels)

    curve, true_curve = ((array == 3).sum(axis=(1, 2, 3)) * 0.036 for array in (labels, beat.truth))
    assert [float(row["Left ventricle volume_ml"]) for row in rows("beat-volumes.csv")] == pytest.approx(curve, 1e-4)
    left = json.loads(Path("beat-measures.json").read_text())["structures"][2]
    assert (left["end_diastolic_frame"], left["end_systolic_frame"]) == (1, 3)
    assert left["stroke_volume_ml"] == pytest.approx(np.ptp(curve), 1e-4)
    assert left["ejection_fraction_percent"] == pytest.approx(100 * np.ptp(true_curve) / true_curve.max(), abs=8)
    assert f"EF {left['ejection_fraction_percent']:.1f}%" in printed
    _, wall, cavity = rows("beat-measures.csv")
    assert float(cavity["ejection_fraction_percent"]) == left["ejection_fraction_percent"]
    assert float(wall["mass_g"]) == pytest.approx((labels[1] == 2).sum() * 0.036 * 1.05, 1e-4)
    assert np.ptp(np.array(Image.open("beat-volumes.png").convert("RGB")), axis=-1).max() > 100


def test_a_correction_in_a_second_file_or_in_a_4d_file_binds_on_its_frame(command, beat):
    correction = np.zeros_like(beat.strokes)
    correction[1][beat.truth[4, 1] == 1] = 4
    save_segments("fix.seg.nrrd", correction // 4, {1: "Outside"}, beat.matrix)
    command("cine", *beat.files, "fix.seg.nrrd", "--frame", 1, "--frame", 4, "-o", "folder")
    labels = load("folder/labels.nii.gz")[0]
    assert not labels[4][correction > 0].any()

    all_frames = np.zeros_like(beat.truth)
    all_frames[1], all_frames[4] = beat.strokes, correction
    command("cine", beat.files[0], save("all.nii", all_frames, beat.matrix), "-o", "b.seq.nrrd")
    assert np.array_equal(read_image(Path("b.seq.nrrd")).voxels, labels)


def test_a_general_object_on_one_slice_whose_name_stays_text(command, beat):
    name = "=1+1 $\\oops$"
    save_segments("s.seg.nrrd", beat.strokes[1:2], {3: name, 2: "wall"}, beat.matrix)
    save("4d.nii", beat.frames[:, 1:2], beat.matrix)
    save("3d.nii", beat.frames[:, 1], beat.matrix)
    command("cine", "4d.nii", "s.seg.nrrd", "--frame", 1, "--inside", 3, "-o", "a.mha")
    command("cine", "3d.nii", "s.seg.nrrd", "--frame", 1, "--inside", 3, "--slices-are-frames", "-o", "b.mha")
    labels, truth = load("a.mha")[0] == 1, beat.truth[:, 1:2] == 3
    assert np.array_equal(load("b.mha")[0], labels)
    assert 2 * (labels & truth).sum() / (labels.sum() + truth.sum()) > 0.85
    assert rows("a-measures.csv")[0]["name"] == f"'{name}"
    assert list(rows("a-volumes.csv")[0]) == ["frame", f"'{name} volume_ml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cine s", "--frame"),
        ("cine s --frame 6", "the last one is 5"),
        ("cine s --frame -1", "count from 0"),
        ("cine s s --frame 1", "one --frame for each"),
        ("cine s s --frame 1 --frame 1", "one --frame for each"),
        ("s s --frame 0", "one frame only"),
        ("cine s --frame 1 -o a.seg.nrrd", ".seq.nrrd"),
        ("cine s --frame 1 -o taken.nii", "is a folder"),
    ],
)
def test_bad_input_gets_a_message_and_changes_nothing(refused, beat, words, message):
    os.mkdir("taken-volumes.png")
    files = dict(zip(("cine", "s"), beat.files, strict=True))
    assert message in refused("cine", "-o", "a.nii", *(files.get(word, word) for word in words.split()))


def test_a_scanner_s_folder_gives_the_labels_of_its_nifti_conversion(command, real_data):
    folder = real_data / "cine/SCD0000301"
    for name in ("dicom", "cine.nii.gz"):
        command("cine", folder / name, folder / "strokes_ed_frame19.nii.gz", "--frame", 19, "-o", f"{name[0]}.nii")
    labels = load("d.nii")[0]
    assert (labels == 3).any(axis=(1, 2, 3)).all()
    assert np.array_equal(labels, load("c.nii")[0])


def test_objects_that_are_followed_from_a_start_get_no_warning_about_strokes(command, beat):
    start = save("start.nii", np.uint8(5 * (beat.truth[1] == 1) + 6 * (beat.truth[1] == 3)), beat.matrix)
    assert "strokes" not in command("cine", beat.files[0], "--start", start, "--frame", 1, "-o", "out").err
