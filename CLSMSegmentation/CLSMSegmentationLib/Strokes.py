"""Turns the segments or label values of a node into the strokes of `clsm`. No voxel is ever changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
import clsm.validation
from clsm.strokes import NO_VOXELS, ROLE_TAG, Role, Stroke, footprint, place
from clsm.strokes.resampling import voxels_by_value
from clsm.structures import Structure

from .Geometry import VoxelGrid, indexTransform, readLabelmap, voxelsOf
from .Roles import tagOf

LABELMAP = "Binary labelmap"


def isSegmentation(node: slicer.vtkMRMLNode | None) -> bool:
    return isinstance(node, slicer.vtkMRMLSegmentationNode)


def segmentsOf(node: slicer.vtkMRMLSegmentationNode) -> dict[str, slicer.vtkSegment]:
    segmentation = node.GetSegmentation()
    return {segmentID: segmentation.GetSegment(segmentID) for segmentID in segmentation.GetSegmentIDs()}


def hiddenSegments(node: slicer.vtkMRMLNode | None) -> frozenset[str]:
    if node is None or not isSegmentation(node) or node.GetDisplayNode() is None:
        return frozenset()
    return frozenset(each for each in segmentsOf(node) if not node.GetDisplayNode().GetSegmentVisibility(each))


def alignEmptySegments(node: slicer.vtkMRMLSegmentationNode) -> None:
    """Put the segments that have no voxels on the segmentation's grid.

    Saving resamples all segments to the grid of the first, and that of an empty segment is 1 mm unless it is set.
    """
    segmentation, converter = node.GetSegmentation(), slicer.vtkSegmentationConverter
    geometry = segmentation.GetConversionParameter(converter.GetReferenceImageGeometryParameterName())
    reference = slicer.vtkOrientedImageData()
    if not geometry or not converter.DeserializeImageGeometry(geometry, reference, False):
        return
    matrix = vtk.vtkMatrix4x4()
    reference.GetImageToWorldMatrix(matrix)
    for segment in segmentsOf(node).values():
        labelmap = segment.GetRepresentation(LABELMAP)
        if (
            labelmap
            and labelmap.IsEmpty()
            and not slicer.vtkOrientedImageDataResample.DoGeometriesMatch(labelmap, reference)
        ):
            labelmap.SetImageToWorldMatrix(matrix)


def listStrokes(node: slicer.vtkMRMLNode) -> list[Stroke]:
    """The segments of a segmentation or the values of a label map, hidden or not, without roles and voxels."""
    if isSegmentation(node):
        return [
            Stroke(_structureOf(segment), segment.GetLabelValue(), segmentID, tagOf(segment, ROLE_TAG))
            for segmentID, segment in segmentsOf(node).items()
        ]
    labels = _labelsOf(node)
    return [Stroke.of_value(value) for value in np.unique(labels[labels != 0]).tolist()]


def placeStrokes(
    strokes: list[Stroke], node: slicer.vtkMRMLNode, toGrid: vtk.vtkAbstractTransform, grid: VoxelGrid
) -> list[Stroke]:
    """The strokes with their voxels on `grid`. Those that the user marked as not used are left out."""
    strokes = [stroke for stroke in strokes if stroke.role is not Role.UNUSED or not stroke.tag]
    footprints = {}
    for labels, source, values in readLayers(node, strokes):
        if labels.any():  # Most frames of a cine have no strokes.
            painted, transform = voxels_by_value(labels), indexTransform(source, toGrid, grid)
            for stroke, value in values.items():
                footprints[stroke] = footprint(painted.get(value, NO_VOXELS), source.shape, grid.shape, transform)
    if not footprints:
        return strokes
    nowhere = footprint(NO_VOXELS, grid.shape, grid.shape, np.eye(4))
    return place({stroke: footprints.get(stroke, nowhere) for stroke in strokes})


def readLayers(
    node: slicer.vtkMRMLNode, strokes: list[Stroke]
) -> Iterator[tuple[np.ndarray, VoxelGrid, dict[Stroke, int]]]:
    """A view of each labelmap that holds some of the strokes, with its grid and their values in it."""
    if not isSegmentation(node):
        yield _labelsOf(node), VoxelGrid.ofVolume(node), {stroke: stroke.value for stroke in strokes}
        return
    layers: dict[int, tuple[slicer.vtkOrientedImageData, dict[Stroke, int]]] = {}
    for stroke in strokes:
        segment = _withVoxels(node.GetSegmentation(), stroke)
        labelmap = segment.GetRepresentation(LABELMAP)
        layers.setdefault(id(labelmap), (labelmap, {}))[1][stroke] = segment.GetLabelValue()
    for labelmap, values in layers.values():
        yield *readLabelmap(labelmap), values


def _labelsOf(volume: slicer.vtkMRMLScalarVolumeNode) -> np.ndarray:
    shape = VoxelGrid.ofVolume(volume).shape
    return clsm.validation.as_strokes(voxelsOf(volume.GetImageData()), shape, volume.GetName())


def _structureOf(segment: slicer.vtkSegment) -> Structure:
    structure = Structure(segment.GetName() or "", segment.GetColor())
    terminology = tagOf(segment, segment.GetTerminologyEntryTagName())
    return replace(structure, terminology=terminology) if terminology else structure


def _withVoxels(segmentation: slicer.vtkSegmentation, stroke: Stroke) -> slicer.vtkSegment:
    """The stroke's segment, or a converted copy if it exists only as a surface."""
    segment = segmentation.GetSegment(stroke.identifier)
    if segment.GetRepresentation(LABELMAP) is not None:
        return segment
    copy = slicer.vtkSegmentation()
    copy.SetSourceRepresentationName(segmentation.GetSourceRepresentationName())
    copy.CopyConversionParameters(segmentation)
    copy.CopySegmentFromSegmentation(segmentation, stroke.identifier)
    if not copy.CreateRepresentation(LABELMAP):
        raise clsm.InputError(
            _("'{name}' cannot be turned into voxels. Paint it again, or mark it as not used.").format(name=stroke.name)
        )
    return copy.GetNthSegment(0)
