"""The panel, from its real form and through its real buttons."""

import dataclasses
import threading

import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets

import clsm
import standins
from clsm.parameters import CHOICES
from standins import nodes
from standins.pythonqt import unwrap

from .driving import OBLIQUE, heartLabels


@pytest.mark.parametrize("hasWindow", [True, False])
def test_the_self_test_passes(module, monkeypatch, hasWindow):
    if not hasWindow:
        monkeypatch.setattr(unwrap(slicer.app), "_layout", None)
    slicer.selfTests["CLSMSegmentation"]()
    assert slicer.mrmlScene.GetFirstNodeByName("Phantom segmentation") is not None


def test_the_panel_says_at_each_step_why_apply_is_off(panel, phantom):
    def whyNot():
        panel.settle()
        assert not panel.ui.applyButton.enabled
        return panel.status

    assert "Choose a volume" in whyNot() and not panel.ui.heartButton.enabled
    volume = nodes.addVolume(phantom.image, nodes.geometry(phantom.spacing))
    assert "no strokes" in whyNot()
    panel.choose(strokes=nodes.addSegmentation({"BG": phantom.strokes == 4}, volume))
    panel.setRoles("Not used")
    assert "Give a role" in whyNot()
    panel.click("objectButton")
    assert "no strokes inside" in whyNot()
    panel.paint("Inside", phantom.strokes == 3)
    assert panel.ui.applyButton.enabled
    panel.choose(output=panel.strokes)
    assert "holds the strokes" in whyNot()


def test_the_sample_heart_is_one_click_away(panel):
    panel.click("sampleButton")
    assert panel.ui.volumeSelector.currentNode().GetImageData().GetNumberOfPoints() > 0
    assert panel.ui.heartButton.enabled and not panel.shows("sampleButton")


@pytest.mark.parametrize(
    ("button", "names"),
    [
        ("heartButton", ["Left ventricle", "Myocardium", "Right ventricle", "Outside"]),
        ("objectButton", ["Inside", "Outside"]),
    ],
)
def test_one_click_makes_named_coloured_segments_ready_to_paint(panel, volume, button, names):
    panel.settle()
    panel.click(button)
    segmentation, editor = panel.strokes.GetSegmentation(), panel.ui.editor
    assert panel.roles() == [(name, name) for name in names]
    assert len({segmentation.GetNthSegment(number).GetColor() for number in range(len(names))}) == len(names)
    assert editor.segmentationNode() is panel.strokes and editor.sourceVolumeNode() is volume
    assert editor.currentSegmentID() == segmentation.GetNthSegmentID(0)
    assert editor.mrmlSegmentEditorNode().GetActiveEffectName() == "Paint"


