"""The pages' examples run, and the controls that they name exist."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
import slicer

from clsm.phantom import cine_phantom, heart_phantom
from CLSMSegmentationLib import SampleHeart
from standins import nodes

from .driving import dice, heartLabels

DOCS = Path(__file__).resolve().parents[2] / "docs"


def runExamples(page):
    console = {"slicer": slicer}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(textwrap.dedent(example), console)
    return console


def test_the_tutorial_on_one_volume(panel):
    panel.click("sampleButton")
    panel.click("findButton")
    panel.click("leastSureButton")
    panel.click("applyButton")
    labels, truth = heartLabels(panel.output, panel.ui.volumeSelector.currentNode()), heart_phantom().truth
    assert dice(labels == 3, truth == 3) > 0.9
    assert "Myocardial mass (g)" in [row[0] for row in panel.measures]


def test_the_tutorials_first_stroke_alone_gives_an_outline(panel):
    panel.click("sampleButton")
    panel.click("heartButton")
    truth = heart_phantom().truth == 3
    stroke = np.zeros_like(truth)
    j, i = np.argwhere(truth[6]).mean(axis=0).astype(int)
    stroke[6, j : j + 2, i - 3 : i + 3] = True
    panel.paint("Left ventricle", stroke)
    outlined = nodes.readMask(panel.preview, "Left ventricle", panel.ui.volumeSelector.currentNode())
    assert dice(outlined[6], truth[6]) > 0.85


def test_the_console_page(module, capfd, monkeypatch):
    monkeypatch.setattr(SampleHeart, "cine_phantom", lambda: cine_phantom(frames=5))
    console = runExamples("console.md")
    printed = capfd.readouterr().out
    mask = nodes.readMask(console["cavity"], "Left ventricle", console["volumeNode"])
    assert dice(mask, heart_phantom().truth == 3) > 0.9
    assert nodes.segmentNames(console["cavity"]) == ["Left ventricle"]
    assert nodes.segmentNames(console["corrected"]) == nodes.segmentNames(console["heart"])
    assert float(re.search(r"Ejection fraction: Left ventricle (\S+)", printed)[1]) == pytest.approx(70, abs=10)
    assert console["curve"].argmin() == 2


@pytest.mark.parametrize("page", ["tutorial.md", "module.md", "correcting.md"])
def test_what_a_page_sets_in_bold_is_in_the_panel(panel, page):
    texts = (getattr(control, "text", None) for control in vars(panel.ui).values())
    controls = {text.rstrip(":") for text in texts if isinstance(text, str)}
    named = set(re.findall(r"\*\*(.+?)\*\*", (DOCS / page).read_text(encoding="utf-8")))
    assert named and named <= controls
