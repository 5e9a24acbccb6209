"""Nodes that vanish, scenes that close, load or are saved, and a module that is left or reloaded."""

import json
import sys

import numpy as np
import pytest
import slicer

import clsm
import standins
from standins import nodes, segment_editor
from standins.pythonqt import unwrap

from .driving import heartLabels


def delete(panel, what):
    if what == "scene":
        slicer.mrmlScene.Clear(0)
    elif what == "segment":
        panel.strokes.RemoveSegment(nodes.segmentID(panel.strokes, "Inside"))
    elif what == "volume":
        slicer.mrmlScene.RemoveNode(panel.ui.volumeSelector.currentNode())
    elif what == "table":
        slicer.mrmlScene.RemoveNode(panel.widget.logic.measuresTable(panel.output))
    else:
        slicer.mrmlScene.RemoveNode(getattr(panel, what))


@pytest.fixture
def applied(panel, phantom, volume):
    """A panel with an output, and with a preview of strokes that differ from those applied."""
    nodes.addVolume(phantom.image, name="Another volume")
    nodes.addSegmentation({"Precious": phantom.truth == 1}, volume, "Another segmentation")
    panel.paintObject(np.where(phantom.strokes == 1, 0, phantom.strokes))
    panel.click("applyButton")
    panel.paint("Outside", phantom.strokes == 4, erase=True)
    assert panel.preview and panel.output
    return panel


def startRun(panel, phantom, request, when):
    """Restore the phantom's strokes, and stop at the moment `when`."""
    gate = request.getfixturevalue("gate")
    panel.paint("Outside", np.isin(phantom.strokes, (1, 4)), wait=False)
    gate.waitForRun()
    if when == "applying":
        panel.click("applyButton", wait=False)
        gate.waitForRun(2)
    elif when == "idle":
        gate.open()
        panel.settle()
    return gate


WHEN = pytest.mark.parametrize("when", ["idle", "previewing", "applying"])


@WHEN
@pytest.mark.parametrize("what", ["preview", "output", "table"])
def test_a_deleted_product_is_made_again(applied, phantom, volume, leftVentricle, request, what, when):
    panel, gate = applied, startRun(applied, phantom, request, when)
    if what != "preview" or panel.preview:  # Apply removes the preview itself.
        delete(panel, what)
    gate.open()
    panel.settle()
    if when != "applying":
        panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)
    assert (
        panel.output.GetName().startswith("Heart segmentation")
        and panel.widget.logic.measuresTable(panel.output).GetScene()
    )
    assert nodes.segmentNames(slicer.util.getNode("Another segmentation")) == ["Precious"]
    panel.paint("Inside", phantom.strokes == 1)
    assert nodes.readMask(panel.preview, "Object", volume)[phantom.strokes == 1].all()
    displays = slicer.util.getNodesByClass("vtkMRMLSegmentationDisplayNode")
    assert [node for node in displays if not node.GetSaveWithScene()] == [panel.preview.GetDisplayNode()]


@WHEN
@pytest.mark.parametrize(
    ("what", "reason"),
    [("volume", "Choose a volume"), ("strokes", "no strokes"), ("segment", "marked as inside"), ("scene", "a volume")],
)
def test_a_deleted_input_stops_the_preview_and_the_next_run_works(
    applied, phantom, leftVentricle, request, what, reason, when
):
    panel, gate = applied, startRun(applied, phantom, request, when)
    delete(panel, what)
    gate.open()
    panel.settle()
    assert panel.preview is None and reason in panel.status and not panel.ui.applyButton.enabled
    if what == "scene":
        assert not slicer.util.getNodesByClass("vtkMRMLSegmentationNode")
    if what == "volume" and when == "applying":
        assert "The volume was deleted" in panel.status

    volume = nodes.addVolume(phantom.image, nodes.geometry(phantom.spacing))
    panel.choose(volume=volume)
    panel.paintObject(phantom.strokes)
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)


