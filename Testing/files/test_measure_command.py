"""`clsm measure`, `clsm compare` and cohorts of anyone's labels."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from clsm.cli import batch
from clsm.phantom import cine_phantom
from files.samples import save, save_segments, shifted

MATRIX, VOXEL_ML = shifted(scale=(5 / 3, 5 / 4, 9 / 8)), 0.05625


@pytest.fixture(scope="module")
def whole():
    """End-systole is frame 4."""
    return cine_phantom(frames=10, ejection_fraction=0.6, pixel_size=2.5)


@pytest.fixture
def phases(command, whole):
    return save("ed.nii.gz", whole.truth[0], MATRIX), save("es.nii.gz", whole.truth[4], MATRIX)


def read(path):
    record = json.loads(Path(path).read_bytes())
    return record, {entry["name"]: entry for entry in record["structures"]}


def rows(path="out/measures.csv"):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def cohort(*lines):
    Path("cases.csv").write_text("\n".join(lines), encoding="utf-8")
    return "batch", "cases.csv", "-o", "out", "-j1"


def test_a_folder_gets_the_tables_and_a_sheet_that_fits_a_page(command, whole):
    files = save("labels.nii.gz", whole.truth, MATRIX), "--image", save("cine.nii.gz", whole.frames, MATRIX)
    printed = command("measure", *files, "--heart-rate", 60, "--height", 180, "--weight", 80, "-o", "out")
    record, parts = read("out/measures.json")
    left, curve = parts["Left ventricle"], (whole.truth == 3).sum(axis=(1, 2, 3)) * VOXEL_ML
    assert left["volumes_ml"] == pytest.approx(curve, 1e-4) and left["peak_filling_rate_ml_s"] > 0
    assert left["cardiac_index_l_min_m2"] == pytest.approx(np.ptp(curve) * 0.06 / 2, 1e-3)
    assert len(record["wall_thickness_mm"]) == 16 and not record["flags"] and not printed.err
    assert "convention" not in record and "credit" not in record
    assert [float(row["time_ms"]) for row in rows("out/volumes.csv")] == list(range(0, 1000, 100))
    assert [row["name"] for row in rows()] == list(parts)
    with Image.open("out/sheet.png") as sheet:
        assert 1 < sheet.height / sheet.width < 1.5 and sheet.width >= 8 * 150


def test_two_files_in_either_order_give_the_ejection_fraction(command, phases, whole):
    expected = 100 * (1 - (whole.truth[4] == 3).sum() / (whole.truth[0] == 3).sum())
    for files in (phases, phases[::-1]):
        command("measure", *files, "-o", "m.json")
        assert read("m.json")[1]["Left ventricle"]["ejection_fraction_percent"] == pytest.approx(expected, 1e-4)


def test_the_other_numbering_is_flagged_until_it_is_stated(command, whole):
    labels = save("mms.nii.gz", np.uint8([0, 3, 2, 1])[whole.truth[0]], MATRIX)
    assert "--lv 1" in command("measure", labels).err
    assert not command("measure", labels, "--lv", 1, "-o", "m.json").err
    assert read("m.json")[1]["Left ventricle"]["volume_ml"] == pytest.approx((whole.truth[0] == 3).sum() * VOXEL_ML)


def test_compare_pairs_segments_by_name_and_phases_by_their_volumes(command, phases, whole):
    names = {5: "RV", 6: "Myocardium", 7: "LV"}
    named = save_segments("named.seg.nrrd", np.uint8([0, *names])[whole.truth[4]], names, MATRIX)
    command("compare", phases[0], named, "-o", "c.json")
    left, (big, small) = read("c.json")[1]["Left ventricle"], whole.truth[[0, 4]] == 3
    assert left["dice"] == pytest.approx(2 * (big & small).sum() / (big.sum() + small.sum()), abs=1e-4)
    assert left["volume_ml_difference"] == pytest.approx((big.sum() - small.sum()) * VOXEL_ML, 1e-4)

    printed = command("compare", save("all.nii.gz", whole.truth, MATRIX), *phases, "-o", "c.json")
    left = read("c.json")[1]["Left ventricle"]
    assert (left["dice"], left["hausdorff_mm"], left["ejection_fraction_percent_difference"]) == (1, 0, 0)
    assert "frames [0, 4]" in printed.err


def test_bad_input_gets_a_message_and_changes_nothing(refused, phases, whole):
    save("empty.nii.gz", 0 * whole.truth[0], MATRIX)
    save("image.nii.gz", whole.frames[0], MATRIX)
    save("far.nii.gz", whole.truth[0], shifted(k=500))
    assert "holds no labels" in refused("measure", "empty.nii.gz", "-o", "out")
    assert "like those of an image" in refused("measure", "image.nii.gz", "-o", "out")
    assert "misses the image" in refused("compare", phases[0], "far.nii.gz", "-o", "out")
    assert "an image for each" in refused("measure", *phases, "--image", "image.nii.gz")
    assert "--reference-frame" in refused("compare", save("all.nii.gz", whole.truth, MATRIX), phases[0])
    assert "not a height" in refused("measure", *phases, "--height", 1800)
    assert "in kg" in refused("measure", *phases, "--weight", 80000)
    assert "beats a minute" in refused("measure", *phases, "--heart-rate", 0.8)


def test_a_reference_with_another_numbering_gets_a_warning(command, phases, whole):
    words = "compare", phases[0], save("lv.nii.gz", np.uint8(whole.truth[0] == 3), MATRIX), "-o", "c.json"
    assert "--reference-lv" in command(*words).err
    assert not command(*words, "--reference-lv", 1).err and read("c.json")[1]["Left ventricle"]["dice"] == 1


def test_a_cohort_has_a_row_and_a_sheet_for_each_case_and_ranks_the_worst_first(command, phases, whole):
    save("gap.nii.gz", whole.truth[4] * (np.arange(12) != 3)[:, None, None].astype(np.uint8), MATRIX)
    words = cohort(
        "name,labels,reference,Height,weight,heart_rate,Group,change",
        "sound,ed.nii.gz;es.nii.gz,,1.8,80,50,=A1,-2.5",
        "spoilt,ed.nii.gz;gap.nii.gz,ed.nii.gz;es.nii.gz,,,,B,",
        "wrong,ed.nii.gz,,tall,,,C,",
    )
    command(*words, "--picture", status=1)
    sound, spoilt, wrong = table = rows()
    assert [row["rank"] for row in table] == ["3", "2", "1"] and "'tall'" in wrong["message"]
    assert (sound["flags"], sound["Group"], sound["change"], sound["body_surface_area_m2"]) == (
        "",
        "'=A1",
        "-2.5",
        "2.0",
    )
    headings = [heading.split()[0] for heading in sound if "ventricle " in heading]
    assert headings == sorted(headings, reverse=True)  # Each structure's columns stay together.
    assert "missing-slice" in spoilt["flags"].split() and not spoilt["Left ventricle cardiac_output_l_min"]
    assert float(spoilt["Left ventricle ejection_fraction_percent_difference"]) > 3
    assert sorted(path.name for path in Path("out").glob("*sheet.png")) == ["sound-sheet.png", "spoilt-sheet.png"]


def test_resuming_repeats_a_case_with_an_empty_output_and_all_after_an_update(command, phases, monkeypatch):
    words = cohort("name,labels", "a,ed.nii.gz;es.nii.gz", "b,es.nii.gz")
    monkeypatch.setattr(batch.workers, "run_locally", lambda run, jobs, _: (each for each in enumerate(map(run, jobs))))
    command(*words)
    assert "(2 in an earlier run)" in command(*words).out
    Path("out/a-volumes.csv").write_bytes(b"")
    assert "(1 in an earlier run)" in command(*words).out and len(rows("out/a-volumes.csv")) == 2
    monkeypatch.setattr(batch, "_code", lambda: "another")
    assert "earlier run" not in command(*words).out


@pytest.mark.parametrize("name", ["model.py", "network/weights.npz"])
def test_other_code_and_other_weights_count_as_an_update(tmp_path, monkeypatch, name):
    monkeypatch.setattr(batch, "__file__", str(tmp_path / "cli" / "batch.py"))
    (tmp_path / "network").mkdir()
    (tmp_path / name).write_bytes(b"1")
    before = batch._code.__wrapped__()
    (tmp_path / name).write_bytes(b"2")
    assert batch._code.__wrapped__() != before


@pytest.mark.parametrize("names", [("Tumour", "Tumour"), ("Disc 1-2", "Disc 2-1"), ("+", "-")])
def test_segments_with_like_names_stay_apart(command, names):
    labels = np.zeros((5, 20, 20), np.uint8)
    labels[1:4, 2:6, 2:6], labels[1:4, 10:18, 10:18] = 5, 6
    first = save_segments("a.seg.nrrd", labels, dict(zip((5, 6), names, strict=True)), MATRIX)
    renumbered = save_segments("b.seg.nrrd", labels + 2 * (labels > 0), dict(zip((7, 8), names, strict=True)), MATRIX)
    for second in (first, renumbered):
        command("compare", first, second, "-o", "c.json")
        assert [entry["dice"] for entry in read("c.json")[0]["structures"]] == [1, 1]
    command("measure", first, renumbered, "-o", "out")
    for row in rows("out/volumes.csv"):
        volumes = [float(cell) for heading, cell in row.items() if heading.endswith("volume_ml")]
        assert volumes == pytest.approx([48 * VOXEL_ML, 192 * VOXEL_ML])


def test_a_message_spells_a_missing_file_as_it_was_given(refused, phases):
    assert "the start.nii" in refused("compare", phases[0], "the start.nii")
