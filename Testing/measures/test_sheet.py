"""The sheet shows the right slices and words, with whatever fonts there are."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from clsm.measures import Scan, measure, page, pictures, sheet


@pytest.fixture
def words(monkeypatch):
    """All that is written on a page, with the colour behind it."""
    written, write = {}, page.Page.text

    def note(self, x, y, text, *others, **style):
        written[text.strip()] = style.get("ground")
        write(self, x, y, text, *others, **style)

    monkeypatch.setattr(page.Page, "text", note)
    return written


def test_it_shows_both_phases_a_flagged_slice_of_another_frame_and_the_credit(beat, words):
    labels = beat.truth.copy()
    labels[7, 3][labels[7, 3] == 3] = 0
    record = measure(labels, Scan(beat.spacing), credit="For non-commercial use.")
    sheet(record, labels, beat.spacing, beat.frames)
    captions = {f"{phase}, slice {k}" for phase in ("ED frame 0", "ES frame 4") for k in range(12)}
    assert {text for text, ground in words.items() if ground == "black"} == captions
    assert words["frame 7, slice 3"] not in (None, "black")
    assert record["flags"][0]["message"] in " ".join(words) and "For non-commercial use." in words
    words.clear()
    pictures.curves(record)
    assert {"LV", "RV", "wall", "ED", "ES", "For non-commercial use."} <= words.keys()


def test_the_order_of_the_axes_does_not_change_it(beat):
    def drawn(labels, spacing, directions):
        record = measure(labels, Scan(spacing, directions=directions))
        return np.asarray(Image.open(io.BytesIO(sheet(record, labels, spacing))), float)

    directions, order = np.array([[0.65, -0.6, -0.45], [-0.25, 0.38, -0.88], [0.7, 0.7, 0.1]]), [2, 0, 1]
    plain = drawn(beat.truth[0], beat.spacing, directions)
    turned = drawn(
        beat.truth[0].transpose(order)[::-1], np.take(beat.spacing, order), directions[order] * [[-1], [1], [1]]
    )
    assert (np.abs(plain - turned) > 20).mean() < 0.001


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 900), (60, 8, 8), (2, 1, 5, 5)])
@pytest.mark.parametrize("label", [0, 300])
def test_odd_shapes_and_names_are_drawn_without_the_system_s_fonts(monkeypatch, words, shape, label):
    monkeypatch.setattr(page, "_FONTS", {False: (), True: ()})
    monkeypatch.setattr(page, "_font", page._font.__wrapped__)
    labels, name = np.full(shape, label), "Játra $x^2$\n肝 \udcff" * 9
    content = sheet(measure(labels, Scan((1, 1, 1)), {300: name}), labels, (1, 1, 1), np.zeros(shape), title=name)
    assert name in words and np.ptp(Image.open(io.BytesIO(content))) == 255


def test_the_manual_s_example_runs(capsys):
    manual, names = (Path(__file__).parents[2] / "docs/measures.md").read_text(encoding="utf-8"), {}
    exec(manual.split("```python\n")[1].split("```")[0], names)
    assert "peak filling" in capsys.readouterr().out and names["png"].startswith(b"\x89PNG")