def test_the_panel_asks_for_the_heart_s_ends_until_they_are_marked(panel, phantom, volume):
    panel.settle()
    panel.click("heartButton")
    slices = np.arange(len(phantom.strokes))[:, None, None]
    for name, value in (("Left ventricle", 3), ("Myocardium", 2)):
        panel.paint(name, (phantom.strokes == value) & (slices == len(slices) // 2))
    assert "base or apex is a guess" in str(panel.flags)
    panel.paint("Outside", phantom.strokes == 4)
    assert "guess" not in str(panel.flags)


def test_new_strokes_keep_the_old_ones_and_their_result(panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    panel.click("applyButton")
    strokes, output = panel.strokes, panel.output
    panel.click("heartButton")
    assert panel.strokes is not strokes and panel.output is None and output.GetScene()
    assert not output.GetDisplayVisibility()
    assert np.array_equal(nodes.readMask(strokes, "Inside", volume), phantom.strokes == 3)


def test_earlier_strokes_show_again_when_they_are_chosen(panel, volume):
    panel.settle()
    panel.click("heartButton")
    first = panel.strokes
    panel.click("objectButton")
    assert not first.GetDisplayVisibility()
    panel.choose(strokes=first)
    assert first.GetDisplayVisibility()


def test_the_key_for_the_hidden_intensity_mask_does_not_stop_the_brush(panel, phantom, volume):
    panel.settle()
    panel.click("objectButton")
    panel.ui.editor.toggleSourceVolumeIntensityMaskEnabled()
    panel.paint("Inside", phantom.strokes == 3)
    assert np.array_equal(nodes.readMask(panel.strokes, "Inside", volume), phantom.strokes == 3)


def test_a_preview_that_arrives_leaves_an_open_list_open(panel, phantom, volume):
    panel.paintObject(phantom.strokes, wait=False)
    box = unwrap(panel.ui.strokesSelector)._box
    box.showPopup()
    panel.settle()
    isOpen = box.view().isVisible()
    box.hidePopup()
    assert isOpen and panel.preview


def test_paint_preview_apply_and_read_the_volumes(panel, phantom, volume):
    labels = clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing).labels
    panel.paintHeart(phantom.strokes)
    assert np.array_equal(heartLabels(panel.preview, volume), labels)
    assert panel.output is None and panel.ui.outputSelector.nodeCount() == 1

    panel.click("applyButton")
    assert panel.preview is None and panel.status == "Written to 'Heart segmentation'."
    assert np.array_equal(heartLabels(panel.output, volume), labels)
    assert panel.output.GetSegmentation().ContainsRepresentation("Closed surface")
    left, wall, right = (np.sum(labels == label) * 0.081 for label in (3, 2, 1))
    assert panel.shows("measuresTable") and panel.measures == [
        ["Heart segmentation", "Left ventricle", "Right ventricle"],
        ["Volume (mL)", f"{left:.0f}", f"{right:.0f}"],
        ["Myocardial mass (g)", f"{1.05 * wall:.0f}", ""],
        ["Papillary muscles, trabeculae", "as blood", "as blood"],
    ]


def test_the_views_hear_of_each_new_outline(panel, phantom, volume):
    """Slicer's slice views do not watch a segmentation's source representation."""
    panel.paintObject(phantom.strokes)
    heard = []
    panel.preview.AddObserver(slicer.vtkSegmentation.RepresentationModified, lambda *event: heard.append(event))
    panel.paint("Inside", phantom.strokes == 1)
    assert heard


def test_the_result_has_the_strokes_colours_and_gives_way_to_the_next_preview(panel, phantom, volume):
    def colours(node):
        return {
            name: node.GetSegmentation().GetSegment(nodes.segmentID(node, name)).GetColor()
            for name in nodes.segmentNames(node)
        }

    panel.paintHeart(phantom.strokes)
    panel.click("applyButton")
    display = panel.output.GetDisplayNode()
    assert colours(panel.output).items() <= colours(panel.strokes).items() and display.GetOpacity2DFill() < 0.25
    assert panel.ui.editor.mrmlSegmentEditorNode().GetActiveEffectName() == "Paint"
    panel.paint("Right ventricle", phantom.strokes == 1, erase=True)
    assert panel.preview and not display.GetVisibility2D()
    panel.click("applyButton")
    assert display.GetVisibility2D()


def test_papillary_muscles_can_count_as_mass_and_each_table_says_so(panel, logic, phantom, volume):
    panel.paintHeart(phantom.strokes)
    panel.pick("papillaryBox", "Count as mass")
    panel.click("applyButton")
    priors = clsm.HeartPriors(papillary="mass")
    expected = clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing, priors=priors).labels
    assert np.array_equal(heartLabels(panel.output, volume), expected)
    assert panel.measures[-1][1] == "as mass"
    assert logic.measuresTable(panel.output).GetCellText(0, 3) == priors.convention


def test_a_small_volume_keeps_its_digits(panel):
    ball = np.linalg.norm(np.indices((24, 24, 24)) - 12, axis=0)
    volume = nodes.addVolume((ball < 7) * 100.0, nodes.geometry((0.1, 0.1, 0.1)))
    panel.choose(strokes=nodes.addSegmentation({"Bead": ball < 5, "Outside": ball > 9}, volume))
    panel.click("applyButton")
    millilitres = nodes.readMask(panel.output, "Bead", volume).sum() / 1e6
    assert panel.measures[1] == ["Volume: Bead (mL)", f"{millilitres:.2g}"]


def test_nothing_that_the_panel_shows_can_widen_it(panel, phantom, volume):
    """Slicer's module panel is at least as wide as its content asks for."""
    form = unwrap(panel.widget.parent)
    panel.paintObject(phantom.strokes)
    panel.ui.rolesSection.collapsed = False
    panel.click("applyButton")
    before = form.minimumSizeHint().width()
    panel.strokes.GetSegmentation().GetNthSegment(0).SetName("Long" * 60)
    panel.choose(output=nodes.addSegmentation({}, volume, "Long" * 60))
    panel.click("applyButton")
    assert form.minimumSizeHint().width() == before
    for table in (panel.ui.rolesTable, panel.ui.measuresTable):
        assert unwrap(table).sizePolicy().horizontalPolicy() == QtWidgets.QSizePolicy.Ignored


def test_smoothness_is_automatic_or_in_mm(panel, logic):
    panel.ui.smoothness.value = 1.5
    assert logic.settings.levelSet.smoothness == 1.5
    panel.ui.smoothness.value = 0
    assert logic.settings.levelSet.smoothness is None and panel.ui.smoothness.text == "Automatic"


def test_a_second_apply_updates_the_output(panel, phantom, volume):
    panel.paintHeart(phantom.strokes)
    panel.click("applyButton")
    output = panel.output
    panel.paint("Right ventricle", phantom.strokes == 1, erase=True)
    assert panel.preview is not None
    panel.click("applyButton")
    assert panel.output is output and nodes.segmentNames(output) == ["Left ventricle", "Myocardium"]


@pytest.mark.parametrize("takeBack", ["erase", "undo"])
def test_a_stroke_taken_back_leaves_no_trace_in_the_preview(panel, phantom, volume, leftVentricle, takeBack):
    panel.paintObject(phantom.strokes)
    stroke = (phantom.truth == 1) & (phantom.strokes == 0)
    stroke[:4] = stroke[5:] = False
    panel.paint("Inside", stroke)
    assert nodes.readMask(panel.preview, "Object", volume)[stroke].all()
    if takeBack == "erase":
        panel.paint("Inside", stroke, erase=True)
    else:
        panel.ui.editor.undo()
        panel.settle()
    assert np.array_equal(nodes.readMask(panel.preview, "Object", volume), leftVentricle)


def test_undoing_a_structures_only_stroke_takes_it_out_of_the_preview_quietly(panel, phantom, volume):
    panel.paintHeart(phantom.strokes * np.isin(phantom.strokes, (2, 3)))
    panel.paint("Right ventricle", phantom.strokes == 1)
    panel.ui.editor.undo()
    panel.settle()
    assert nodes.segmentNames(panel.preview) == ["Left ventricle", "Myocardium"]


def test_erasing_the_last_stroke_removes_the_preview(panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    panel.paint("Outside", phantom.strokes > 0, erase=True)
    for name in ("Inside", "Outside"):
        panel.paint(name, phantom.strokes > 0, erase=True)
    assert panel.preview is None


def test_the_preview_can_be_turned_off_and_on(panel, phantom, volume, leftVentricle):
    panel.paintObject(phantom.strokes)
    panel.click("previewBox")
    assert panel.preview is None
    panel.click("previewBox")
    assert panel.preview is not None
    panel.click("previewBox")
    panel.click("surfaceBox")
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)
    assert not panel.output.GetSegmentation().ContainsRepresentation("Closed surface")


def test_runs_are_in_the_background_with_progress_and_cancel(panel, phantom, volume, gate):
    panel.paintObject(phantom.strokes, wait=False)
    standins.waitUntil(lambda: panel.ui.progressBar.value == 50)
    panel.click("applyButton", wait=False)
    gate.waitForRun(2)
    assert not panel.ui.applyButton.enabled
    panel.click("cancelButton")
    standins.waitUntil(lambda: gate.cancelled == 2)
    assert threading.main_thread() not in gate.threads
    assert (panel.status, panel.output, panel.preview) == ("Cancelled.", None, None)
    gate.open()
    panel.click("applyButton")
    assert panel.output is not None


def test_a_newer_edit_supersedes_a_running_preview(panel, phantom, volume, gate, leftVentricle):
    panel.paintObject(np.where(phantom.strokes == 2, 0, phantom.strokes), wait=False)
    gate.waitForRun()
    panel.paint("Outside", phantom.strokes == 2, wait=False)
    gate.waitForRun(2)
    gate.open()
    panel.settle()
    assert gate.cancelled == 1
    assert np.array_equal(nodes.readMask(panel.preview, "Object", volume), leftVentricle)


def test_an_edit_during_apply_is_previewed_afterwards(panel, phantom, volume, gate, leftVentricle):
    panel.paintObject(phantom.strokes, wait=False)
    gate.waitForRun()
    panel.click("applyButton", wait=False)
    panel.paint("Inside", phantom.strokes == 1, wait=False)
    gate.open()
    panel.settle()
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)
    assert nodes.readMask(panel.preview, "Object", volume)[phantom.strokes == 1].all()


