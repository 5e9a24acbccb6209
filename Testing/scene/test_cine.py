"""A volume sequence gives a segmentation sequence in the same browser."""

import numpy as np
import pytest
import SimpleITK
import slicer
from PySide6 import QtGui

import clsm
import standins
from clsm import measures
from CLSMSegmentationLib.Cine import Cine
from files.samples import MATRIX, save, save_dicom
from standins import nodes
from standins.pythonqt import unwrap

from .driving import OBLIQUE, addStrokes, heartLabels, ownMask, sceneState, tableRows


@pytest.fixture
def volume(cine):
    return nodes.addCine(cine.frames, nodes.geometry(cine.spacing, **OBLIQUE))[0]


@pytest.fixture(scope="module")
def tracked(cine):
    return clsm.track_heart(cine.frames, {0: cine.strokes}, spacing=cine.spacing).labels


def browser():
    (only,) = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    return only


def scrubThrough(read):
    """What `read` finds on each frame, as the user scrubs backwards."""
    found = []
    for frame in reversed(range(browser().GetNumberOfItems())):
        browser().SetSelectedItemNumber(frame)
        found.insert(0, read())
    return np.array(found)


def correction(cine, frame):
    """A dab in the wall, which the user declares to be cavity."""
    dab = np.zeros(cine.strokes.shape, bool)
    dab[4][tuple(np.argwhere(cine.truth[frame, 4] == 2)[0])] = True
    return dab


