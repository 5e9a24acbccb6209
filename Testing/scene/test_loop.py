"""Find, check, correct and report: no number on show is ever that of other labels."""

import csv
import json
import re

import numpy as np
import pytest
import slicer
from PIL import Image

import clsm
from clsm import measures
from clsm.phantom import cine_phantom
from CLSMSegmentationLib.Cine import Cine
from CLSMSegmentationLib.Roles import tagOf
from files.samples import save_dicom
from standins import nodes
from standins.pythonqt import unwrap

from .driving import HEART_NAMES, OBLIQUE, dice, heartLabels
from .test_cine import browser, scrubThrough


@pytest.fixture(scope="module")
def beat():
    return cine_phantom(frames=3, pixel_size=3)


@pytest.fixture
def movie(beat):
    return nodes.addCine(beat.frames, nodes.geometry(beat.spacing, **OBLIQUE))[0]


def addHeart(labels, volume, name="Colleague"):
    return nodes.addSegmentation({HEART_NAMES[n]: labels == n for n in (1, 2, 3)}, volume, name)


def addBeat(truth, volume):
    node = addHeart(truth[0], volume)
    Cine.showing(volume).adopt(node)
    for frame in range(1, len(truth)):
        other = addHeart(truth[frame], volume)
        copy = slicer.vtkSegmentation()
        for old, new in zip(*(each.GetSegmentation().GetSegmentIDs() for each in (other, node)), strict=True):
            copy.AddSegment(other.GetSegmentation().GetSegment(old), new)
        stored = Cine.showing(volume).frameToWrite(node, frame)
        stored.GetSegmentation().DeepCopy(copy)
        slicer.mrmlScene.RemoveNode(other)
    Cine.showing(volume).wrote(node)
    return node


def row(panel, title):
    return next(cells[1:] for cells in panel.measures if cells[0] == title)


def endSystolicVolumes(labels, spacing):
    function = measures.cardiac_function(labels, spacing)
    return [f"{each.end_systolic_ml:.0f}" for each in (function.left_ventricle, function.right_ventricle)]


def plotted(chart, name):
    series = (chart.GetNthPlotSeriesNode(number) for number in range(chart.GetNumberOfPlotSeriesNodes()))
    (found,) = (each for each in series if each.GetName() == name)
    return slicer.util.arrayFromTableColumn(found.GetTableNode(), found.GetYColumnName()).tolist()


def wallDab(truth):
    """Half of one slice's wall."""
    dab = np.zeros(truth.shape, bool)
    dab[4] = (truth[4] == 2) & (np.arange(truth.shape[1]) < np.argwhere(truth[4] == 2)[:, 0].mean())[:, None]
    return dab