def test_what_does_not_change_the_result_starts_no_run(panel, phantom, volume, gate):
    gate.open()
    panel.paintObject(phantom.strokes)
    volume.SetName("Renamed")
    panel.strokes.GetDisplayNode().SetAllSegmentsVisibility(False)
    panel.click("surfaceBox")
    panel.click("applyButton")
    assert gate.started == 1


def test_the_preview_follows_the_volumes_voxels_and_transform(panel, phantom, volume, leftVentricle):
    panel.paintObject(phantom.strokes)
    transform = nodes.addTransform(nodes.geometry(origin=(9, 9, 9)))
    for node in (volume, panel.strokes):
        node.SetAndObserveTransformNodeID(transform.GetID())
    panel.settle()
    assert panel.preview.GetParentTransformNode() is transform
    slicer.util.updateVolumeFromArray(volume, np.roll(phantom.image, 2, axis=2))
    panel.settle()
    assert not np.array_equal(nodes.readMask(panel.preview, "Object", volume), leftVentricle)


@pytest.mark.parametrize("name", ["Other", "Heart"])
def test_of_two_volumes_the_chosen_one_is_segmented(panel, phantom, volume, leftVentricle, name):
    second = nodes.addVolume(phantom.image[:, ::-1], nodes.geometry(phantom.spacing), name)
    panel.settle()
    panel.choose(volume=second)
    panel.choose(volume=volume)
    panel.paintObject(phantom.strokes)
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Object", volume), leftVentricle)


