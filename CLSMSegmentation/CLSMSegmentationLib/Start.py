"""Reads the segmentation that the user corrects onto a volume's grid. The node is never changed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import slicer
from slicer.i18n import tr as _

import clsm
from clsm.strokes import HEART_LABELS, NO_VOXELS, Stroke, assign_roles, footprint
from clsm.strokes.resampling import voxels_by_value
from clsm.structures import Structure, contrast_colour

from .Cine import Cine
from .Geometry import VoxelGrid, indexTransform, transformBetween, voxelsOf
from .Strokes import LABELMAP, hiddenSegments, isSegmentation, listStrokes, readLayers, segmentsOf

START_REFERENCE = "CLSM.Start"
"""Leads from correcting strokes, and from a corrected copy, to the start."""

_ROUNDING = 0.02  # Resampling may push probabilities past 0 and 1.
_MANY_VALUES = 32
_areImages: dict[str, tuple[int, bool]] = {}  # By node ID, with the time of the voxels.


@dataclass(frozen=True, eq=False)
class StartLabels:
    """A label map of the node: [k, j, i], or [t, k, j, i] for all frames of a cine.

    Attributes:
        segments: Each with its value in `labels`.
        isOnGrid: Whether `labels` holds the node's own voxels, all of them and without resampling.
        stamp: Changes whenever reading the node again would give something else.
    """

    node: slicer.vtkMRMLNode
    labels: np.ndarray
    segments: list[Stroke]
    isOnGrid: bool
    notes: tuple[str, ...]
    stamp: tuple


class _Overlap(clsm.InputError):
    pass


def readStart(
    node: slicer.vtkMRMLNode | None,
    volume: slicer.vtkMRMLNode,
    known: StartLabels | None = None,
    *,
    allFrames: bool = False,
    frame: int | None = None,
    only: Collection[str] | None = None,
) -> StartLabels:
    """Returns `known` if it still holds. If segments overlap, the hidden ones are left out.

    Args:
        allFrames: Whether to read the node for all frames of the volume's cine.
        frame: Where a node lies that has no frames of its own. By default it is the frame on show.
        only: The IDs of the segments to read.
    """
    kinds = (slicer.vtkMRMLSegmentationNode, slicer.vtkMRMLScalarVolumeNode)
    if node is None or not isinstance(node, kinds) or node is volume:
        raise clsm.InputError(_("Choose the segmentation or the label map to correct."))
    grid, cine = VoxelGrid.ofVolume(volume), Cine.showing(volume) if allFrames else None
    contents: list[slicer.vtkMRMLNode | None] = [node]
    if cine and cine.holds(node):
        contents, frame = cine.frames(node), None
    elif cine:
        count = len(cine.indexValues)
        frame = frame if frame in range(count) else cine.currentFrame
        contents = [node if number == frame else None for number in range(count)]
    stamp = (stampOf(node, volume, grid, cine if cine and cine.holds(node) else None), len(contents), frame)
    if known and known.stamp == stamp:
        return known
    notes: tuple[str, ...] = ()
    if isSegmentation(node):
        listed = {each.identifier: each for content in (*contents, node) if content for each in listStrokes(content)}
        segments = [each for each in listed.values() if only is None or each.identifier in only]
    else:
        segments, contents, notes = _fromVolume(node, contents)
    try:
        start = _fromLayers(node, contents, segments, volume, stamp)
    except _Overlap:
        segments = [each for each in segments if each.identifier not in hiddenSegments(node)]
        start = _fromLayers(node, contents, segments, volume, stamp)
        notes = (_("Segments overlap, so the hidden ones stay as they are."),)
    return replace(start, labels=start.labels if cine else start.labels[0], notes=(*start.notes, *notes))


def heartParts(segments: Sequence[Stroke]) -> dict[int, int]:
    """The value of the segment that is each part of the heart, by their names and terminology."""
    roles = reversed(assign_roles(segments))
    return {HEART_LABELS[each.role]: each.value for each in roles if each.role in HEART_LABELS}


def isImage(node: slicer.vtkMRMLNode | None) -> bool:
    """Whether it is a volume to segment. Slicer loads most masks as plain volumes, so the voxels decide."""
    if node is None or node.GetClassName() != "vtkMRMLScalarVolumeNode" or node.GetHideFromEditors():
        return False
    voxels = _scalarsOf(node)
    if voxels is None or _isGrey(voxels):
        return voxels is not None
    return voxels.min() != 0 or (voxels.dtype.kind == "f" and voxels.max() > _MANY_VALUES)


def _scalarsOf(volume: slicer.vtkMRMLNode) -> np.ndarray | None:
    try:
        VoxelGrid.ofVolume(volume)
    except clsm.InputError:
        return None
    return voxelsOf(volume.GetImageData())


def leaveOutImages(
    selector: slicer.qMRMLNodeComboBox, others: Sequence[slicer.vtkMRMLNode | None], keep: Sequence[object] = ()
) -> None:
    """Let a selector of labels offer neither the images in the scene nor `others`."""
    volumes = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
    for node in volumes:
        stamp = node.GetImageData().GetMTime() if node.GetImageData() else 0
        if node not in others and _areImages.get(node.GetID(), (None,))[0] != stamp:
            voxels = _scalarsOf(node)
            _areImages[node.GetID()] = stamp, voxels is None or (_isGrey(voxels) and not _isShare(voxels))
    images = [node for node in volumes if node not in others and _areImages[node.GetID()][1]]
    hidden = sorted(node.GetID() for node in (*others, *images) if node and node not in keep)
    if sorted(selector.sortFilterProxyModel().hiddenNodeIDs) != hidden:
        selector.sortFilterProxyModel().hiddenNodeIDs = hidden


def showImageUnder(start: slicer.vtkMRMLNode, volume: slicer.vtkMRMLNode) -> None:
    """A start that is a volume would cover the image, and the preview shows it anyway."""
    for view in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
        if view.GetBackgroundVolumeID() == start.GetID():
            view.SetBackgroundVolumeID(volume.GetID())
        if view.GetLabelVolumeID() == start.GetID():
            view.SetLabelVolumeID(None)


def stampOf(node: slicer.vtkMRMLNode, volume: slicer.vtkMRMLNode, grid: VoxelGrid, cine: Cine | None) -> tuple:
    """Changes whenever the node's labels on the volume do: those on show, or with a `cine` those of any frame."""
    placed = (each.GetParentTransformNode() for each in (node, volume))
    transforms = [(each.GetID(), each.GetTransformToWorldMTime()) if each else None for each in placed]
    contents = [_contentStamp(each) if each else None for each in (cine.frames(node) if cine else [node])]
    return node.GetID(), contents, sorted(hiddenSegments(node)), transforms, grid.shape, grid.matrix.tobytes()


