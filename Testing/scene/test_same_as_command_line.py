"""The same files give the same mask, whether Slicer loads them as nodes or the command line reads them."""

import numpy as np
import pytest
import SimpleITK
import slicer

from clsm.cli import main
from standins import nodes

from .driving import addStrokes, dice, heartLabels


def loadVolume(path, asLabels=False):
    return slicer.modules.volumes.logic().AddArchetypeVolume(str(path), path.name, int(asLabels))


def loadSegmentation(path):
    return slicer.modules.segmentations.logic().LoadSegmentationFromFile(str(path))


def save(node, path):
    storage = slicer.mrmlScene.AddNewNodeByClass(node.GetDefaultStorageNodeClassName())
    storage.SetFileName(str(path))
    assert storage.WriteData(node)
    return path


def fromCommandLine(image, strokes, folder, *flags):
    assert not main(["segment", str(image), str(strokes), "-o", str(folder / "out.nii.gz"), *flags])
    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(folder / "out.nii.gz"))


def test_nifti_files(logic, phantom, volume, tmp_path):
    labels = nodes.addVolume(phantom.strokes, nodes.ijkToRas(volume), className="vtkMRMLLabelMapVolumeNode")
    image, strokes = save(volume, tmp_path / "image.nii.gz"), save(labels, tmp_path / "strokes.nii.gz")
    expected = fromCommandLine(image, strokes, tmp_path, "--inside", "3") > 0
    assert dice(expected, phantom.truth == 3) > 0.8
    volume = loadVolume(image)
    for strokesNode in (loadVolume(strokes, asLabels=True), loadSegmentation(strokes)):
        result = logic.segment(volume, strokesNode, inside=3)
        assert np.array_equal(nodes.readMask(result, nodes.segmentNames(result)[0], volume), expected)


def test_a_segmentation_file_on_a_finer_tilted_grid_with_stored_roles(logic, phantom, volume, tmp_path):
    finer = nodes.ijkToRas(volume) @ nodes.geometry((1, 0.5, 0.5), (-0.2, -0.4, 0), (0, 0, 1))
    painted = addStrokes(np.kron(phantom.strokes, np.ones((1, 2, 2), np.uint8)), finer)
    for number, role in enumerate(("rightVentricle", "myocardium", "leftVentricle", "outside")):
        painted.GetSegmentation().GetNthSegment(number).SetName("Stroke")
        logic.setRole(painted, painted.GetSegmentation().GetNthSegmentID(number), role)
    image, strokes = save(volume, tmp_path / "image.nrrd"), save(painted, tmp_path / "strokes.seg.nrrd")
    volume = loadVolume(image)
    result = logic.segment(volume, loadSegmentation(strokes))
    assert np.array_equal(heartLabels(result, volume), fromCommandLine(image, strokes, tmp_path))


@pytest.mark.parametrize("number", [0, 27, 54])
def test_real_hearts(logic, real_data, tmp_path, number):
    folder = sorted((real_data / "acdc").iterdir())[number]
    image, strokes = folder / "image.nii.gz", folder / "strokes.nii.gz"
    volume = loadVolume(image)
    result = logic.segment(volume, loadSegmentation(strokes), inside=3)
    mask = nodes.readMask(result, nodes.segmentNames(result)[0], volume)
    assert mask.any() and np.array_equal(mask, fromCommandLine(image, strokes, tmp_path, "--inside", "3") > 0)
