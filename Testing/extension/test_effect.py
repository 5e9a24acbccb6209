"""The habits that users bring from Grow from seeds."""

import re
import sys
import threading

import numpy as np
import pytest
import qt
import slicer

import clsm
import CLSMSegmentationEffect
import standins
from CLSMSegmentationLib.Roles import tagOf
from scene.driving import dice
from standins import effects, nodes
from standins.pythonqt import unwrap
from tools.extension import ROOT

from .editing import NAME, Editor, box


@pytest.fixture(scope="session")
def correction(cavity, masks):
    """An outside stroke on part of the result, clear of the inside stroke's own voxels."""
    columns = np.nonzero(cavity[5])[1]
    return box(cavity.shape, (5, 6), (None,), (columns.min(), columns.min() + 3)) & cavity & ~masks["Cavity"]


def test_registering_twice_gives_one_effect_and_keeps_the_package(editor):
    CLSMSegmentationEffect.registerEffect()
    assert list(effects.registered) == [NAME]
    assert sys.modules["CLSMSegmentationEffect"] is CLSMSegmentationEffect


def test_it_has_an_icon_a_folding_help_text_and_tooltips(editor):
    assert unwrap(editor.effect.icon()).availableSizes()
    assert "<br>." in editor.effect.helpText()
    controls = [each for name, each in vars(editor.form).items() if name.endswith(("Button", "Box", "Slider", "Table"))]
    assert len(controls) == 14
    assert all(control.toolTip for control in controls)


def test_initialize_previews_and_leaves_the_strokes_alone(painted, masks, cavity):
    assert not painted.form.applyButton.enabled and not painted.form.cancelButton.enabled
    painted.click("Initialize")
    assert nodes.segmentNames(painted.preview) == ["Cavity"]
    assert np.array_equal(painted.previewed("Cavity"), cavity)
    assert np.array_equal(painted.mask("Cavity"), masks["Cavity"])
    assert painted.form.previewButton.text == "Update"


def test_apply_grows_the_segment_and_one_undo_brings_the_strokes_back(painted, masks, cavity):
    painted.run()
    assert np.array_equal(painted.mask("Cavity"), cavity)
    assert np.array_equal(painted.mask("Outside"), masks["Outside"])
    assert painted.preview is None and painted.form.previewButton.text == "Initialize"
    painted.widget.undo()
    assert np.array_equal(painted.mask("Cavity"), masks["Cavity"])
    painted.widget.redo()
    assert np.array_equal(painted.mask("Cavity"), cavity)


def test_a_double_click_on_apply_is_still_one_undo(painted, masks):
    painted.click("Initialize")
    qt.QTimer.singleShot(0, lambda: painted.form.applyButton.click())
    painted.click("Apply")
    painted.widget.undo()
    assert np.array_equal(painted.mask("Cavity"), masks["Cavity"])


def test_cancel_leaves_no_node_behind_and_stops_following(painted, masks, correction):
    before = [node.GetID() for node in slicer.mrmlScene.GetNodes()]
    painted.click("Initialize")
    painted.click("Cancel")
    assert [node.GetID() for node in slicer.mrmlScene.GetNodes()] == before
    assert np.array_equal(painted.mask("Cavity"), masks["Cavity"])
    painted.paint("Outside", correction)
    assert painted.preview is None


@pytest.mark.parametrize("how", ["erased", "undone"])
def test_the_preview_follows_a_stroke_and_keeps_no_trace_of_it(painted, cavity, correction, how):
    painted.click("Initialize")
    painted.paint("Outside", correction)
    assert correction.any() and not painted.previewed("Cavity")[correction].any()
    if how == "erased":
        painted.paint("Outside", correction, erase=True)
    else:
        painted.widget.undo()
        painted.settle()
    assert np.array_equal(painted.previewed("Cavity"), cavity)


def test_erasing_the_last_stroke_removes_the_preview_until_it_is_back(painted, masks, cavity):
    painted.click("Initialize")
    for name in masks:
        painted.paint(name, masks[name], erase=True)
    assert painted.preview is None and "nothing to grow" in painted.status
    assert not painted.form.applyButton.enabled
    painted.paint("Outside", masks["Outside"])
    painted.paint("Cavity", masks["Cavity"])
    assert np.array_equal(painted.previewed("Cavity"), cavity) and painted.status == ""


def test_without_auto_update_the_preview_waits_for_update(painted, cavity, correction):
    painted.form.autoUpdateCheckBox.click()
    painted.click("Initialize")
    painted.paint("Outside", correction)
    assert np.array_equal(painted.previewed("Cavity"), cavity) and "out of date" in painted.status
    painted.click("Update")
    assert not painted.previewed("Cavity")[correction].any() and painted.status == ""


def test_apply_never_writes_a_preview_that_a_newer_stroke_contradicts(painted, masks, correction):
    painted.form.autoUpdateCheckBox.click()
    painted.click("Initialize")
    painted.paint("Outside", correction)
    painted.click("Apply")
    assert painted.mask("Cavity").sum() > 2 * masks["Cavity"].sum()
    assert not painted.mask("Cavity")[correction].any() and painted.mask("Outside")[correction].all()


