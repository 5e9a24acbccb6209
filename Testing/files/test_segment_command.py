import dataclasses
import json
import os
import shlex
import signal
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image

import clsm
from clsm.files.reading import read_strokes
from clsm.structures import HEART
from files.samples import RAS, load, save, save_dicom, save_segments, shifted

NAMES = {1: "RV", 2: "Myocarde épais", 3: "Left ventricle strokes", 4: "Background"}


def one_object(heart, inside, outside, **options):
    strokes = heart.strokes
    return clsm.segment(
        heart.image, np.isin(strokes, inside), np.isin(strokes, outside), spacing=heart.spacing, **options
    )


@pytest.fixture
def segments(heart, tmp_path):
    """The strokes as Slicer would save them: cropped, and with label values in the order of painting."""
    values = np.array([0, 4, 1, 2, 3], np.uint8)
    matrix = heart.matrix.copy()
    matrix[:, 3] = matrix @ (2, 1, 0, 1)
    assert not heart.strokes[:, :1].any() and not heart.strokes[:, :, :2].any()
    names = {values[label]: name for label, name in NAMES.items()}
    return save_segments(tmp_path / "s.seg.nrrd", values[heart.strokes][:, 1:, 2:], names, matrix)


def test_the_demo_writes_a_picture_and_prints_a_command_that_repeats_it(command):
    printed = command("demo", "-o", "my demo").out
    assert np.ptp(np.array(Image.open("my demo/phantom-overlay.png").convert("RGB")), axis=-1).max() > 100
    first = read_strokes(Path("my demo/phantom-heart.seg.nrrd"))
    assert [segment.structure.name for segment in first.segments] == [part.name for part in HEART.values()]
    scores = next(line for line in printed.splitlines() if line.startswith("Dice"))
    assert min(float(part.split()[-1]) for part in scores.split(",")) > 0.8
    os.remove("my demo/phantom-heart.seg.nrrd")
    command(*shlex.split(printed.splitlines()[-1])[1:])
    assert np.array_equal(read_strokes(Path("my demo/phantom-heart.seg.nrrd")).voxels, first.voxels)


@pytest.mark.parametrize(
    ("flags", "inside", "outside"),
    [
        ("--inside 3", [3], [1, 2, 4]),
        ("--inside 2 --inside 3", [2, 3], [1, 4]),
        ("--inside 3 --outside 4", [3], [4]),
    ],
)
def test_inside_strokes_make_one_object_as_in_python(command, heart, flags, inside, outside):
    printed = command("segment", *heart.files, *flags.split(), "-o", "new folder/Out.NII.GZ")
    os.rename("new folder/Out.NII.GZ", "out.nii.gz")
    labels, matrix = load("out.nii.gz")
    assert np.array_equal(labels, one_object(heart, inside, outside).mask)
    assert matrix == pytest.approx(heart.matrix, abs=1e-4)
    assert f"{labels.sum() * 0.036:.2f} mL" in printed.out
    assert ("is ignored" in printed.err) == (len(inside + outside) < 4)


def test_without_inside_each_stroke_is_an_object_and_keeps_its_value(command, heart):
    strokes = save("s.nrrd", heart.strokes * np.uint16(100), heart.matrix)
    command("segment", heart.files[0], strokes, "--outside", 400, "-o", "out.nrrd")
    expected = clsm.segment_labels(heart.image, heart.strokes, outside=(4,), spacing=heart.spacing).labels
    assert np.array_equal(load("out.nrrd")[0], expected * np.uint16(100))


