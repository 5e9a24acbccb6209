"""Correcting an existing segmentation, in the logic and in the panel."""

import numpy as np
import pytest
import slicer

import clsm
from CLSMSegmentationLib.Cine import Cine
from CLSMSegmentationLib.Roles import tagOf
from standins import nodes

from .driving import HEART_NAMES, OBLIQUE, addStrokes, heartLabels, sceneState, tableRows

TERMINOLOGY = (
    "Segmentation category and type - 3D Slicer General Anatomy list~SCT^123037004^Anatomical Structure"
    "~SCT^87878005^Left Ventricle~^^~Anatomic codes - DICOM master list~^^~^^"
)


@pytest.fixture
def island(phantom):
    mask = np.zeros(phantom.truth.shape, bool)
    mask[5, 51:57, 56:63] = True
    return mask


@pytest.fixture
def dab(island):
    mask = np.zeros_like(island)
    mask[5, 54, 58:61] = True
    return mask


@pytest.fixture
def flawed(phantom, island):
    return np.where(island, 3, phantom.truth).astype(np.uint8)


@pytest.fixture
def start(flawed, volume):
    node = nodes.addSegmentation({HEART_NAMES[n]: flawed == n for n in (1, 2, 3)}, volume, "Network")
    segment = node.GetSegmentation().GetNthSegment(2)
    segment.SetColor(0.1, 0.2, 0.3)
    segment.SetTag(segment.GetTerminologyEntryTagName(), TERMINOLOGY)
    return node


def described(node):
    segments = map(node.GetSegmentation().GetSegment, node.GetSegmentation().GetSegmentIDs())
    return [(each.GetName(), each.GetColor(), tagOf(each, each.GetTerminologyEntryTagName())) for each in segments]


def test_without_strokes_the_start_comes_back(logic, volume, start, flawed):
    copy = logic.refine(volume, start)
    assert copy is not start and np.array_equal(heartLabels(copy, volume), flawed)


def test_a_copy_is_corrected_and_keeps_names_colours_and_terminology(logic, volume, start, flawed, dab, phantom):
    copy = logic.refine(volume, start, nodes.addSegmentation({"BG": dab}, volume))
    assert np.array_equal(heartLabels(copy, volume), phantom.truth) and described(copy) == described(start)
    assert np.array_equal(heartLabels(start, volume), flawed)
    assert tableRows(logic.measuresTable(copy))["Volume: Left ventricle"] == pytest.approx(
        (phantom.truth == 3).sum() * np.prod(phantom.spacing) / 1000, rel=1e-3
    )


def test_what_one_label_loses_goes_to_the_strokes_label(logic, volume, start, dab, island):
    strokes = nodes.addSegmentation({"Segment_1": dab}, volume)
    logic.refine(volume, start, strokes, labels={"Segment_1": "Right ventricle"}, outputNode=start)
    assert (heartLabels(start, volume)[dab] == 1).all() and (heartLabels(start, volume)[island] == 1).mean() > 0.5
    assert len(described(start)) == 3


def test_the_outside_brush_paints_a_background_segment(panel, volume, start, flawed, dab, phantom):
    nodes.addSegment(start, "Outside", flawed == 0, volume)
    panel.choose(volume=volume, start=start)
    assert nodes.segmentNames(panel.strokes) == nodes.segmentNames(start)
    panel.paint("Outside", dab)
    assert np.array_equal(nodes.readMask(panel.preview, "Outside", volume), phantom.truth == 0)


@pytest.mark.parametrize("kind", ["vtkMRMLLabelMapVolumeNode", "vtkMRMLScalarVolumeNode"])
def test_a_label_map_is_a_start(panel, volume, flawed, dab, phantom, kind):
    start = nodes.addVolume(flawed, nodes.ijkToRas(volume), "Labels", kind)
    panel.choose(volume=volume, start=start)
    panel.paint("Outside", dab)
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Label 3", volume), phantom.truth == 3)
    assert np.array_equal(slicer.util.arrayFromVolume(start), flawed)


def test_a_probability_map_is_cut_at_a_half(panel, volume, flawed):
    chance = np.where(flawed == 3, 0.8, 0.3).astype(np.float32)
    panel.choose(volume=volume, start=nodes.addVolume(chance, nodes.ijkToRas(volume), "Cavity"))
    panel.click("applyButton")
    assert np.array_equal(nodes.readMask(panel.output, "Cavity", volume), flawed == 3) and "0.5" in panel.status


def test_an_image_is_refused_as_a_start(logic, volume, phantom):
    other = nodes.addVolume(phantom.image.astype(np.int16), nodes.ijkToRas(volume), "Other")
    before = sceneState()
    with pytest.raises(clsm.InputError, match="'Other' looks like an image"):
        logic.refine(volume, other)
    assert sceneState() == before


def test_a_start_on_a_finer_grid_gives_a_copy_on_the_volumes(logic, volume, phantom, flawed, dab, caplog):
    half = np.array([[0.5, 0, 0, -0.25], [0, 0.5, 0, -0.25], [0, 0, 1, 0], [0, 0, 0, 1]])
    fine = flawed.repeat(2, axis=1).repeat(2, axis=2)
    grid = nodes.addVolume(fine, nodes.ijkToRas(volume) @ half, "Fine")
    start = nodes.addSegmentation({HEART_NAMES[n]: fine == n for n in (1, 2, 3)}, grid)
    strokes = nodes.addSegmentation({"Outside": dab}, volume)
    assert np.array_equal(heartLabels(logic.refine(volume, start, strokes), volume), phantom.truth)
    assert "another grid" in caplog.text
    with pytest.raises(clsm.InputError, match="not on the volume's grid"):
        logic.refine(volume, start, strokes, outputNode=start)