def _contentStamp(node: slicer.vtkMRMLNode) -> tuple:
    if isSegmentation(node):
        source = node.GetSegmentation().GetSourceRepresentationName() or LABELMAP
        data = [each.GetRepresentation(source) for each in segmentsOf(node).values()]
        content: object = [(each.identifier, each.value, each.structure) for each in listStrokes(node)]
    else:
        data, content = [node.GetImageData()], VoxelGrid.ofVolume(node).matrix.tobytes()
    return content, [each.GetMTime() if each else 0 for each in data]


def _fromVolume(
    node: slicer.vtkMRMLNode, contents: list[slicer.vtkMRMLNode | None]
) -> tuple[list[Stroke], list[slicer.vtkMRMLNode | None], tuple[str, ...]]:
    """The segments of a label map or a probability map, a label map for each of `contents`, and notes."""
    voxels = voxelsOf(node.GetImageData())
    if not _isShare(voxels) or np.isin(voxels, (0, 1)).all():
        if _isGrey(voxels):
            raise clsm.InputError(
                _("'{name}' looks like an image. Choose a label map, or a probability map from 0 to 1.").format(
                    name=node.GetName()
                )
            )
        values = {each.value: each for content in contents if content for each in listStrokes(content)}
        return [_described(values[value], node) for value in sorted(values)], contents, ()
    segments = [Stroke(Structure(node.GetName(), contrast_colour(1)), 1, "1", named=False)]
    return segments, [each and _cut(each) for each in contents], (_("The probability map is cut at 0.5."),)


def _cut(shares: slicer.vtkMRMLNode) -> slicer.vtkMRMLLabelMapVolumeNode:
    mask = slicer.vtkMRMLLabelMapVolumeNode()
    mask.CopyOrientation(shares)
    slicer.util.updateVolumeFromArray(mask, (voxelsOf(shares.GetImageData()) >= 0.5).astype(np.uint8))
    return mask


def _isShare(voxels: np.ndarray) -> bool:
    return voxels.dtype.kind == "f" and voxels.min() >= -_ROUNDING and voxels.max() <= 1 + _ROUNDING