def test_a_run_shows_progress_and_can_be_cancelled(painted, gate):
    painted.click("Initialize", wait=False)
    bar = painted.form.progressBar
    gate.waitForRun()
    standins.waitUntil(lambda: bar.value == 50, 30)
    assert bar.isVisibleTo(painted.widget)
    painted.click("Cancel")
    standins.waitUntil(lambda: gate.cancelled == 1, 30)
    assert threading.main_thread() not in gate.threads
    assert painted.preview is None and not bar.isVisibleTo(painted.widget)


@pytest.mark.parametrize("applies", [False, True])
def test_a_newer_stroke_supersedes_the_running_update(painted, gate, correction, applies):
    painted.click("Initialize", wait=False)
    gate.waitForRun()
    if applies:
        painted.click("Apply", wait=False)
    painted.paint("Outside", correction, wait=False)
    gate.waitForRun(2)
    gate.open()
    painted.settle()
    result = painted.mask("Cavity") if applies else painted.previewed("Cavity")
    assert gate.cancelled == 1 and result.sum() > 500 and not result[correction].any()


def test_what_changes_no_input_starts_no_run(painted, gate):
    gate.open()
    painted.click("Initialize")
    painted.form.opacitySlider.value = 80
    painted.click("Show 3D")
    painted.widget.setActiveEffectByName("Paint")
    painted.widget.setCurrentSegmentID(painted.id("Outside"))
    painted.node.GetDisplayNode().SetSegmentVisibility(painted.id("Outside"), False)
    painted.settle()
    assert painted.preview.GetDisplayNode().GetOpacity2DFill() == 0.8
    painted.click("Apply")
    assert gate.started == 1


@pytest.mark.parametrize("hasGeometry", [True, False])
def test_one_voxel_grows_far_beyond_its_box(editor, hasGeometry):
    radius = np.linalg.norm(np.indices((48, 48, 48)) - 24, axis=0)
    image = (radius < 17) + np.random.default_rng(0).normal(0, 0.05, radius.shape)
    volume = nodes.addVolume(image)
    editor.open(volume, nodes.addSegmentation({"Ball": radius == 0}, volume if hasGeometry else np.eye(4))).run()
    assert dice(editor.mask("Ball"), radius < 17) > 0.9


def test_an_unnamed_segment_around_the_object_is_the_background_until_marked(editor, volume, masks, cavity):
    editor.open(volume, {"Segment_1": masks["Cavity"], "Segment_2": masks["Outside"]}).click("Initialize")
    assert editor.roles() == {"Segment_1": "Separate object", "Segment_2": "Outside"}
    assert nodes.segmentNames(editor.preview) == ["Segment_1"] and "'Segment_2' lies around" in editor.status
    assert np.array_equal(editor.previewed("Segment_1"), cavity)
    editor.setRole("Segment_2", "Separate object")
    assert dice(editor.previewed("Segment_1"), cavity) > 0.9
    assert not (editor.previewed("Segment_1") & editor.previewed("Segment_2")).any()


def test_unnamed_segments_side_by_side_are_objects(editor, volume, phantom):
    editor.open(volume, {"Segment_1": phantom.strokes == 3, "Segment_2": phantom.strokes == 1}).click("Initialize")
    assert nodes.segmentNames(editor.preview) == ["Segment_1", "Segment_2"]


def test_find_heart_adds_its_segments_takes_corrections_and_credits_the_weights(editor, volume, phantom):
    liver, dab = box(phantom.truth.shape, (0, 2), (0, 5), (0, 5)), box(phantom.truth.shape, (5, 6), (3, 5), (3, 5))
    editor.open(volume, {"Liver": liver}).click("Find heart")
    assert "non-commercial" in editor.status and not editor.mask("Left ventricle").any()
    editor.paint("Right ventricle", dab)
    editor.click("Apply")
    for name, label in (("Left ventricle", 3), ("Myocardium", 2), ("Right ventricle", 1)):
        assert dice(editor.mask(name), phantom.truth == label) > 0.75
        assert "ACDC" in tagOf(editor.node.GetSegmentation().GetSegment(editor.id(name)), "CLSM.Credit")
    assert editor.mask("Right ventricle")[dab].all() and np.array_equal(editor.mask("Liver"), liver)


def test_a_lasso_fills_an_empty_segment(editor):
    radius = np.linalg.norm(np.indices((32, 48, 48)) - np.array([16, 24, 24])[:, None, None, None], axis=0)
    volume = nodes.addVolume(100.0 * (radius < 10) + np.random.default_rng(0).normal(0, 5, radius.shape))
    loop = box(radius.shape, (16, 17), (None,), (None,)) & (np.abs(radius - 16) < 1)
    editor.open(volume, {"Ball": radius < 0, "Outside": loop}).run()
    assert dice(editor.mask("Ball"), radius < 10) > 0.9 and nodes.segmentNames(editor.node) == ["Ball", "Outside"]