@pytest.mark.parametrize(("order", "reversal"), [((0, 1, 2), 0), ((1, 2, 0), 1), ((2, 1, 0), 2)])
def test_the_same_voxels_in_another_order_are_on_the_grid(logic, volume, phantom, flawed, dab, caplog, order, reversal):
    """Slicer loads a left-handed image and its segmentation so."""
    stored, matrix = np.flip(flawed, reversal).transpose(order), nodes.ijkToRas(volume)
    matrix[:, 3] += matrix[:, 2 - reversal] * (flawed.shape[reversal] - 1)
    matrix[:, 2 - reversal] *= -1
    grid = nodes.addVolume(stored, matrix[:, [*(2 - axis for axis in order[::-1]), 3]], "Stored")
    start = nodes.addSegmentation({HEART_NAMES[n]: stored == n for n in (1, 2, 3)}, grid)
    logic.refine(volume, start, nodes.addSegmentation({"Outside": dab}, volume), outputNode=start)
    assert np.array_equal(heartLabels(start, volume), phantom.truth) and "another grid" not in caplog.text


def test_of_overlapping_segments_the_hidden_one_is_copied_unchanged(logic, volume, start, flawed, dab, phantom):
    whole, strokes = (
        nodes.addSegment(start, "Whole", flawed > 0, volume),
        nodes.addSegmentation({"Outside": dab}, volume),
    )
    with pytest.raises(clsm.InputError, match="'Whole' overlap"):
        logic.refine(volume, start, strokes)
    start.GetDisplayNode().SetSegmentVisibility(whole, False)
    copy = logic.refine(volume, start, strokes)
    assert np.array_equal(heartLabels(copy, volume), phantom.truth)
    assert np.array_equal(nodes.readMask(copy, "Whole", volume), flawed > 0)
    assert not copy.GetDisplayNode().GetSegmentVisibility(whole)


def test_the_panel_previews_a_correction_and_a_saved_scene_goes_on(panel, volume, start, flawed, dab, phantom):
    panel.choose(volume=volume, start=start)
    assert nodes.segmentNames(panel.strokes) == [*nodes.segmentNames(start), "Outside"]
    panel.paint("Outside", dab)
    assert np.array_equal(heartLabels(panel.preview, volume), phantom.truth)

    nodes.saveCloseAndLoadScene()
    panel.settle()
    panel.click("applyButton")
    volume, start = panel.ui.volumeSelector.currentNode(), panel.ui.startSelector.currentNode()
    assert np.array_equal(heartLabels(panel.output, volume), phantom.truth)
    assert np.array_equal(heartLabels(start, volume), flawed) and start.GetDisplayNode().GetVisibility2D()


def test_the_original_changes_if_it_is_the_output(panel, volume, start, dab, phantom):
    panel.choose(volume=volume, start=start)
    panel.choose(output=start)
    panel.paint("Outside", dab)
    panel.click("applyButton")
    assert panel.output is start and np.array_equal(heartLabels(start, volume), phantom.truth)
    assert start.GetDisplayVisibility() and panel.preview is None


def test_the_panels_own_result_is_a_start(panel, volume, phantom, dab):
    panel.choose(volume=volume)
    panel.paintHeart(phantom.strokes)
    panel.click("applyButton")
    result, before = panel.output, heartLabels(panel.output, volume)
    panel.choose(start=result)
    panel.paint("Right ventricle", dab)
    panel.click("applyButton")
    after = heartLabels(panel.output, volume)
    assert (after[dab] == 1).all() and np.array_equal(after[:, :40], before[:, :40])
    assert described(panel.output) == described(result) and np.array_equal(heartLabels(result, volume), before)


def test_one_frame_of_a_tracked_cine_is_corrected(panel, logic, cine, dab):
    volume, browser = nodes.addCine(cine.frames[:3], nodes.geometry(cine.spacing, **OBLIQUE))
    panel.choose(volume=volume)
    panel.paintHeart(cine.strokes)
    panel.click("applyButton")
    tracked = panel.output
    browser.SetSelectedItemNumber(2)
    panel.choose(start=tracked)
    panel.paint("Left ventricle", dab)
    panel.click("applyButton")
    assert Cine.showing(panel.output) and "Ejection fraction (%)" in [row[0] for row in panel.measures]
    curve = slicer.util.arrayFromTableColumn(logic.curvesTable(panel.output), "Volume (mL): Left ventricle")
    for frame in range(3):
        browser.SetSelectedItemNumber(frame)
        before, after = heartLabels(tracked, volume), heartLabels(panel.output, volume)
        assert panel.output.GetSegmentation().GetSegmentIDs() == tracked.GetSegmentation().GetSegmentIDs()
        assert curve[frame] == pytest.approx((after == 3).sum() * np.prod(cine.spacing) / 1000, rel=1e-3)
        assert (after[dab] == 3).all() and not before[dab].any() if frame == 2 else np.array_equal(after, before)


def test_a_frame_written_into_another_cine_gives_no_ejection_fraction(logic, cine):
    volume, _ = nodes.addCine(cine.frames[:3], nodes.geometry(cine.spacing))
    strokes = addStrokes(cine.strokes, volume)
    tracked, other = logic.track(volume, strokes), logic.track(volume, strokes, inside="LV")
    logic.refine(volume, tracked, outputNode=other)
    assert logic.curvesTable(other) is None and "Volume: Left ventricle" in tableRows(logic.measuresTable(other))