def test_tracking_from_the_console_gives_masks_measures_and_a_plot(logic, cine, volume, tracked):
    strokes = addStrokes(cine.strokes, volume)
    browser().SetSelectedItemNumber(3)
    result = logic.track(volume, strokes, frame=0)
    assert browser().GetSequenceNode(result).GetNumberOfDataNodes() == 5 and browser().GetSelectedItemNumber() == 3
    assert len(slicer.util.getNodesByClass("vtkMRMLSegmentationNode")) == 2
    assert np.array_equal(scrubThrough(lambda: heartLabels(result, volume)), tracked)

    function, rows = measures.cardiac_function(tracked, cine.spacing), tableRows(logic.measuresTable(result))
    cycle = function.left_ventricle
    expected = {
        "Ejection fraction: Left ventricle": 100 * cycle.ejection_fraction,
        "End-diastolic volume: Left ventricle": cycle.end_diastolic_ml,
        "End-systolic volume: Left ventricle": cycle.end_systolic_ml,
        "Stroke volume: Left ventricle": cycle.stroke_volume_ml,
        "End-diastolic frame: Left ventricle": 0,
        "End-systolic frame: Left ventricle": 2,
        "Ejection fraction: Right ventricle": 100 * function.right_ventricle.ejection_fraction,
        "Myocardial mass": function.mass_g,
    }
    assert {name: rows[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    chart = logic.curvesChart(result)
    for number, label in enumerate((1, 2, 3)):
        series = chart.GetNthPlotSeriesNode(number)
        curve = slicer.util.arrayFromTableColumn(series.GetTableNode(), series.GetYColumnName())
        assert curve == pytest.approx(function.curves[label], rel=1e-3)


def test_any_object_can_be_tracked_on_a_single_slice(logic, cine):
    frames, labels = cine.frames[:, 4:5], cine.strokes[4:5]
    volume = nodes.addCine(frames, nodes.geometry(cine.spacing))[0]
    result = logic.track(volume, addStrokes(labels, volume), inside="LV")
    keyFrame = np.where(labels == 3, 1, 2 * (labels > 0))
    expected = clsm.track_labels(frames, {0: keyFrame}, outside=(2,), spacing=cine.spacing).labels
    assert np.array_equal(scrubThrough(lambda: nodes.readMask(result, "LV", volume)), expected == 1)
    assert tableRows(logic.measuresTable(result))["Ejection fraction: LV"] > 30


def test_new_strokes_belong_to_the_frame_they_are_painted_on(panel, cine, volume):
    panel.paintHeart(cine.strokes)
    assert panel.preview is not None and not panel.shows("pinButton")
    browser().SetSelectedItemNumber(2)
    panel.settle()
    assert not nodes.readMask(panel.strokes, "Left ventricle", volume).any()
    panel.setRoles("Left ventricle", "Myocardium", "Outside")
    browser().SetSelectedItemNumber(0)
    panel.settle()
    assert nodes.segmentNames(panel.preview) == ["Left ventricle", "Myocardium"]


def test_each_frame_keeps_its_mask_after_scrubbing_mid_run_saving_and_loading(panel, cine, volume, tracked, gate):
    panel.paintHeart(cine.strokes, wait=False)
    gate.waitForRun()
    panel.click("applyButton", wait=False)
    browser().SetSelectedItemNumber(3)
    standins.waitUntil(lambda: panel.widget.controller.job.frame == 3)
    gate.open()
    panel.settle()
    assert "Written to 'Cine segmentation'" in panel.status and panel.widget.logic.curvesChart(panel.output)
    assert np.array_equal(scrubThrough(lambda: heartLabels(panel.output, volume)), tracked)

    nodes.saveCloseAndLoadScene()
    panel.settle()
    volume = panel.ui.volumeSelector.currentNode()
    assert np.array_equal(scrubThrough(lambda: heartLabels(panel.output, volume)), tracked)
    painted = scrubThrough(lambda: nodes.readMask(panel.strokes, "Left ventricle", volume))
    assert np.array_equal(painted[0], cine.strokes == 3) and not painted[1:].any()
    output = panel.output
    panel.click("applyButton")
    assert panel.output is output and len(slicer.util.getNodesByClass("vtkMRMLPlotSeriesNode")) == 3
    assert np.array_equal(scrubThrough(lambda: heartLabels(output, volume)), tracked)


def test_frame_by_frame_apply_writes_the_frame_of_its_click(panel, cine, volume, gate):
    panel.settle()
    panel.click("allFramesBox")
    browser().SetSelectedItemNumber(4)
    panel.paintHeart(cine.strokes, wait=False)
    gate.waitForRun()
    panel.click("applyButton", wait=False)
    browser().SetSelectedItemNumber(1)
    gate.open()
    panel.settle()
    assert scrubThrough(lambda: len(nodes.segmentNames(panel.output))).tolist() == [0, 0, 0, 0, 3]
    browser().SetSelectedItemNumber(4)
    expected = clsm.segment_heart(cine.frames[4], cine.strokes, spacing=cine.spacing).labels
    assert np.array_equal(heartLabels(panel.output, volume), expected)


def test_pinned_strokes_take_a_correction_on_another_frame(panel, cine, volume):
    panel.choose(strokes=addStrokes(cine.strokes, volume))
    panel.click("pinButton")
    browser().SetSelectedItemNumber(2)
    dab = correction(cine, 2)
    panel.paint("LV", dab)
    panel.click("applyButton")
    expected = clsm.track_heart(cine.frames, {0: cine.strokes, 2: 3 * dab}, spacing=cine.spacing).labels
    found = scrubThrough(lambda: heartLabels(panel.output, volume))
    assert np.array_equal(found, expected) and found[2][dab] == 3


def test_undo_and_redo_go_back_to_the_frame_of_their_stroke(panel, logic, cine, volume):
    def painted():
        shown = browser().GetSelectedItemNumber()
        counts = scrubThrough(lambda: nodes.readMask(panel.strokes, "Inside", volume).sum()).tolist()
        browser().SetSelectedItemNumber(shown)
        panel.settle()
        return shown, counts

    logic.settings.livePreview, first = False, np.sum(cine.strokes == 3)
    panel.settle()
    panel.click("objectButton")
    panel.paint("Inside", cine.strokes == 3)
    browser().SetSelectedItemNumber(2)
    panel.settle()
    panel.paint("Inside", correction(cine, 2), wait=False)
    browser().SetSelectedItemNumber(4)
    panel.settle()
    panel.click("undoButton")
    assert painted() == (2, [first, 0, 0, 0, 0])
    keys = unwrap(panel.widget.parent).findChildren(QtGui.QShortcut)
    (undo,) = (each for each in keys if each.isEnabled() and each.key().toString() == "Ctrl+Z")
    undo.activated.emit()
    assert painted() == (0, [0, 0, 0, 0, 0]) and not panel.ui.undoButton.enabled
    panel.click("redoButton")
    panel.click("redoButton")
    assert painted() == (2, [first, 0, 1, 0, 0])


@pytest.mark.parametrize("interruption", ["cancel", "browser", "frame"])
def test_an_interrupted_tracking_writes_nothing(panel, cine, volume, gate, interruption):
    panel.paintHeart(cine.strokes, wait=False)
    gate.waitForRun()
    panel.click("applyButton", wait=False)
    if interruption == "cancel":
        panel.click("cancelButton", wait=False)
    elif interruption == "browser":
        slicer.mrmlScene.RemoveNode(browser())
    else:
        browser().GetMasterSequenceNode().RemoveDataNodeAtValue("3")
    gate.open()
    panel.settle()
    assert panel.output is None and ("Cancelled" if interruption == "cancel" else "dropped") in panel.status
    assert slicer.mrmlScene.GetFirstNodeByName("Cine segmentation") is None


def test_what_cannot_be_tracked_is_refused_without_a_change(logic, cine, volume):
    def refused(message, *arguments, **keywords):
        before = sceneState()
        with pytest.raises(clsm.InputError, match=message):
            logic.track(*arguments, **keywords)
        assert sceneState() == before

    strokes = addStrokes(cine.strokes, volume)
    refused("not a cine", nodes.addVolume(cine.frames[0]), strokes)
    refused("no frame 5", volume, strokes, frame=5)
    refused("Graph cuts cannot", volume, strokes, parameters=clsm.GraphCutParameters())
    refused("no strokes inside", volume, logic.createStrokes(volume))
    browser().GetMasterSequenceNode().GetNthDataNode(3).SetOrigin(1, 2, 3)
    refused("Frame 3 is missing or lies on another grid", volume, strokes)


@pytest.mark.parametrize("strokes", ["new", "pinned", "loaded"])
def test_saving_keeps_a_stroke_beside_an_empty_first_segment(panel, cine, volume, strokes):
    """Slicer saves all segments on the grid of the first."""
    if strokes == "pinned":
        panel.choose(strokes=addStrokes(cine.strokes, volume))
        panel.click("pinButton")
    else:
        panel.paintHeart(cine.strokes)
    if strokes == "loaded":
        nodes.saveCloseAndLoadScene()
    browser().SetSelectedItemNumber(2)
    panel.settle()
    panel.paint("Outside", cine.strokes == 2)
    nodes.saveCloseAndLoadScene()
    panel.settle()
    assert np.array_equal(
        nodes.readMask(panel.strokes, "Outside", panel.ui.volumeSelector.currentNode()), cine.strokes == 2
    )
    assert np.array_equal(ownMask(panel.strokes, "Outside", cine.strokes.shape).sum(), np.sum(cine.strokes == 2))


def test_tracking_shows_its_warnings_and_a_column_for_each_ventricle_on_every_frame(panel, cine, volume):
    middle = cine.strokes * (np.arange(len(cine.strokes)) == 5)[:, None, None]
    tracking = clsm.track_heart(cine.frames, {0: middle}, spacing=cine.spacing, on_warning=lambda text: None)
    panel.paintHeart(middle)
    panel.click("applyButton")
    for frame in (0, 3, 0):
        browser().SetSelectedItemNumber(frame)
        panel.settle()
        assert tracking.warnings and set(tracking.warnings) <= set(panel.flags)
        assert panel.preview is None
    function = measures.cardiac_function(tracking.labels, cine.spacing)
    cycles = function.left_ventricle, function.right_ventricle
    assert panel.measures[:6] == [
        ["Cine segmentation", "Left ventricle", "Right ventricle"],
        ["End-diastolic volume (mL)", *(f"{each.end_diastolic_ml:.0f}" for each in cycles)],
        ["End-systolic volume (mL)", *(f"{each.end_systolic_ml:.0f}" for each in cycles)],
        ["Stroke volume (mL)", *(f"{each.stroke_volume_ml:.0f}" for each in cycles)],
        ["Ejection fraction (%)", *(f"{100 * each.ejection_fraction:.0f}" for each in cycles)],
        ["Myocardial mass (g)", f"{function.mass_g:.0f}", ""],
    ]
    assert panel.measures[-1][1:] == ["as blood", "as blood"]
    assert panel.widget.logic.curvesTable(panel.output).GetCellText(0, 4) == clsm.HeartPriors().convention
    panel.paint("Outside", cine.strokes == 4)
    assert panel.preview is not None


@pytest.mark.parametrize("name", ["beat.nii.gz", "beat.nrrd", "beat.mha"])
def test_a_4d_file_opens_as_a_cine_where_slicer_puts_its_frames(panel, cine, tmp_path, name):
    frames = [SimpleITK.GetImageFromArray(frame) for frame in cine.frames]
    for frame in frames:
        frame.SetSpacing(cine.spacing[::-1])
        frame.SetOrigin((5, -7, 30))
        frame.SetDirection(nodes.geometry(**OBLIQUE)[:3, :3].ravel())
    SimpleITK.WriteImage(SimpleITK.JoinSeries(frames), tmp_path / name)
    SimpleITK.WriteImage(frames[0], tmp_path / f"one-{name}")
    one = slicer.modules.volumes.logic().AddArchetypeVolume(str(tmp_path / f"one-{name}"), "One", 0)
    panel.widget.openCine(str(tmp_path / name))
    volume = panel.ui.volumeSelector.currentNode()
    assert volume.GetName() == "beat" and panel.shows("systoleButton")
    assert nodes.ijkToRas(volume) == pytest.approx(nodes.ijkToRas(one), abs=1e-4)
    assert np.array_equal(scrubThrough(lambda: slicer.util.arrayFromVolume(volume).copy()), cine.frames)


@pytest.mark.parametrize(
    ("name", "message"),
    [("one.nii", "Add Data"), ("text.nii", "cannot be read"), ("no.nii", "no file"), ("half.nii", "truncated")],
)
def test_a_file_that_is_no_cine_gets_a_message_and_adds_nothing(panel, cine, tmp_path, name, message):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(cine.frames[0]), tmp_path / "one.nii")
    (tmp_path / "text.nii").write_text("Not an image")
    whole = save(tmp_path / "whole.nii", cine.frames).read_bytes()
    (tmp_path / "half.nii").write_bytes(whole[: len(whole) // 2])
    panel.settle()
    count = slicer.mrmlScene.GetNumberOfNodes()
    panel.widget.openCine(str(tmp_path / name))
    assert message in panel.status and slicer.mrmlScene.GetNumberOfNodes() == count


def test_a_dicom_folder_with_a_series_for_each_slice_opens_as_a_cine(panel, volume, tmp_path):
    frames = np.arange(3 * 4 * 6 * 5, dtype=np.int16).reshape(3, 4, 6, 5)
    panel.paintHeart(np.zeros(slicer.util.arrayFromVolume(volume).shape))
    earlier = panel.strokes
    panel.widget.openCine(str(save_dicom(tmp_path, frames, lambda k, t: {"series": 20 - k})))
    panel.settle()
    opened = panel.ui.volumeSelector.currentNode()
    browser = Cine.showing(opened).browser
    for number, frame in enumerate(frames):
        browser.SetSelectedItemNumber(number)
        assert np.array_equal(slicer.util.arrayFromVolume(opened), frame)
    assert nodes.ijkToRas(opened) == pytest.approx(np.diag([-1, -1, 1, 1]) @ MATRIX, abs=1e-3)
    assert panel.strokes is None and not earlier.GetDisplayVisibility()


def test_the_panel_asks_which_of_two_dicom_cines_is_meant(panel, tmp_path, monkeypatch):
    frames = np.arange(3 * 4 * 6 * 5, dtype=np.int16).reshape(3, 4, 6, 5)
    for series in (5, 6):
        save_dicom(tmp_path / str(series), frames + series, lambda k, t, series=series: {"series": series})
    questions, answers = [], ["six", "6"]
    monkeypatch.setattr(panel.widget, "_askForSeries", lambda reason: questions.append(reason) or answers.pop(0))
    panel.widget.openCine(str(tmp_path))
    assert "'Series'" in questions[0] and "--" not in questions[0] and "'six'" in questions[1]
    assert np.array_equal(slicer.util.arrayFromVolume(panel.ui.volumeSelector.currentNode()), frames[0] + 6)