def test_a_cine_is_found_corrected_exported_saved_and_loaded(panel, logic, beat, movie, tmp_path, monkeypatch, gate):
    gate.open()
    panel.settle()
    panel.click("findButton")
    found = scrubThrough(lambda: (panel.settle(), heartLabels(panel.preview, movie))[1])
    assert all(((found[t] == 3) == (beat.truth[t] == 3)).mean() > 0.99 for t in range(3)) and gate.started == 1
    assert panel.measures[0][0] == "Preview" and "non-commercial" in panel.ui.creditLabel.text
    assert row(panel, "End-systolic volume (mL)") == endSystolicVolumes(found, beat.spacing)

    panel.click("systoleButton")
    systole = browser().GetSelectedItemNumber()
    assert systole == (found == 3).sum(axis=(1, 2, 3)).argmin()
    dab = wallDab(beat.truth[systole])
    gate.close()
    panel.paint("Left ventricle", dab, wait=False)
    gate.waitForRun(2)
    assert panel.measures[0][0] == "Out of date" and not panel.ui.exportButton.enabled
    gate.open()
    mended = scrubThrough(lambda: (panel.settle(), heartLabels(panel.preview, movie))[1])
    assert (mended[systole][dab] == 3).all() and all(set(np.unique(each)) == {0, 1, 2, 3} for each in mended)
    assert row(panel, "End-systolic volume (mL)") == endSystolicVolumes(mended, beat.spacing)
    curve = measures.volume_curves(mended, beat.spacing)[3]
    assert plotted(slicer.util.getNode("CLSM report chart"), "Left ventricle") == pytest.approx(curve, rel=1e-3)

    browser().SetSelectedItemNumber(systole)
    panel.settle()
    for expected in (found, mended):
        panel.click("beforeButton")
        assert np.array_equal(heartLabels(panel.preview, movie), expected[systole])
        assert row(panel, "End-systolic volume (mL)") == endSystolicVolumes(expected, beat.spacing)

    panel.widget.review.export(tmp_path)
    record = json.loads((tmp_path / "Cine_measures.json").read_text(encoding="utf-8"))
    assert record["structures"][-1]["volumes_ml"] == pytest.approx(curve, rel=1e-3) and "ACDC" in record["credit"]
    with (tmp_path / "Cine_volumes.csv").open(encoding="utf-8-sig") as file:
        assert [float(each["Left ventricle volume_ml"]) for each in csv.DictReader(file)] == pytest.approx(curve, 1e-3)
    assert "ACDC" in (tmp_path / "Cine_measures.csv").read_text(encoding="utf-8")
    assert Image.open(tmp_path / "Cine_sheet.png").width > 1000

    panel.click("applyButton")
    table, runs = panel.measures, gate.started
    nodes.saveCloseAndLoadScene()
    panel.settle()
    movie = panel.ui.volumeSelector.currentNode()
    assert panel.measures == table and panel.preview is None and gate.started == runs
    assert np.array_equal(scrubThrough(lambda: heartLabels(panel.output, movie)), mended)
    assert "ACDC" in tagOf(panel.output.GetSegmentation().GetNthSegment(0), "CLSM.Credit")
    assert "ACDC" in logic.measuresTable(panel.output).GetCellText(0, 4) and panel.ui.creditLabel.text
    assert panel.widget.controller.job.plan.find


def test_one_stroke_on_another_frame_keeps_the_whole_heart(panel, beat, movie):
    panel.paintHeart(beat.strokes)
    panel.click("applyButton")
    nodes.saveCloseAndLoadScene()
    browser().SetSelectedItemNumber(1)
    panel.settle()
    movie, dab = panel.ui.volumeSelector.currentNode(), np.zeros(beat.strokes.shape, bool)
    dab[4][tuple(np.argwhere(beat.truth[1, 4] == 1)[5])] = True
    panel.paint("Right ventricle", dab)
    assert set(np.unique(heartLabels(panel.preview, movie))) == {0, 1, 2, 3}
    panel.click("applyButton")
    assert set(np.unique(heartLabels(panel.output, movie))) == {0, 1, 2, 3} and row(panel, "Ejection fraction (%)")[0]
    tracked = panel.output
    panel.click("allFramesBox")
    panel.click("applyButton")
    assert panel.output is not tracked and set(np.unique(heartLabels(tracked, movie))) == {0, 1, 2, 3}


def test_an_image_without_a_heart_gets_advice_and_no_numbers(panel):
    nodes.addVolume(np.random.default_rng(0).normal(size=(4, 48, 48)), nodes.geometry((10, 3, 3)))
    panel.settle()
    panel.click("findButton")
    assert "No heart was recognised" in panel.status and panel.measures == [[]] and not panel.ui.exportButton.enabled


