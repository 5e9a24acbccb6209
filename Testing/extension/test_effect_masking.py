"""The editor's Masking section binds the effect as it binds a brush, and the preview shows what Apply writes."""

import numpy as np
import pytest
import slicer

from standins import nodes

from .editing import box

Area, Overwrite = slicer.vtkMRMLSegmentationNode, slicer.vtkMRMLSegmentEditorNode


@pytest.fixture(scope="session")
def neighbour(cavity, masks):
    """Reaches into the result from one side, and touches no stroke."""
    edge = np.nonzero(cavity)[2].min()
    return box(cavity.shape, (None,), (None,), (edge - 3, edge + 4)) & ~masks["Cavity"] & ~masks["Outside"]


@pytest.mark.parametrize(
    ("mode", "visible", "isCut"),
    [
        (Overwrite.OverwriteAllSegments, False, True),
        (Overwrite.OverwriteVisibleSegments, True, True),
        (Overwrite.OverwriteVisibleSegments, False, False),
        (Overwrite.OverwriteNone, True, False),
    ],
)
def test_a_neighbour_gives_way_only_where_the_editor_allows(painted, masks, cavity, neighbour, mode, visible, isCut):
    painted.add("Neighbour", neighbour, visible)
    if visible:
        painted.setRole("Neighbour", "Not used")
    painted.settings.SetOverwriteMode(mode)
    painted.run()
    assert np.array_equal(painted.mask("Cavity"), cavity) and (cavity & neighbour).any()
    assert np.array_equal(painted.mask("Neighbour"), neighbour & ~cavity if isCut else neighbour)
    assert np.array_equal(painted.mask("Outside"), masks["Outside"])
    painted.widget.undo()
    assert np.array_equal(painted.mask("Neighbour"), neighbour)


def test_a_protected_neighbour_is_left_unchanged_and_not_entered(painted, masks, cavity, neighbour):
    painted.add("Neighbour", neighbour, visible=False)
    painted.click("Initialize")
    painted.settings.SetMaskMode(Area.EditAllowedOutsideAllSegments)
    painted.settle()
    previewed = painted.previewed("Cavity")
    painted.click("Apply")
    assert np.array_equal(painted.mask("Neighbour"), neighbour)
    assert np.array_equal(painted.mask("Cavity"), previewed)
    assert np.array_equal(previewed, cavity & ~neighbour)


def test_the_segment_that_bounds_the_editable_area_is_no_stroke(painted, masks, cavity):
    region = box(cavity.shape, (0, 6))
    painted.settings.SetMaskSegmentID(painted.add("Region", region))
    painted.settings.SetMaskMode(Area.EditAllowedInsideSingleSegment)
    painted.settings.SetOverwriteMode(Overwrite.OverwriteNone)
    assert list(painted.roles()) == ["Cavity", "Outside"]
    painted.run()
    assert np.array_equal(painted.mask("Cavity"), cavity & region | masks["Cavity"])
    assert np.array_equal(painted.mask("Region"), region)


def test_the_result_is_carved_out_of_the_segment_that_bounds_it(painted, masks, cavity):
    region = box(cavity.shape, (0, 6)) & ~masks["Cavity"] & ~masks["Outside"]
    painted.settings.SetMaskSegmentID(painted.add("Region", region))
    painted.settings.SetMaskMode(Area.EditAllowedInsideSingleSegment)
    painted.run()
    assert np.array_equal(painted.mask("Cavity"), cavity & region | masks["Cavity"])
    assert np.array_equal(painted.mask("Region"), region & ~cavity)


@pytest.mark.parametrize("firstIndex", [0, 5])
def test_an_intensity_range_trims_the_result_but_no_stroke(painted, phantom, masks, firstIndex):
    grid = nodes.labelmap(phantom.truth, painted.volume)
    grid.SetExtent(firstIndex, *grid.GetExtent()[1:])
    converter = slicer.vtkSegmentationConverter
    painted.node.GetSegmentation().SetConversionParameter(
        converter.GetReferenceImageGeometryParameterName(), converter.SerializeImageGeometry(grid)
    )
    for name, mask in masks.items():  # Else the strokes would widen the grid again.
        painted.node.GetSegmentation().RemoveSegment(painted.id(name))
        painted.add(name, mask & box(mask.shape, (None,), (None,), (firstIndex, None)))
    least = int(np.median(phantom.image[masks["Cavity"]]))
    painted.settings.SetSourceVolumeIntensityMaskRange(least, 1e6)
    painted.settings.SourceVolumeIntensityMaskOn()
    painted.click("Initialize")
    previewed = painted.previewed("Cavity")
    painted.click("Apply")
    grown = painted.mask("Cavity") & ~masks["Cavity"]
    assert np.array_equal(painted.mask("Cavity"), previewed) and previewed[masks["Cavity"]].all()
    assert painted.settings.GetSourceVolumeIntensityMask()
    assert grown.sum() > 200 and phantom.image[grown].min() >= least


def test_nothing_grows_through_a_locked_wall(editor):
    shape = (1, 40, 60)
    bar, wall = box(shape, (None,), (12, 28), (10, 50)), box(shape, (None,), (None,), (30, 32))
    editor.open(nodes.addVolume(bar * 100.0), {"Bar": box(shape, (None,), (19, 21), (14, 26))})
    editor.add("Wall", wall, visible=False)
    editor.click("Initialize")
    assert editor.previewed("Bar")[0, 20, 34]
    editor.settings.SetMaskMode(Area.EditAllowedOutsideAllSegments)
    editor.click("Apply")
    assert editor.mask("Bar")[0, 20, 29] and not editor.mask("Bar")[..., 30:].any()
