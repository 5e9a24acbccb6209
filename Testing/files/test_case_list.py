import csv
import io
from pathlib import Path

import pytest

import clsm
from clsm.cli.case import Inputs
from clsm.cli.case_list import read_cases
from clsm.cli.settings import Settings
from clsm.files.tables import encode_table

CLEAN = "name,image,strokes,frame\nZoë,données/a.nii,s.nii,19\n007,b.nii,s.nii,\n"
SAVED = {
    "clean": CLEAN.encode(),
    "Excel's UTF-8": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "semicolons and a decimal comma": ("sep=;\n" + CLEAN.replace(",", ";").replace("19", "19,00")).encode(),
    "a title and empty rows": ("Study, 2025,,\n,,,\n" + CLEAN.replace("\n", ",,\n,,,,,\n")).encode(),
    "a total and an exponent": (CLEAN.replace("19", "1.9E+01") + "Total,,,19").encode(),
    "typed by hand": CLEAN.replace(",", " ,\xa0").replace("image", "Image").replace("\n", "\r").encode(),
    "from Windows": CLEAN.replace("données/a.nii", '"""données\\a.nii"""').encode(),
    "from a Mac": CLEAN.replace("é", "e\u0301").replace("ë", "e\u0308").encode(),
}


def cases(folder, content, encoding=None):
    (folder / "données").mkdir(exist_ok=True)
    (folder / "données/a.nii").touch()
    (folder / "list.csv").write_bytes(content)
    return read_cases(folder / "list.csv", Settings(), encoding)[0]


@pytest.mark.parametrize("way", SAVED)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, way):
    first, second = cases(tmp_path, SAVED[way])
    assert (first.name, first.inputs) == (
        "Zoë",
        Inputs((tmp_path / "données/a.nii",), (tmp_path / "s.nii",), frame=(19,)),
    )
    assert (second.name, second.inputs.strokes, second.inputs.frame, second.problem) == (
        "007",
        (tmp_path / "s.nii",),
        (),
        "",
    )


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(clsm.InputError, match=r"Line 2 .*--encoding"):
        cases(tmp_path, CLEAN.encode("cp1252"))
    assert cases(tmp_path, CLEAN.encode("cp1252"), "cp1252") == cases(tmp_path, CLEAN.encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a.nii,s.nii\n", "header"),
        (b"image,strokes\n", "no cases"),
        (b"image,strokes,image\na,s,b\n", "Two columns"),
        (b"image,strokes\na, b.nii,s.nii\n", "Line 2 has more cells"),
        (b"name,image,strokes\nP1,a,s\np1,b,s\n", "Lines 2 and 3"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_list_that_is_not_clear_is_refused(tmp_path, content, message):
    with pytest.raises(clsm.InputError, match=message):
        cases(tmp_path, content)


def test_any_name_gives_its_own_plain_file_name(tmp_path):
    names = ["../up", "/up", "a b", "a_b", "a:b", "NUL", "-x", "x" * 300, "x" * 301, "?", ""]
    entries = cases(tmp_path, "\n".join(["name,image,strokes", *(f"{name},a,s" for name in names)]).encode())
    stems = [entry.stem for entry in entries]
    assert len(set(stems)) == len(names) and "NUL" not in stems and stems[-1] == "case-011"
    assert all(Path(stem).name == stem and stem[0].isalnum() and len(stem) < 60 and ":" not in stem for stem in stems)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(1)", " =1", "\t=1", "\r=1", "＝1", "a;=1+1", "a\n=1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_name_can_act_as_a_formula_in_a_cell_or_a_heading(name, delimiter):
    text = encode_table([{"first": name, name: 2.5}]).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter) for cell in row]
    assert not any(cell.strip().startswith(tuple("=+-@＝")) for cell in cells)
