"""What earlier releases stored opens whole, and work goes on from it."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import slicer

import clsm
from clsm.cli import main
from CLSMSegmentationLib import Roles, Solving
from CLSMSegmentationLib.Job import prepareJob
from CLSMSegmentationLib.Surfaces import MODEL_REFERENCE
from standins import nodes

from .driving import dice, heartLabels, tableRows
from .test_same_as_command_line import loadSegmentation, save

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
FILES = FIXTURES / "166b931"
NAMES = ["Left ventricle", "Myocardium", "Right ventricle", "Outside"]


@pytest.fixture
def load(panel, capfd):
    """The scenes come from the desktop application. Slicer logs errors about their views, which these tests lack."""

    def load(name, release="166b931"):
        assert slicer.mrmlScene.ReadFromMRB(str(FIXTURES / release / name), True)
        for kind in ("vtkMRMLSliceNode", "vtkMRMLSliceCompositeNode", "vtkMRMLLayoutNode"):
            for node in slicer.util.getNodesByClass(kind):
                slicer.mrmlScene.RemoveNode(node)
        panel.settle()
        logged = capfd.readouterr().err.splitlines()
        sys.stderr.writelines(line for line in logged if not re.search("vtkMRML(Slice|Layout)Node", line))
        return panel.ui.volumeSelector.currentNode()

    return load


def counts(node, volume):
    return [nodes.readMask(node, name, volume).sum() for name in nodes.segmentNames(node)]


def test_a_scene_keeps_its_strokes_roles_parameters_result_and_surfaces(panel, logic, load):
    volume = load("heart.mrb")
    output, before = panel.output, heartLabels(panel.output, volume)
    assert panel.roles() == [(name, name) for name in NAMES]
    assert counts(panel.strokes, volume) == [175, 470, 221, 1243] and counts(output, volume) == [990, 622, 1310]
    assert (
        logic.settings.levelSet == clsm.Parameters(smoothness=0.5, edge_scale=1.5) and logic.settings.mode == "slices"
    )
    assert tableRows(panel.widget.logic.measuresTable(panel.output))["Myocardial mass"] == 94.05
    surface = output.GetClosedSurfaceInternalRepresentation("CLSM_leftVentricle")
    assert surface.GetNumberOfPoints() == output.GetNodeReference(MODEL_REFERENCE).GetPolyData().GetNumberOfPoints()
    editorNode = slicer.mrmlScene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
    assert editorNode.GetAttribute("Constrained level set.Smoothness") == "0.5"

    panel.click("applyButton")
    assert panel.output is output and nodes.segmentNames(output) == NAMES[:3]
    assert output.GetNumberOfNodeReferences(MODEL_REFERENCE) == 3
    assert dice(heartLabels(output, volume) == 3, before == 3) > 0.9


def test_a_tracked_cine_keeps_its_frames_and_can_be_corrected_and_saved(panel, logic, load):
    volume = load("cine.mrb")
    (browser,) = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    output, painted = panel.output, nodes.readMask(panel.strokes, "Outside", volume)
    for frame, expected in enumerate([[991, 622, 1307], [381, 406, 807], [686, 452, 1055]]):
        browser.SetSelectedItemNumber(frame)
        assert counts(output, volume) == expected
    assert logic.measuresTable(output).GetCellText(0, 1) == "61.55" and panel.widget.logic.curvesChart(panel.output)

    panel.settle()
    panel.paint("Outside", painted)
    panel.click("applyButton")
    assert panel.output is output and nodes.segmentNames(output) == NAMES[:3]
    nodes.saveCloseAndLoadScene()
    panel.settle()
    assert np.array_equal(nodes.readMask(panel.strokes, "Outside", panel.ui.volumeSelector.currentNode()), painted)


def test_a_cine_of_the_second_release_keeps_its_numbers_and_takes_a_stroke_on_any_frame(panel, load):
    volume = load("cine.mrb", "f8a496b")
    (browser,) = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    output = panel.output
    for frame, expected in enumerate([[808, 1018, 805], [228, 901, 461], [529, 875, 674]]):
        browser.SetSelectedItemNumber(frame)
        panel.settle()
        assert counts(output, volume) == expected and panel.preview is None
    assert [row[1:] for row in panel.measures[1:]] == [
        *(["116", "116"], ["33", "66"], ["84", "50"], ["72", "43"], ["154", ""], ["0", "0"], ["1", "1"]),
        ["as mass", "as mass"],
    ]
    dab = np.zeros(slicer.util.arrayFromVolume(volume).shape, bool)
    dab[tuple(np.argwhere(heartLabels(output, volume) == 1)[300])] = True
    panel.paint("Right ventricle", dab)
    panel.click("applyButton")
    assert panel.output is output and dice(heartLabels(output, volume) == 1, dab) > 0 and all(counts(output, volume))


def test_a_correction_of_the_second_release_keeps_its_original_and_its_copy(panel, load):
    volume = load("corrected.mrb", "f8a496b")
    start, output = panel.ui.startSelector.currentNode(), panel.output
    assert counts(start, volume) == [844, 982, 858] and counts(output, volume) == [844, 961, 547]
    assert [row[1:] for row in panel.measures[1:]] == [["122", "79"], ["145", ""], ["unchanged", "unchanged"]]
    panel.click("applyButton")
    assert panel.output is output and counts(start, volume) == [844, 982, 858] and counts(output, volume)[2] < 858


def test_the_command_line_s_result_loads_and_its_measures_keep_their_fields(panel, load, tmp_path):
    volume = load("heart.mrb")
    released = json.loads((FILES / "measures.json").read_text(encoding="utf-8"))
    result = loadSegmentation(FILES / "result.seg.nrrd")
    for structure in released["structures"]:
        assert nodes.readMask(result, structure["name"], volume).sum() * 0.144 == pytest.approx(structure["volume_ml"])

    image, strokes = save(volume, tmp_path / "image.nrrd"), save(panel.strokes, tmp_path / "strokes.seg.nrrd")
    written = tmp_path / "measures.json"
    assert not main(["segment", str(image), str(strokes), "-o", str(tmp_path / "out.nrrd"), "--measures", str(written)])
    measures = json.loads(written.read_text(encoding="utf-8"))
    assert released.keys() <= measures.keys() and measures["format"] == released["format"]
    for old, new in zip(released["structures"], measures["structures"], strict=True):
        for name, value in old.items():
            assert 0.5 < new[name] / value < 2 if isinstance(value, float) else new[name] == value


def test_a_script_runs_a_job_in_steps(logic, volume, strokes, leftVentricle):
    job = prepareJob(volume, strokes, Solving.Options(), named={Roles.Role.INSIDE: "LV"})
    solution = Solving.withSurfaces(job.problem, Solving.solve(job.problem, job.copyImage()), job.grid.matrix)
    result = logic.store(job, solution, None)
    assert np.array_equal(nodes.readMask(result, "LV", volume), leftVentricle)
    assert result.GetNumberOfNodeReferences(MODEL_REFERENCE) == 1
    assert Roles.roleOf(strokes.GetSegmentation().GetNthSegment(0)) is Roles.Role.RIGHT_VENTRICLE