def test_volumes_show_while_painting_and_follow_edits_of_the_result(module, panel, logic, phantom, volume):
    panel.paintObject(phantom.strokes)
    millilitres = nodes.readMask(panel.preview, "Object", volume).sum() * 0.081
    assert panel.measures == [["Preview", "Value"], ["Volume: Object (mL)", f"{millilitres:.0f}"]]
    panel.click("applyButton")
    module.widgetRepresentation().exit()
    mask = nodes.labelmap(phantom.truth == 1, volume)
    slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(
        mask, panel.output, nodes.segmentID(panel.output, "Object")
    )
    panel.settle()
    edited = np.sum(phantom.truth == 1) * 0.081
    assert float(logic.measuresTable(panel.output).GetCellText(0, 1)) == pytest.approx(edited, rel=1e-3)
    module.widgetRepresentation().enter()
    panel.settle()
    assert panel.measures[1][1] == f"{edited:.0f}" and panel.preview is None


def test_each_volume_keeps_its_own_work(panel, phantom, volume):
    panel.paintHeart(phantom.strokes)
    panel.click("applyButton")
    strokes, output, table = panel.strokes, panel.output, panel.measures
    panel.choose(volume=nodes.addVolume(phantom.image[::-1], nodes.ijkToRas(volume), "Other"))
    assert (panel.strokes, panel.output, panel.measures) == (None, None, [[]]) and not panel.ui.applyButton.enabled
    assert not strokes.GetDisplayVisibility() and not output.GetDisplayVisibility()
    panel.paintObject(phantom.strokes[::-1])
    nodes.saveCloseAndLoadScene()
    panel.settle()
    panel.choose(volume=slicer.util.getNode("Heart"))
    assert panel.measures == table and panel.output.GetDisplayVisibility() and panel.preview is None
    assert panel.strokes.GetName() == strokes.GetName() and panel.strokes.GetDisplayVisibility()


def test_the_segment_list_stays_where_it_is(panel, beat, movie):
    form, places = unwrap(panel.widget.parent), set()
    form.resize(520, 1200)

    def note():
        panel.settle()
        form.grab()  # It lays the panel out.
        editor = unwrap(panel.ui.editor)
        places.add((editor.mapTo(form, editor.rect().topLeft()).y(), form.minimumSizeHint().width()))

    panel.settle()
    panel.click("heartButton")
    note()
    panel.paint("Left ventricle", (beat.strokes == 3) & (np.arange(12) == 5)[:, None, None])
    note()
    panel.click("applyButton")
    note()
    panel.widget._tell("A long message. " * 40)
    note()
    assert len(places) == 1


def test_controls_that_would_do_nothing_are_off(panel, volume, beat):
    def areOn():
        return {
            name for name in ("papillaryBox", "edge_scale", "modeBox", "surfaceBox") if getattr(panel.ui, name).enabled
        }

    panel.settle()
    panel.click("objectButton")
    assert areOn() == {"modeBox", "surfaceBox"} and panel.shows("push")
    panel.choose(volume=nodes.addCine(beat.frames, nodes.geometry(beat.spacing))[0])
    panel.click("heartButton")
    assert areOn() == {"papillaryBox", "edge_scale"} and not panel.shows("push")


def test_a_mask_is_not_taken_for_the_image_nor_an_image_offered_for_correction(panel, phantom):
    mask = nodes.addVolume(phantom.truth, nodes.geometry(phantom.spacing), "Mask")
    panel.settle()
    assert panel.ui.volumeSelector.currentNode() is None
    images = [nodes.addVolume(phantom.image, nodes.geometry(phantom.spacing)) for _ in range(2)]
    panel.settle()
    assert panel.ui.volumeSelector.currentNode() is images[0]
    hidden = panel.ui.startSelector.sortFilterProxyModel().hiddenNodeIDs
    assert set(hidden) == {each.GetID() for each in images} and mask.GetID() not in hidden


def test_a_lasso_needs_no_inside_stroke(panel):
    radius = np.linalg.norm(np.indices((32, 48, 48)) - np.array([16, 24, 24])[:, None, None, None], axis=0)
    volume = nodes.addVolume(100.0 * (radius < 10) + np.random.default_rng(0).normal(0, 5, radius.shape))
    panel.settle()
    panel.click("objectButton")
    panel.paint("Outside", (np.arange(32) == 16)[:, None, None] & (np.abs(radius - 16) < 1))
    assert dice(nodes.readMask(panel.preview, "Object", volume), radius < 10) > 0.9