def test_the_slider_makes_the_preview_smaller_and_larger(painted, cavity):
    painted.click("Initialize")
    sizes = []
    for step in (-10, 10):
        painted.form.pushSlider.value = step
        painted.settle()
        sizes.append(painted.previewed("Cavity").sum())
    assert sizes[0] < cavity.sum() < sizes[1]


def test_parts_of_the_heart_are_segmented_as_a_heart(editor, volume, phantom):
    names = {1: "RV", 2: "Myocardium", 3: "LV", 4: "Background"}
    editor.open(volume, {name: phantom.strokes == label for label, name in names.items()}).run()
    expected = clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing).labels
    assert np.array_equal(sum(label * editor.mask(names[label]) for label in (1, 2, 3)), expected)
    assert nodes.segmentNames(editor.node) == list(names.values())
    assert editor.node.GetSegmentation().GetNumberOfLayers() == 1


def test_a_part_of_the_heart_beside_another_object_works_and_says_what_is_lost(editor, volume, masks, cavity):
    editor.open(volume, {"LV": masks["Cavity"], "Liver": masks["Outside"]}).click("Initialize")
    assert dice(editor.previewed("LV"), cavity) > 0.9 and "heart's shape is not used" in editor.status


@pytest.mark.parametrize("hasInside", [True, False])
def test_an_initial_contour_is_used_and_left_as_it_is(editor, volume, phantom, masks, hasInside):
    contour, inside = np.roll(phantom.truth == 3, 1, axis=2), masks["Cavity"] & hasInside
    editor.open(volume, {"Initial contour": contour, "Cavity": inside, "Outside": masks["Outside"]}).run()
    expected = clsm.segment(phantom.image, inside, masks["Outside"], initial=contour, spacing=phantom.spacing).mask
    assert np.array_equal(editor.mask("Cavity" if hasInside else "Object"), expected)
    assert np.array_equal(editor.mask("Initial contour"), contour)


def test_the_options_reach_the_engine(painted, phantom, masks, cavity):
    painted.click("Initialize")
    painted.form.smoothnessBox.value = 6
    painted.form.modeBox.currentIndex = painted.form.modeBox.findText("3D")
    painted.settle()
    options = {"mode": "3d", "parameters": clsm.Parameters(smoothness=6.0), "spacing": phantom.spacing}
    expected = clsm.segment(phantom.image, masks["Cavity"], masks["Outside"], **options).mask
    assert np.array_equal(painted.previewed("Cavity"), expected) and not np.array_equal(expected, cavity)


def test_unreadable_parameters_count_as_the_defaults(painted, cavity):
    for name in ("Mode", "Smoothness", "Opacity"):
        painted.widget.activeEffect().setParameter(name, "nan")
    painted.run()
    assert np.array_equal(painted.mask("Cavity"), cavity)


def test_smoothness_is_automatic_until_it_is_set(painted):
    assert painted.form.smoothnessBox.text == "Automatic"
    painted.form.smoothnessBox.value = 2
    painted.form.smoothnessBox.value = 0
    assert painted.widget.activeEffect().parameter("Smoothness") == "auto"


def test_nothing_that_the_effect_shows_can_widen_the_panel(painted):
    for widget in (painted.form.rolesTable, painted.form.statusLabel):
        assert widget.sizePolicy.horizontalPolicy() == qt.QSizePolicy.Ignored


def test_two_editors_keep_their_own_previews(painted):
    other = Editor()
    painted.click("Initialize")
    assert other.effect.getPreviewNode() is None
    other.widget.deleteLater()
    assert painted.effect.getPreviewNode() is painted.preview is not None


def test_closing_the_editor_removes_its_preview(painted):
    painted.click("Initialize")
    painted.widget.deleteLater()
    assert painted.preview is None


def test_the_manuals_script_runs(painted, phantom, masks):
    (script,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/effect.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(script, {"editor": painted.widget})
    options = {"mode": "slices", "parameters": clsm.Parameters(smoothness=2.0), "spacing": phantom.spacing}
    expected = clsm.segment(phantom.image, masks["Cavity"], masks["Outside"], **options).mask
    assert np.array_equal(painted.mask("Cavity"), expected)


def test_a_script_waits_for_the_result_and_hears_of_a_failure(painted, cavity):
    painted.effect.onPreview()
    assert np.array_equal(nodes.readMask(painted.effect.getPreviewNode(), "Cavity", painted.volume), cavity)
    painted.effect.onCancel()
    painted.effect.onApply()
    assert np.array_equal(painted.mask("Cavity"), cavity)
    painted.node.GetSegmentation().RemoveAllSegments()
    for step in (painted.effect.onPreview, painted.effect.onApply):
        with pytest.raises(RuntimeError, match="nothing to grow"):
            step()