def test_a_heart_by_values_or_by_names_with_its_measures(command, refused, heart, segments):
    expected = clsm.segment_heart(heart.image, heart.strokes, spacing=heart.spacing)
    command("segment", *heart.files, "--heart", "-o", "a.mha", "--measures", "a.json", "--picture", "a.png")
    assert np.array_equal(load("a.mha")[0], expected.labels)
    record = json.loads(Path("a.json").read_text())
    assert record["least_sure_slices"] == list(expected.least_sure_slices)
    assert record["structures"][1]["mass_g"] == pytest.approx((expected.labels == 2).sum() * 0.036 * 1.05, rel=1e-4)

    assert "'Myocarde épais'" in refused("segment", heart.files[0], segments, "--heart", "-o", "b.seg.nrrd")
    command("segment", heart.files[0], segments, "--myocardium", "myocarde e\u0301pais", "-o", "b.seg.nrrd")
    assert np.array_equal(load("b.seg.nrrd")[0], expected.labels)


def test_roles_saved_by_the_slicer_module_need_no_flags_and_yield_to_flags(command, heart):
    def run(roles, *flags):
        names = {value: f"Segment_{value}" for value in (1, 2, 3, 4)}
        save_segments("s.seg.nrrd", heart.strokes, names, heart.matrix, dict(zip(names, roles.split(), strict=True)))
        command("segment", heart.files[0], "s.seg.nrrd", *flags, "-o", "a.nii")
        return load("a.nii")[0]

    without_rv = clsm.segment_heart(heart.image, heart.strokes * (heart.strokes > 1), spacing=heart.spacing).labels
    assert np.array_equal(run("unused myocardium leftVentricle outside"), without_rv)
    assert np.array_equal(run("outside inside inside unused"), one_object(heart, [2, 3], [1]).mask)
    assert np.array_equal(run("outside inside inside unused", "--inside", 1), one_object(heart, [1], [2, 3, 4]).mask)
    mixed = run("object inside inside outside")
    assert [set(mixed[heart.strokes == value]) for value in (1, 2, 3, 4)] == [{1}, {2}, {2}, {0}]


def test_parameters_mode_and_axis_reach_the_solver(command, heart):
    command("segment", *heart.files, "--inside", 1, "--smoothness", 6, "--mode", "3d", "-o", "a.nii")
    expected = one_object(heart, [1], [2, 3, 4], mode="3d", parameters=clsm.Parameters(smoothness=6)).mask
    assert np.array_equal(load("a.nii")[0], expected)
    assert not np.array_equal(expected, one_object(heart, [1], [2, 3, 4]).mask)
    for axis, name in (("j", "j"), ("2", "i"), ("axial", "k")):
        command("segment", *heart.files, "--inside", 3, "--axis", axis, "-o", "a.nii", "--measures", "a.json")
        assert json.loads(Path("a.json").read_text())["axis"] == name