def test_the_flag_of_a_guess_leads_to_the_slice_to_paint_next(panel):
    view = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSliceNode")
    volume = nodes.addVolume(np.random.default_rng(0).normal(100, 5, (30, 50, 70)))
    panel.settle()
    panel.click("objectButton")
    dab = np.zeros((30, 50, 70), bool)
    dab[20, 8:12, 40:44] = True
    panel.paint("Inside", dab)
    (number,) = (n for n, text in enumerate(panel.flags) if "a guess" in text)
    index, axis = re.search(r"a guess.* slice (\d+) across (.)", panel.flags[number]).groups()
    turned = np.eye(4)[:, [*np.roll([0, 1, 2], 2 - "IJK".index(axis)), 3]]
    slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), turned)
    flagList = unwrap(panel.ui.flagList)
    flagList.itemClicked.emit(flagList.item(number))
    position = np.linalg.solve(nodes.ijkToRas(volume), slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:, 3])
    assert position["IJK".index(axis)] == pytest.approx(int(index), abs=1e-3)


def test_a_draft_obeys_a_stroke_at_once_but_is_never_measured_or_applied(panel, phantom, volume, gate):
    gate.open()
    panel.settle()
    panel.click("findButton")
    dab, controller, drafts = wallDab(phantom.truth), panel.widget.controller, []

    def onDrawn(*event):
        if controller.showsDraft:
            gate.close()
            drafts.append(heartLabels(panel.preview, volume))

    panel.preview.AddObserver(slicer.vtkSegmentation.RepresentationModified, onDrawn)
    panel.paint("Left ventricle", dab, wait=False)
    gate.waitForRun(3)
    assert (drafts[0][dab] == 3).all() and panel.measures[0][0] == "Out of date"
    panel.click("applyButton", wait=False)
    gate.open()
    panel.settle()
    final = clsm.segment_heart(phantom.image, 3 * dab, spacing=phantom.spacing, find=True, on_warning=id).labels
    assert np.array_equal(heartLabels(panel.output, volume), final)


def test_the_slider_makes_the_outline_smaller_and_larger(panel, phantom, volume):
    panel.paintObject(phantom.strokes)
    masks = []
    for step in (-10, 0, 10):
        panel.ui.push.value = step
        panel.settle()
        masks.append(nodes.readMask(panel.preview, "Object", volume))
        assert masks[-1][phantom.strokes == 3].all() and not masks[-1][phantom.strokes == 2].any()
    assert masks[0].sum() < masks[1].sum() < masks[2].sum()


def test_anyones_labels_are_measured_and_a_flag_leads_to_its_place(panel, logic, beat, movie):
    view = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSliceNode")
    slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), nodes.geometry(**OBLIQUE))
    spoilt = beat.truth.copy()
    spoilt[1, 5] = 0
    node = addBeat(spoilt, movie)
    panel.choose(reported=node)
    assert row(panel, "End-systolic volume (mL)") == endSystolicVolumes(spoilt, beat.spacing)
    assert not panel.ui.wallLabel.pixmap.isNull() and not panel.ui.creditLabel.text
    flags = logic.measure(movie, node)["flags"]
    number = next(n for n, flag in enumerate(flags) if (flag["frame"], flag["slice"]) == (1, 5))
    assert panel.flags[number] == flags[number]["message"]
    flagList = unwrap(panel.ui.flagList)
    flagList.itemClicked.emit(flagList.item(number))
    position = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:, 3]
    assert browser().GetSelectedItemNumber() == 1
    assert np.linalg.solve(nodes.ijkToRas(movie), position)[2] == pytest.approx(5, abs=1e-3)
    unwrap(panel.ui.measuresTable).cellClicked.emit(0, 1)
    assert browser().GetSelectedItemNumber() == 0

    panel.ui.heart_rate.value, panel.ui.height_m.value, panel.ui.weight_kg.value = 60, 180, 80
    panel.settle()
    volume = (spoilt[0] == 3).sum() * 0.081
    assert row(panel, "End-diastolic volume index (mL/m²)")[0] == f"{volume / 2:.0f}"
    times = slicer.util.arrayFromTableColumn(logic.curvesTable(node), "Time (ms)")
    assert times == pytest.approx([0, 333.3, 666.7]) and logic.curvesChart(node).GetXAxisTitle() == "Time (ms)"