@WHEN
def test_a_reloaded_module_takes_over(applied, phantom, volume, leftVentricle, request, when):
    panel, gate = applied, startRun(applied, phantom, request, when)
    old, strokes = panel.widget, panel.strokes
    slicer.util.reloadScriptedModule("CLSMSegmentation")
    gate.open()
    panel.settle()
    assert panel.widget is not old and panel.strokes is strokes
    assert not old.Observations and not old.controller.Observations and old.ui.editor.mrmlSegmentEditorNode() is None
    assert [node.GetName() for node in slicer.mrmlScene.GetNodes()].count("CLSM preview") == 1
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)


def test_the_old_editor_stops_watching_the_strokes_after_a_reload(panel, volume):
    panel.settle()
    panel.click("objectButton")
    slicer.util.reloadScriptedModule("CLSMSegmentation")
    panel.strokes.GetSegmentation().AddEmptySegment("", "LV")
    panel.settle()
    assert len(panel.roles()) == 3


def test_the_reload_button_rereads_the_package(panel, phantom, volume, leftVentricle):
    panel.paintObject(phantom.strokes)
    old, loaded = panel.widget, {name: each for name, each in sys.modules.items() if "CLSMSegmentationLib" in name}
    try:
        old.onReload()
        assert not isinstance(panel.widget, type(old)) and not isinstance(panel.widget.logic, type(old.logic))
        panel.click("applyButton")
        assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)
    finally:
        sys.modules.update(loaded)
        slicer.util.reloadScriptedModule("CLSMSegmentation")


