"""Builds and reads real MRML nodes in a line or two. Arrays are [k, j, i], and spacings are in that order."""

import tempfile

import numpy as np
import slicer
import vtk
from scipy.spatial.transform import Rotation
from vtk.util.numpy_support import numpy_to_vtk


def geometry(spacing=(1, 1, 1), origin=(0, 0, 0), degrees=(0, 0, 0)):
    """An IJK-to-RAS matrix, turned about R, A and S."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * np.array(spacing)[::-1]
    matrix[:3, 3] = origin
    return matrix


def ijkToRas(volume):
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def addVolume(image, matrix=None, name="Volume", className="vtkMRMLScalarVolumeNode"):
    return slicer.util.addVolumeFromArray(np.ascontiguousarray(image), matrix, name, className)


def labelmap(mask, grid):
    """A mask as oriented image data. `grid` is a volume node or an IJK-to-RAS matrix."""
    image = slicer.vtkOrientedImageData()
    image.SetDimensions(*mask.shape[::-1])
    image.GetPointData().SetScalars(numpy_to_vtk(mask.astype(np.uint8).ravel(), deep=True))
    image.SetImageToWorldMatrix(
        slicer.util.vtkMatrixFromArray(grid if isinstance(grid, np.ndarray) else ijkToRas(grid))
    )
    return image


def addSegment(node, name, mask, grid):
    """Add a segment and return its ID. It is stored on `grid` in the node's own frame."""
    segmentID = node.GetSegmentation().AddEmptySegment("", name)
    slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(labelmap(mask, grid), node, segmentID)
    return segmentID


def addSegmentation(masks, grid, name="Segmentation"):
    """A segmentation with a segment for each name in `masks`."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    if not isinstance(grid, np.ndarray):
        node.SetReferenceImageGeometryParameterFromVolumeNode(grid)
    for segmentName, mask in masks.items():
        addSegment(node, segmentName, mask, grid)
    return node


def segmentID(node, name):
    return node.GetSegmentation().GetSegmentIdBySegmentName(name)


def segmentNames(node):
    segmentation = node.GetSegmentation()
    return [segmentation.GetSegment(each).GetName() for each in segmentation.GetSegmentIDs()]


def readMask(node, nameOrID, volume):
    """A segment on the volume's grid, as Slicer's own code resamples it."""
    return slicer.util.arrayFromSegmentBinaryLabelmap(node, segmentID(node, nameOrID) or nameOrID, volume) > 0


def addTransform(matrix):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
    return node


def addCine(frames, matrix=None, name="Cine"):
    """A volume sequence in a browser. Returns the proxy volume and the browser."""
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", name)
    sequence.SetIndexName("frame")
    sequence.SetIndexUnit("")
    for number, frame in enumerate(frames):
        volume = slicer.vtkMRMLScalarVolumeNode()
        volume.SetName(name)
        volume.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(np.eye(4) if matrix is None else matrix))
        slicer.util.updateVolumeFromArray(volume, np.ascontiguousarray(frame))
        sequence.SetDataNodeAtValue(volume, str(number))
    browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode", name + " browser")
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    slicer.modules.sequences.logic().UpdateProxyNodesFromSequences(browser)
    return browser.GetProxyNode(sequence), browser


def saveCloseAndLoadScene():
    """Take the scene through an .mrb file."""
    with tempfile.TemporaryDirectory() as folder:
        assert slicer.mrmlScene.WriteToMRB(f"{folder}/scene.mrb")
        slicer.mrmlScene.Clear(0)
        assert slicer.mrmlScene.ReadFromMRB(f"{folder}/scene.mrb")