def test_a_corrected_cine_gets_its_own_curve_and_shows_before_and_after(panel, logic, beat, movie):
    original, dab = addBeat(beat.truth, movie), wallDab(beat.truth[1])
    panel.choose(start=original)
    browser().SetSelectedItemNumber(1)
    panel.settle()
    panel.paint("Left ventricle", dab)
    panel.click("applyButton")
    corrected = scrubThrough(lambda: heartLabels(panel.output, movie))
    assert (corrected[1][dab] == 3).all() and np.array_equal(corrected[[0, 2]], beat.truth[[0, 2]])
    curve = measures.volume_curves(corrected, beat.spacing)[3]
    assert plotted(logic.curvesChart(panel.output), "Left ventricle") == pytest.approx(curve, rel=1e-3)
    browser().SetSelectedItemNumber(1)
    panel.settle()
    panel.click("beforeButton")
    assert np.array_equal(heartLabels(panel.preview, movie), beat.truth[1]) and panel.measures[0][0] == "Before"
    panel.click("beforeButton")
    assert panel.preview is None and panel.output.GetDisplayNode().GetVisibility2D()


def test_one_labelled_frame_stays_as_it_is_and_guides_the_others(panel, logic, beat, movie):
    mask = addHeart(beat.truth[0], movie)
    panel.choose(start=mask)
    browser().SetSelectedItemNumber(2)
    panel.settle()
    panel.click("applyButton")
    expected = clsm.track_heart(beat.frames, start={0: beat.truth[0]}, spacing=beat.spacing, on_warning=id).labels
    assert np.array_equal(expected[0], beat.truth[0])
    for result in (panel.output, logic.track(movie, startNode=mask, frame=0)):
        assert np.array_equal(scrubThrough(lambda result=result: heartLabels(result, movie)), expected)


def test_a_dicom_cine_keeps_its_times_through_saving(panel, logic, tmp_path):
    frames = np.arange(3 * 4 * 6 * 5, dtype=np.int16).reshape(3, 4, 6, 5)
    panel.widget.openCine(str(save_dicom(tmp_path, frames, lambda k, t: {"series": 3})))
    nodes.saveCloseAndLoadScene()
    panel.settle()
    volume = panel.ui.volumeSelector.currentNode()
    node = addBeat(frames % 4, volume)
    times = logic.measure(volume, node)["times_ms"]
    assert len(times) == 3 and 5 < times[1] - times[0] < 500
    for rate, expected in ((50, [0, 400, 800]), (None, times)):
        logic.setPatient(volume, heart_rate=rate)
        assert logic.measure(volume, node)["times_ms"] == expected


def test_export_asks_before_replacing_and_explains_a_folder_that_it_cannot_use(
    panel, phantom, volume, tmp_path, monkeypatch
):
    volume.SetName("../a: b")
    panel.choose(reported=addHeart(phantom.truth, volume))
    (tmp_path / "a_b_sheet.png").write_text("Precious")
    monkeypatch.setattr(slicer.util, "confirmOkCancelDisplay", lambda question: False)
    panel.widget.review.export(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["Precious"]
    panel.widget.review.export(tmp_path / "a_b_sheet.png")
    assert "cannot be written" in panel.status
