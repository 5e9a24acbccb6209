"""Reads strokes from a node onto a volume's grid. The node is never changed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
import clsm.validation
from clsm.structures import Structure, contrast_colour

from .Geometry import Grid, readLabelmap, voxelsOf
from .Resampling import NOTHING, resample
from .Roles import Role, roleOf, tagOf

LABELMAP = "Binary labelmap"
Names = str | int | Iterable[str | int]


@dataclass(frozen=True, eq=False)
class Stroke:
    """A segment, or a value of a label map. `voxels` are flat indices into the volume, once the stroke is placed."""

    identifier: str
    value: int
    structure: Structure
    role: Role
    voxels: np.ndarray

    @property
    def name(self) -> str:
        return self.structure.name


def segmentsOf(node: slicer.vtkMRMLSegmentationNode) -> dict[str, slicer.vtkSegment]:
    segmentation = node.GetSegmentation()
    return {segmentID: segmentation.GetSegment(segmentID) for segmentID in segmentation.GetSegmentIDs()}


def listStrokes(node: slicer.vtkMRMLNode) -> list[Stroke]:
    """The segments of a segmentation or the values of a label map, hidden or not, without their voxels."""
    if node.IsA("vtkMRMLSegmentationNode"):
        return [
            Stroke(segmentID, segment.GetLabelValue(), _structureOf(segment), roleOf(segment), NOTHING)
            for segmentID, segment in segmentsOf(node).items()
        ]
    shape = Grid.ofVolume(node).shape
    labels = clsm.validation.as_strokes(voxelsOf(node.GetImageData()), shape, node.GetName())
    return [
        Stroke(str(value), value, Structure(f"Label {value}", contrast_colour(value)), Role.UNUSED, NOTHING)
        for value in np.unique(labels[labels != 0]).tolist()
    ]


def _structureOf(segment: slicer.vtkSegment) -> Structure:
    structure = Structure(segment.GetName() or "", segment.GetColor())
    terminology = tagOf(segment, segment.GetTerminologyEntryTagName())
    return replace(structure, terminology=terminology) if terminology else structure


def rolesByName(strokes: list[Stroke], named: Mapping[Role, Names | None]) -> dict[str, Role]:
    """The role of each stroke's identifier. Unless some are named as outside, all that are not named are outside."""
    roles: dict[str, Role] = {}
    for role, names in named.items():
        for name in _asList(names):
            stroke = _find(strokes, name)
            if roles.setdefault(stroke.identifier, role) is not role:
                raise clsm.InputError(_("'{name}' is given two roles. Name it once.").format(name=stroke.name))
    for stroke in strokes:
        isOutside = named.get(Role.OUTSIDE) is None and stroke.role is not Role.INITIAL
        roles.setdefault(stroke.identifier, Role.OUTSIDE if isOutside else Role.UNUSED)
    return roles


def _asList(names: Names | None) -> list[str | int]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _find(strokes: list[Stroke], name: str | int) -> Stroke:
    matches = [stroke for stroke in strokes if name in (stroke.name, stroke.value)]
    if len(matches) != 1:
        matches = [stroke for stroke in strokes if stroke.identifier == name] or matches
    if not matches:
        raise clsm.InputError(
            _("The strokes have no segment '{name}'. Choose from: {names}.").format(
                name=name, names=", ".join(f"'{stroke.name}'" for stroke in strokes)
            )
        )
    if len(matches) > 1:
        raise clsm.InputError(
            _("Several segments are '{name}'. Rename them, or give the ID of one: {identifiers}.").format(
                name=name, identifiers=", ".join(f"'{stroke.identifier}'" for stroke in matches)
            )
        )
    return matches[0]


def placeStrokes(
    strokes: list[Stroke], node: slicer.vtkMRMLNode, toVolume: vtk.vtkAbstractTransform, grid: Grid
) -> list[Stroke]:
    """Those of `strokes` that are painted, with their voxels on `grid`.

    A voxel belongs to the stroke that covers its centre. A thin stroke on a finer grid may cover no centre, so it also
    takes the voxels that it touches, where no other stroke does.
    """
    placed, touched = [], []
    for stroke in strokes:
        mask, source = _readMask(node, stroke)
        if not mask.any():
            continue
        covered, near = resample(mask, source, toVolume, grid)
        if not covered.size and not near.size:
            raise clsm.InputError(
                _("The strokes '{name}' lie outside the volume. Choose the volume that they were painted on.").format(
                    name=stroke.name
                )
            )
        placed.append(replace(stroke, voxels=covered))
        touched.append(near)
    return list(_addTouched(placed, touched))


def _readMask(node: slicer.vtkMRMLNode, stroke: Stroke) -> tuple[np.ndarray, Grid]:
    if not node.IsA("vtkMRMLSegmentationNode"):
        return voxelsOf(node.GetImageData()) == stroke.value, Grid.ofVolume(node)
    segmentation = node.GetSegmentation()
    segment = segmentation.GetSegment(stroke.identifier)
    if segment.GetRepresentation(LABELMAP) is None:  # It exists only as a surface: convert a copy.
        copy = slicer.vtkSegmentation()
        copy.SetSourceRepresentationName(segmentation.GetSourceRepresentationName())
        copy.CopyConversionParameters(segmentation)
        copy.CopySegmentFromSegmentation(segmentation, stroke.identifier)
        if not copy.CreateRepresentation(LABELMAP):
            raise clsm.InputError(
                _("'{name}' cannot be turned into voxels. Paint it again, or mark it as not used.").format(
                    name=stroke.name
                )
            )
        segment = copy.GetNthSegment(0)
    labels, grid = readLabelmap(segment.GetRepresentation(LABELMAP))
    return labels == segment.GetLabelValue(), grid


def _addTouched(strokes: list[Stroke], touched: list[np.ndarray]) -> Iterator[Stroke]:
    for stroke, near in zip(strokes, touched, strict=True):
        if not near.size:
            yield stroke
            continue
        for other, otherNear in zip(strokes, touched, strict=True):
            if other is not stroke and _compete(stroke.role, other.role):
                near = near[~np.isin(near, np.concatenate([other.voxels, otherNear]))]
        yield replace(stroke, voxels=np.union1d(stroke.voxels, near))


def _compete(a: Role, b: Role) -> bool:
    return Role.INITIAL not in (a, b) and (a is not b or a is Role.OBJECT)
