"""The smooth surface comes back with a saved scene, as long as it belongs to the voxels."""

import numpy as np
import pytest
import slicer
from vtk.util.numpy_support import vtk_to_numpy

from clsm.strokes import Solution
from CLSMSegmentationLib import Surfaces
from standins import nodes


@pytest.fixture
def result(logic, volume, strokes):
    shift = nodes.addTransform(nodes.geometry(origin=(4, 5, 6), degrees=(0, 0, 30)))
    for node in (volume, strokes):
        node.SetAndObserveTransformNodeID(shift.GetID())
    return logic.segment(volume, strokes, surface=True)


def points(name):
    node = slicer.util.getNode("Heart segmentation")
    surface = node.GetSegmentation().GetSegment(nodes.segmentID(node, name)).GetRepresentation("Closed surface")
    return vtk_to_numpy(surface.GetPoints().GetData()).copy()


def isSame(a, b):
    return a.shape == b.shape and np.allclose(a, b, atol=1e-3)


def models():
    return slicer.util.getNodesByClass("vtkMRMLModelNode")


def test_they_survive_saving_twice_and_show_only_once(result):
    before = {name: points(name) for name in nodes.segmentNames(result)}
    for _ in range(2):
        nodes.saveCloseAndLoadScene()
        assert all(isSame(points(name), smooth) for name, smooth in before.items())
    assert [model.GetDisplayVisibility() for model in models()] == [0, 0, 0]


def test_a_segment_that_was_edited_keeps_the_surface_of_its_voxels(result, phantom, volume):
    before = {name: points(name) for name in ("Left ventricle", "Right ventricle")}
    result.GetSegmentation().SeparateSegmentLabelmap(nodes.segmentID(result, "Left ventricle"))
    slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(
        nodes.labelmap(phantom.strokes == 3, volume), result, nodes.segmentID(result, "Left ventricle")
    )
    nodes.saveCloseAndLoadScene()
    assert not isSame(points("Left ventricle"), before["Left ventricle"])
    assert isSame(points("Right ventricle"), before["Right ventricle"])


def test_a_hardened_result_gets_no_surface_in_its_old_place(result):
    result.HardenTransform()
    centre = points("Left ventricle").mean(axis=0)
    nodes.saveCloseAndLoadScene()
    assert np.linalg.norm(points("Left ventricle").mean(axis=0) - centre) < 5


def test_the_models_follow_each_apply_and_may_be_deleted(logic, result, volume, strokes):
    slicer.mrmlScene.RemoveNode(models()[0])
    logic.segment(volume, strokes, leftVentricle="LV", myocardium="Myo", outputNode=result, surface=True)
    assert sorted(model.GetName() for model in models()) == [
        "Heart segmentation: Left ventricle",
        "Heart segmentation: Myocardium",
    ]
    logic.segment(volume, strokes, outputNode=result)
    assert not models()


def test_a_large_object_gets_a_coarser_surface_in_the_same_place(monkeypatch):
    radius = np.linalg.norm(np.indices((40, 60, 60)) - np.array([19, 30, 31])[:, None, None, None], axis=0)
    ball = Solution((radius < 16).astype(np.uint8), True, (), level_set=lambda label: (radius - 16).astype(np.float32))
    matrix = nodes.geometry((1, 0.6, 0.6), origin=(5, -7, 9))
    fine = Surfaces.addSurfaces(ball, [1], matrix).surfaces[1]
    monkeypatch.setattr(Surfaces, "_LARGE", 1000)
    coarse = Surfaces.addSurfaces(ball, [1], matrix).surfaces[1]
    assert coarse.GetNumberOfPoints() < fine.GetNumberOfPoints() / 2
    centre, reach = (matrix @ [31, 30, 19, 1])[:3], 16 * np.array([0.6, 0.6, 1])
    assert coarse.GetBounds() == pytest.approx(np.column_stack([centre - reach, centre + reach]).ravel(), abs=0.2)