def test_the_manual_s_examples_run(command, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    examples = [shlex.split(line) for line in manual.splitlines() if line.startswith("clsm segment phantom")]
    command("demo")
    monkeypatch.chdir("clsm-demo")
    assert len(examples) > 2
    for words in examples:
        assert " mL" in command(*words[1:]).out


def test_every_parameter_has_a_flag_with_help(command):
    text = " ".join(command("segment", "--help").out.split())
    for field in (*dataclasses.fields(clsm.Parameters), *dataclasses.fields(clsm.GraphCutParameters)):
        assert text.rpartition(f"--{field.name.replace('_', '-')} ")[2].split()[1][0] not in "(-", field.name


def test_graph_cuts(command, heart):
    command("segment", *heart.files, "--heart", "--method", "graph-cut", "--edge-contrast", 0.1, "-o", "a.nii")
    parameters = clsm.GraphCutParameters(edge_contrast=0.1)
    cut = clsm.graph_cut_labels(heart.image, heart.strokes, outside=(4,), spacing=heart.spacing, parameters=parameters)
    assert np.array_equal(load("a.nii")[0], cut.labels)


def test_an_initial_contour_with_outside_strokes_alone_from_a_label_or_a_file(command, heart):
    start = (heart.truth == 3) & (heart.strokes != 2)
    expected = clsm.segment(heart.image, None, heart.strokes == 2, initial=start, spacing=heart.spacing).mask
    walls = (heart.strokes == 2).astype(np.uint8)
    save("both.nii", walls + 5 * start.astype(np.uint8), heart.matrix)
    save("walls.nii", walls, heart.matrix)
    save("start.nii", start.astype(np.uint8), heart.matrix)
    for strokes, initial in (("both.nii", 5), ("walls.nii", "start.nii")):
        command("segment", heart.files[0], strokes, "--outside", 1, "--initial", initial, "-o", "a.nii")
        assert expected.any() and np.array_equal(load("a.nii")[0], expected)


def test_a_picture_with_strokes_in_the_paper_s_colours(command, refused, heart):
    grey, strokes = (heart.image[1] / 2).astype(np.uint8), heart.strokes[1]
    painted = np.stack([grey] * 3, axis=-1)
    painted[strokes == 3], painted[strokes == 2] = (0, 0, 255), (255, 0, 0)
    Image.fromarray(grey).save("a.png")
    Image.fromarray(painted).save("b.png")
    Image.fromarray(painted[1:]).save("short.png")
    printed = command("segment", "a.png", "b.png", "--pixel-size", 2, "-o", "c.png").out
    expected = clsm.segment(grey, strokes == 3, strokes == 2, spacing=2).mask
    assert np.array_equal(Image.open("c.png"), expected * 255)
    assert f"{expected.sum() * 4}.0 mm²" in printed
    assert "same size" in refused("segment", "a.png", "short.png", "-o", "d.png")
    assert "colour image" in refused("segment", "b.png", "b.png", "-o", "d.png")

    cropped = np.array([[2, 0, 0, 6], [0, 2, 0, 4], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    save_segments("e.seg.nrrd", (strokes % 4 * (strokes > 1))[None, 2:, 3:], {3: "Pool", 2: "Outside"}, cropped)
    command("segment", "a.png", "e.seg.nrrd", "-o", "e.tif")
    assert np.array_equal(Image.open("e.tif"), expected * 255)


def test_no_output_carries_the_patient_s_name(command, heart):
    folder = save_dicom(Path("SECRET scan"), np.stack([heart.image] * 2))
    save("s.nrrd", heart.strokes, shifted(), PatientName="SECRET")
    for out in ("a.nii", "a.seg.nrrd", "a.mha"):
        command("segment", folder, "s.nrrd", "--frame", 1, "--heart", "-o", out, "--measures", "a.json")
    assert not any(b"SECRET" in path.read_bytes().upper() for path in Path().glob("a.*"))


def with_forms(path, array, sform, qform):
    image = nibabel.Nifti1Image(array.T, RAS @ sform)
    image.set_qform(RAS @ qform, 1)
    nibabel.save(image, path)
    return path


def test_a_qform_that_disagrees_needs_a_choice_only_where_it_matters(command, refused, heart):
    stale = heart.matrix + np.eye(4, k=3) * 6
    image = with_forms("i.nii", heart.image, heart.matrix, stale)
    expected = one_object(heart, [3], [1, 2, 4]).mask
    assert "--nifti-form" in refused("segment", image, heart.files[1], "--inside", 3, "-o", "a.nii")
    command("segment", image, heart.files[1], "--inside", 3, "--nifti-form", "sform", "-o", "a.nii")
    assert np.array_equal(load("a.nii")[0], expected)

    command("segment", image, with_forms("s.nii", heart.strokes, heart.matrix, stale), "--inside", 3, "-o", "b.nii")
    assert np.array_equal(load("b.nii")[0], expected)
    assert load("b.nii")[1] == pytest.approx(load(image)[1], abs=1e-4)
    assert nibabel.load("b.nii").affine == pytest.approx(nibabel.load(image).affine, abs=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.nii s.nii", "missing.nii: There is no such file"),
        ("notes.txt s.nii", "format is not known"),
        ("empty s.nii", "no DICOM image"),
        ("nan.nrrd s.nii", "NaN"),
        ("cine.nii s.nii", "--frame"),
        ("cine.nii s.nii --frame 2", "no frame 2"),
        ("s.seg.nrrd i.nii", "image first"),
        ("i.nii blank.nii", "no strokes"),
        ("i.nii far.nii", "miss the image"),
        ("i.nii i.nii", "whole numbers"),
        ("i.nii s.nii --inside 9", "The strokes are 1, 2, 3, 4"),
        ("i.nii s.seg.nrrd --inside LV", "'RV' (4)"),
        ("i.nii twins.seg.nrrd --inside twin", "'id1' or 'twin' with the ID 'id2'"),
        ("i.nii twins.seg.nrrd --inside unused", "empty"),
        ("i.nii s.nii --inside 3 --outside 3", "two roles"),
        ("i.nii s.nii --heart --outside 1 --outside 2 --outside 3 --outside 4", "Paint inside"),
        ("i.nii s.nii --heart --inside 3", "Use --lv"),
        ("i.nii s.nii --myocardium 1", "'Label 2'"),
        ("i.nii s.nii --initial 3", "one object"),
        ("i.nii s.nii --smoothness nan", "smoothness is nan"),
        ("i.nii s.nii --edge-contrast 1", "--method graph-cut"),
        ("i.nii s.nii --pixel-size 0", "above 0"),
        ("i.nii s.nii -o out.docx", ".seg.nrrd"),
        ("i.nii s.nii -o out.png", "one slice"),
        ("i.nii s.nii -o empty/../s.nii", "also an input"),
        ("i.nii s.nii -o link.nii", "also an input"),
        ("i.nii s.nii -o notes.txt/out.nii", "not a folder"),
    ],
)
def test_bad_input_gets_a_message_and_changes_nothing(refused, heart, segments, words, message):
    save("i.nii", heart.image, heart.matrix)
    save("s.nii", heart.strokes, heart.matrix)
    save("cine.nii", np.stack([heart.image] * 2), heart.matrix)
    save("nan.nrrd", np.where(heart.truth == 1, np.nan, heart.image), heart.matrix)
    save("blank.nii", heart.strokes * 0, heart.matrix)
    save("far.nii", heart.strokes, heart.matrix + np.eye(4, k=3) * 900)
    save_segments("twins.seg.nrrd", heart.strokes, {1: "twin", 2: "twin", 8: "unused"}, heart.matrix)
    os.link("i.nii", "link.nii")
    os.mkdir("empty")
    for name in ("notes.txt", "out.nii"):
        Path(name).write_text("keep me")
    assert message in refused("segment", "-o", "out.nii", *words.split())


def test_overlapping_segments_are_named_with_the_place(refused, real_data):
    folder = real_data / "slicer-files"
    files = folder / "CTChest4.nrrd", folder / "SegmentationOverlapping.seg.nrrd"
    message = refused("segment", *files, "--inside", "overlapping sphere", "--outside", "right lung", "-o", "a.nii")
    assert "'overlapping sphere' and 'right lung'" in message and "[k, j, i]" in message


def test_ctrl_c_while_writing_leaves_nothing_behind(command, heart, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: signal.raise_signal(signal.SIGINT))
    assert "Interrupted" in command("segment", *heart.files, "--heart", "-o", "new/a.nii", status=130).err
    assert os.listdir() == []


def test_an_initial_contour_with_a_spacing_lies_on_a_picture_pixel_for_pixel(command):
    distance = np.hypot(*(np.indices((60, 60)) - 42))
    Image.fromarray(np.uint8(50 + 150 * (distance < 10))).save("image.png")
    Image.fromarray(np.uint8(abs(distance - 15) < 1)).save("strokes.png")
    save("contour.nrrd", np.uint8(distance < 7)[None], np.diag([0.25, 0.25, 1, 1]))
    command("segment", "image.png", "strokes.png", "--outside", 1, "--initial", "contour.nrrd", "-o", "a.png")
    assert np.count_nonzero((np.array(Image.open("a.png")) > 0) != (distance < 10)) < 30