def test_roles_are_chosen_for_each_segment_even_if_names_repeat(panel, phantom, volume, strokes, leftVentricle):
    for number in range(4):
        strokes.GetSegmentation().GetNthSegment(number).SetName("<b>Stroke</b>")
    panel.choose(strokes=strokes)
    assert panel.roles() == [("<b>Stroke</b>", "Separate object")] * 4
    panel.setRoles("Outside", "Outside", "Inside", "Outside")
    assert np.array_equal(nodes.readMask(panel.preview, "<b>Stroke</b>", volume), leftVentricle)
    panel.setRoles("Separate object", "Outside", "Separate object")
    assert panel.preview.GetSegmentation().GetNumberOfSegments() == 2


def test_overlapping_strokes_are_reported_as_plain_text(panel, phantom, volume, strokes):
    nodes.addSegment(strokes, "<h1>Big", phantom.strokes == 3, volume)
    panel.choose(strokes=strokes)
    panel.setRoles("Right ventricle", "Myocardium", "Left ventricle", "Outside", "Outside")
    assert "'LV' and '<h1>Big' overlap" in panel.status and not panel.ui.applyButton.enabled
    assert panel.ui.statusLabel.textFormat == 0


def test_painting_replaces_other_strokes_but_spares_a_neighbour(panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    panel.paint("Inside", phantom.strokes == 2)
    assert not nodes.readMask(panel.strokes, "Outside", volume)[phantom.strokes == 2].any()
    nodes.addSegment(panel.strokes, "Neighbour", phantom.truth == 3, volume)
    panel.settle()
    panel.paint("Inside", phantom.truth == 3)
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.strokes, "Neighbour", volume), phantom.truth == 3)