def _isGrey(voxels: np.ndarray) -> bool:
    """An image has many values, and unlike labels they differ from one voxel to the next."""
    rows = voxels.reshape(-1, voxels.shape[-1])
    rows = rows[:: len(rows) // 1000 + 1]
    inner = (rows[:, 1:] != 0) & (rows[:, 1:] < rows.max())
    return len(np.unique(rows)) > _MANY_VALUES and (rows[:, 1:] == rows[:, :-1])[inner].mean() < 0.3


def _described(label: Stroke, node: slicer.vtkMRMLNode) -> Stroke:
    """A value has the colour that the user sees, and a name and terminology if the colour table is the user's own."""
    display = node.GetDisplayNode() if node.IsA("vtkMRMLLabelMapVolumeNode") else None
    table = display.GetColorNode() if display else None
    if table is None or label.value >= table.GetNumberOfColors():
        return label
    colour = [0.0] * 4
    table.GetColor(label.value, colour)
    structure = replace(label.structure, colour=(colour[0], colour[1], colour[2]))
    if table.GetSingletonTag() or not table.GetColorDefined(label.value):
        return replace(label, structure=structure)
    terminology = table.GetTerminologyAsString(label.value)
    if any(terminology.replace("^", "").split("~")[2:3]):
        structure = replace(structure, terminology=terminology)
    return replace(label, structure=replace(structure, name=table.GetColorName(label.value)), named=True)


def _fromLayers(
    node: slicer.vtkMRMLNode,
    contents: list[slicer.vtkMRMLNode | None],
    segments: list[Stroke],
    volume: slicer.vtkMRMLNode,
    stamp: tuple,
) -> StartLabels:
    """`contents` have the voxels of each frame, and `node` their transform."""
    grid = VoxelGrid.ofVolume(volume)
    numbers = [each.value for each in segments]
    if len(set(numbers)) < len(numbers) or 0 in numbers:
        numbers = list(range(1, len(numbers) + 1))
    numberOf = dict(zip(segments, numbers, strict=True))
    names = {number: segment.name for segment, number in numberOf.items()}
    cine = np.zeros((len(contents), *grid.shape), np.min_scalar_type(max(numbers, default=0)))
    isOnGrid, isPainted, toVolume = True, False, transformBetween(node, volume)
    layers = (
        (labels, *layer)
        for labels, content in zip(cine, contents, strict=True)
        if content
        for layer in readLayers(
            content,
            [each for each in segments if not isSegmentation(content) or each.identifier in segmentsOf(content)],
        )
    )
    for labels, layer, source, values in layers:
        if not layer.any():
            continue
        layer, source = _turned(layer, source, indexTransform(source, toVolume, grid))
        transform = indexTransform(source, toVolume, grid)
        renumbered = {value: numberOf[segment] for segment, value in values.items()}
        isPainted = True
        if box := _boxOnGrid(transform, source, grid):
            table = np.zeros(max(int(layer.max()), *renumbered) + 1, labels.dtype)
            table[list(renumbered)] = list(renumbered.values())
            for old, new in zip(labels[box], layer, strict=True):  # Slice by slice, as indexing takes 8 bytes a voxel.
                _merge(old, table[new], names)
            continue
        painted = voxels_by_value(layer)
        for value, number in renumbered.items():
            found = footprint(painted.get(value, NO_VOXELS), source.shape, grid.shape, transform)
            old = labels.flat[found.covered]
            _merge(old, np.full_like(old, number), names)
            labels.flat[found.covered] = old
            isOnGrid &= _isWholeShift(transform) and not found.missed
    if isPainted and not isOnGrid and not cine.any():
        raise clsm.InputError(
            _("'{name}' lies outside the volume. Choose the volume that it was made for.").format(name=node.GetName())
        )
    notes = () if isOnGrid else (_("The segmentation lies on another grid. Its copy has the volume's grid."),)
    return StartLabels(node, cine, [replace(each, value=numberOf[each]) for each in segments], isOnGrid, notes, stamp)


def _merge(old: np.ndarray, new: np.ndarray, names: dict[int, str]) -> None:
    both = (old != 0) & (new != 0)
    if both.any():
        raise _Overlap(
            _(
                "'{a}' and '{b}' overlap, but a voxel can have only one label. Hide the one that needs no correction."
            ).format(a=names[int(old[both][0])], b=names[int(new[both][0])])
        )
    old += new


def _turned(layer: np.ndarray, source: VoxelGrid, transform: object) -> tuple[np.ndarray, VoxelGrid]:
    """A view of the layer along the volume's axes, if it has those in another order or direction.

    Slicer reverses the slices of a left-handed image as it loads it, but not those of its segmentation.
    """
    axes = np.rint(transform[:3, :3]) if isinstance(transform, np.ndarray) else np.zeros((3, 3))
    if not np.array_equal(axes @ axes.T, np.eye(3)):
        return layer, source
    isReversed = axes.sum(axis=0)[::-1] < 0
    matrix = source.part(np.where(isReversed, np.array(source.shape) - 1, 0).tolist(), source.shape).matrix
    matrix[:3, :3] = matrix[:3, :3] @ axes.T
    layer = layer[tuple(slice(None, None, -1 if each else 1) for each in isReversed)]
    layer = layer.transpose(np.abs(axes[::-1, ::-1]).argmax(axis=1))
    return layer, VoxelGrid(layer.shape, matrix)


def _isWholeShift(transform: object) -> bool:
    if not isinstance(transform, np.ndarray):
        return False
    shift = transform[:3, 3]
    return np.allclose(transform[:3, :3], np.eye(3), atol=1e-4) and np.allclose(shift, np.rint(shift), atol=0.01)


def _boxOnGrid(transform: object, source: VoxelGrid, grid: VoxelGrid) -> tuple[slice, ...] | None:
    """Where the source lies, if it is a part of the grid."""
    if not isinstance(transform, np.ndarray) or not _isWholeShift(transform):
        return None
    low = np.rint(transform[2::-1, 3]).astype(int)
    high = low + source.shape
    return tuple(map(slice, low, high)) if (low >= 0).all() and (high <= grid.shape).all() else None
