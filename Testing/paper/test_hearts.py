"""The cardiac experiments, and the command that writes them to the page."""

import shutil

import pytest

from benchmarks.data import acdc
from benchmarks.metrics import dice
from benchmarks.page import replace_table
from benchmarks.paper import __main__ as command
from benchmarks.paper import hearts
from benchmarks.paper.topology import holes, joins, parts


@pytest.fixture(scope="module")
def heart():
    return hearts.phantom_slice()


def test_the_ventricles_merge_until_a_stroke_on_the_septum_parts_them(heart):
    right, left = heart.ventricles
    free, *constrained = hearts.two_ventricles(heart)
    assert parts(free.mask) == 1 and joins(free.mask, right, left)
    for trial in constrained:
        assert parts(trial.mask) == 2 and not joins(trial.mask, right, left)
        assert dice(trial.mask, right | left) > 0.96


def test_so_do_real_ones(real_data):
    for heart in map(hearts.middle_slice, acdc(every=20)):
        assert [joins(trial.mask, *heart.ventricles) for trial in hearts.two_ventricles(heart)] == [1, 0, 0, 0]


def test_one_level_set_gives_three_nested_borders_and_one_cut_finds_them_too(heart):
    level_set, cut = hearts.nested_borders(heart)
    assert (parts(level_set.mask), holes(level_set.mask)) == (2, 1)
    for trial in (level_set, cut):
        cavity, wall = hearts.nested_overlaps(heart, trial)
        assert cavity > 0.97 and wall > 0.93


def test_the_command_rewrites_its_tables_and_pictures_and_keeps_those_of_missing_data(tmp_path, monkeypatch):
    monkeypatch.setenv("CLSM_DATA", str(tmp_path / "missing"))
    page = tmp_path / "paper.md"
    shutil.copy(command.DOCS / "paper.md", page)
    replace_table(page, "nested", "a stale table")
    replace_table(page, "ventricles", "a table from real data")
    command.main(["--only", "hearts", "--docs", str(tmp_path)])
    text = page.read_text(encoding="utf-8")
    assert "a stale table" not in text and "| Level set | 3 |" in text and "a table from real data" in text
    assert {path.name for path in (tmp_path / "images").iterdir()} == {"paper-ventricles.png", "paper-nested.png"}