def test_a_contour_that_shrinks_to_nothing_gets_a_message_and_the_next_run_works(panel, phantom):
    flat = nodes.addVolume(np.ones((1, 40, 40), np.int16))
    speck = np.zeros((1, 40, 40), bool)
    speck[0, 18:22, 18:22] = True
    panel.pick("model", "Edges only (paper)")
    panel.choose(strokes=nodes.addSegmentation({"Initial contour": speck}, flat))
    panel.click("applyButton")
    assert "nothing" in panel.status and panel.output is None and panel.preview is None
    panel.setRoles("Inside")
    panel.click("applyButton")
    assert nodes.readMask(panel.output, "Object", flat)[speck].all()


def test_a_failure_in_the_worker_is_shown_and_the_next_run_works(panel, phantom, volume, monkeypatch):
    def outOfMemory(*arguments, **keywords):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(clsm, "segment", outOfMemory)
        panel.paintObject(phantom.strokes)
    assert "MemoryError" in panel.status
    panel.click("applyButton")
    assert panel.output is not None


def test_the_panel_jumps_to_the_least_sure_slices_in_turn(panel, phantom, volume):
    view = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSliceNode")
    slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), nodes.geometry(**OBLIQUE))
    sparse = phantom.strokes * (np.arange(12) % 3 == 0)[:, None, None].astype(np.uint8)
    worst = clsm.segment_heart(phantom.image, sparse, spacing=phantom.spacing).least_sure_slices
    panel.paintHeart(sparse)
    for index in (*worst, worst[0]):
        panel.click("leastSureButton")
        position = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:, 3]
        assert np.linalg.solve(nodes.ijkToRas(volume), position)[2] == pytest.approx(index, abs=1e-3)
        assert f"slice {index}." in panel.status


def test_graph_cuts_are_a_second_method(panel, phantom, volume):
    panel.paintHeart(phantom.strokes)
    panel.pick("methodBox", "Graph cuts")
    panel.ui.edge_contrast.value = 0.1
    panel.settle()
    assert panel.shows("region_weight") and not panel.shows("smoothness")
    parameters = clsm.GraphCutParameters(edge_contrast=0.1)
    cut = clsm.graph_cut_labels(
        phantom.image, phantom.strokes, outside=(4,), spacing=phantom.spacing, parameters=parameters
    )
    assert np.array_equal(heartLabels(panel.preview, volume), cut.labels)


def test_every_parameter_has_a_control_that_shows_and_sets_it(panel, logic):
    for group, defaults in (("levelSet", clsm.Parameters()), ("graphCut", clsm.GraphCutParameters())):
        for name, default in dataclasses.asdict(defaults).items():
            control = getattr(panel.ui, name)
            value = 0.7 if name == "push" else 7
            if name in CHOICES:
                assert control.count == len(CHOICES[name]) and CHOICES[name][control.currentIndex] == default
                control.currentIndex = 1
            else:
                assert control.value == (default or 0)
                control.value = 7
            assert getattr(getattr(logic.settings, group), name) == (CHOICES[name][1] if name in CHOICES else value)
    panel.pick("modeBox", "In 3D")
    panel.pick("axisBox", "I")
    assert (logic.settings.mode, logic.settings.axis) == ("3d", 2)
    panel.click("defaultsButton")
    assert logic.settings.levelSet == clsm.Parameters() and panel.ui.epsilon.text == "Automatic"


def test_every_control_has_a_tooltip(panel):
    kinds = (QtWidgets.QPushButton, QtWidgets.QCheckBox, QtWidgets.QComboBox, QtWidgets.QAbstractSpinBox)
    controls = {name: each for name, each in vars(panel.ui).items() if isinstance(unwrap(each), kinds)}
    assert len(controls) > 20 and [name for name, each in controls.items() if not each.toolTip] == []


def test_without_numba_the_panel_says_so_and_works(module, panel, phantom, volume, monkeypatch):
    monkeypatch.setenv("CLSM_BACKEND", "numpy")
    panel.paintObject(phantom.strokes)
    assert panel.shows("noticeLabel") and "NumPy" in panel.ui.noticeLabel.text
    assert nodes.readMask(panel.preview, "Object", volume)[phantom.strokes == 3].all()