def test_after_loading_a_scene_the_brush_paints_into_the_chosen_strokes(panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    nodes.saveCloseAndLoadScene()
    assert panel.ui.editor.segmentationNode() is panel.strokes and panel.strokes.GetName().startswith("Strokes")


@pytest.mark.parametrize("closesFirst", [False, True])
def test_a_scene_loaded_while_the_panel_is_in_use_keeps_its_choices(panel, phantom, volume, tmp_path, closesFirst):
    panel.paintObject(phantom.strokes)
    panel.click("applyButton")
    names = panel.strokes.GetName(), panel.output.GetName()
    assert slicer.mrmlScene.WriteToMRB(str(tmp_path / "scene.mrb"))
    assert slicer.mrmlScene.ReadFromMRB(str(tmp_path / "scene.mrb"), closesFirst)
    panel.settle()
    assert panel.strokes and panel.output, panel.status
    assert (panel.strokes.GetName(), panel.output.GetName()) == names
    assert panel.ui.editor.segmentationNode() is panel.strokes and panel.ui.applyButton.enabled
    assert not panel.ui.editor.mrmlSegmentEditorNode().GetActiveEffectName()


@pytest.mark.parametrize("missing", ["scene", "strokes", "volume"])
def test_the_keys_turn_on_a_brush_only_while_there_is_something_to_paint(panel, phantom, volume, missing):
    def effectAfterKey():
        segment_editor.pressKeyFor(panel.ui.editor, "Erase")
        return panel.ui.editor.mrmlSegmentEditorNode().GetActiveEffectName()

    panel.settle()
    assert not effectAfterKey()
    panel.click("objectButton")
    assert effectAfterKey() == "Erase"
    delete(panel, missing)
    panel.settle()
    assert not effectAfterKey()


def test_leaving_the_module_puts_the_brush_and_the_preview_away(module, panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    module.widgetRepresentation().exit()
    assert panel.preview is None and not unwrap(panel.ui.editor)._hasShortcuts
    assert not panel.ui.editor.mrmlSegmentEditorNode().GetActiveEffectName()
    module.widgetRepresentation().enter()
    panel.settle()
    assert panel.preview is not None


def test_apply_goes_on_after_leaving_the_module(module, applied, phantom, volume, leftVentricle, request):
    gate = startRun(applied, phantom, request, "applying")
    module.widgetRepresentation().exit()
    gate.open()
    applied.settle()
    assert np.array_equal(nodes.readMask(applied.output, "Object", volume), leftVentricle)


def test_a_saved_scene_comes_back_and_its_run_repeats_exactly(panel, logic, phantom, volume, strokes):
    for number in range(4):
        strokes.GetSegmentation().GetNthSegment(number).SetName(f"Ťah {number}")
    panel.choose(strokes=strokes)
    panel.setRoles("Right ventricle", "Myocardium", "Left ventricle", "Outside")
    panel.ui.smoothness.value = 2.25
    panel.ui.barrier_smoothing.value = 1.5
    panel.pick("modeBox", "Slice by slice")
    panel.click("applyButton")
    roles, labels = panel.roles(), heartLabels(panel.output, volume)

    nodes.saveCloseAndLoadScene()
    panel.settle()
    volume, output = panel.ui.volumeSelector.currentNode(), panel.output
    assert (
        panel.roles() == roles
        and panel.ui.smoothness.value == 2.25
        and panel.ui.modeBox.currentText == "Slice by slice"
    )
    assert logic.settings.levelSet == clsm.Parameters(smoothness=2.25, barrier_smoothing=1.5)
    assert np.array_equal(heartLabels(output, volume), labels)
    assert panel.widget.logic.summaryTable(panel.output).GetNumberOfRows() == 3
    panel.click("applyButton")
    assert panel.output is output and output.GetSegmentation().GetNumberOfSegments() == 3
    assert np.array_equal(heartLabels(output, volume), labels)


def test_a_result_that_the_preview_hid_shows_again_in_the_saved_scene(module, applied, tmp_path):
    assert not applied.output.GetDisplayNode().GetVisibility2D()
    assert slicer.mrmlScene.WriteToMRB(str(tmp_path / "scene.mrb"))
    module.widgetRepresentation().exit()
    assert slicer.mrmlScene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    assert slicer.util.getNode("Heart segmentation").GetDisplayNode().GetVisibility2D()


def test_the_preview_is_not_saved(panel, phantom, volume, tmp_path):
    panel.paintHeart(phantom.strokes)
    assert panel.preview is not None and slicer.mrmlScene.Commit(str(tmp_path / "scene.mrml"))
    saved = (tmp_path / "scene.mrml").read_text(encoding="utf-8")
    assert "CLSM preview" not in saved and saved.count("<SegmentationDisplay") == 1


def test_a_scene_saved_with_the_brush_on_does_not_paint_in_other_modules(module, panel, phantom, volume, tmp_path):
    panel.paintObject(phantom.strokes)
    assert slicer.mrmlScene.WriteToMRB(str(tmp_path / "scene.mrb"))
    module.widgetRepresentation().exit()
    assert slicer.mrmlScene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    assert not panel.ui.editor.mrmlSegmentEditorNode().GetActiveEffectName()


def test_a_volume_that_moves_during_apply_gets_no_misplaced_result(panel, phantom, volume, gate):
    panel.paintObject(phantom.strokes, wait=False)
    gate.waitForRun()
    panel.click("applyButton", wait=False)
    volume.SetOrigin(np.add(volume.GetOrigin(), 5))
    gate.open()
    panel.settle()
    assert panel.output is None and "grid changed" in panel.status


def test_apply_stores_the_defaults_under_their_released_names(panel, logic, phantom, volume):
    panel.paintObject(phantom.strokes)
    panel.click("applyButton")
    node = logic.getParameterNode()
    assert node.GetParameter("Version") == "1" and node.GetParameter("LevelSet.model") == '"region"'
    assert json.loads(node.GetParameter("LevelSet.smoothness")) == clsm.Parameters().smoothness
    assert node.GetNodeReference("Volume") is volume


def test_settings_of_another_version_are_read_as_far_as_they_go(panel, logic):
    stored = {"Version": "7", "Mode": '"5d"', "LevelSet.edge_scale": "2.5", "LevelSet.smoothness": "-1", "Axis": "{"}
    for name, value in stored.items():
        logic.getParameterNode().SetParameter(name, value)
    standins.waitUntil(lambda: panel.ui.edge_scale.value == 2.5)
    assert (logic.settings.mode, logic.settings.axis) == ("auto", None)
    assert logic.settings.levelSet == clsm.Parameters(edge_scale=2.5)
