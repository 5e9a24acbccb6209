"""A checked snapshot of what the scene asks for. Whatever is wrong with the nodes is said here, before any change."""

from __future__ import annotations

import hashlib
import itertools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import slicer
from slicer.i18n import tr as _

import clsm
from clsm.structures import HEART, OUTSIDE, Structure, contrast_colour

from .Cine import Cine
from .Geometry import Grid, transformBetween, voxelsOf
from .Roles import HEART_LABELS, Role, roleFromName, roleTitles
from .Solving import Kind, Options, Problem, Target
from .Strokes import Names, Stroke, listStrokes, placeStrokes, rolesByName


@dataclass(frozen=True, eq=False)
class Job:
    """`frame` is the one that was on show, and `tracks` says that all frames are wanted.

    Two jobs with the same `fingerprint` have the same solution.
    """

    volume: slicer.vtkMRMLScalarVolumeNode
    strokesNode: slicer.vtkMRMLNode
    grid: Grid
    cine: Cine | None
    indexValues: list[str]
    frame: int
    tracks: bool
    problem: Problem
    fingerprint: bytes

    def copyImage(self) -> np.ndarray:
        if self.cine and self.tracks:
            return np.stack([voxelsOf(frame.GetImageData()) for frame in _checkedFrames(self.cine, self.volume)])
        return voxelsOf(self.volume.GetImageData()).copy()


def prepareJob(
    volume: slicer.vtkMRMLScalarVolumeNode | None,
    strokesNode: slicer.vtkMRMLNode | None,
    options: Options,
    *,
    named: Mapping[Role, Names | None] | None = None,
    tracks: bool = False,
    frame: int | None = None,
) -> Job:
    """Without `named` roles, those stored in the segments count. `frame` is where strokes without frames belong."""
    if not isinstance(volume, slicer.vtkMRMLScalarVolumeNode) or volume.GetScene() is None:
        raise clsm.InputError(_("Choose a volume to segment."))
    grid = Grid.ofVolume(volume)
    kinds = (slicer.vtkMRMLSegmentationNode, slicer.vtkMRMLScalarVolumeNode)
    if not isinstance(strokesNode, kinds) or strokesNode.GetScene() is None:
        raise clsm.InputError(_("There are no strokes. Start new ones, or choose a segmentation that holds them."))
    cine = Cine.showing(volume)
    current = cine.currentFrame if cine else 0
    nodes = _keyFrames(cine, volume, strokesNode, options, frame) if tracks else {current: strokesNode}

    listed = {number: listStrokes(node) for number, node in nodes.items()}
    known = list({stroke.identifier: stroke for strokes in listed.values() for stroke in strokes}.values())
    roles = rolesByName(known, named) if named else {stroke.identifier: stroke.role for stroke in known}
    toVolume, painted = transformBetween(strokesNode, volume), {}
    for number, strokes in listed.items():
        strokes = [replace(stroke, role=roles[stroke.identifier]) for stroke in strokes]
        used = [stroke for stroke in strokes if stroke.role is not Role.UNUSED]
        if placed := placeStrokes(used, nodes[number], toVolume, grid):
            painted[number] = placed
    if not any(stroke.role is not Role.OUTSIDE for strokes in painted.values() for stroke in strokes):
        raise clsm.InputError(_whyNothingIsInside(set(roles.values()), cine is not None and not tracks))
    problem = buildProblem(painted, grid, options, tracks)

    # A proxy's voxels are copied anew whenever its browser changes, so the stored frame tells whether they changed.
    shown = (cine.frames(volume)[current] if cine else None) or volume
    digest = hashlib.sha256(grid.matrix.tobytes())
    digest.update(repr((volume.GetID(), shown.GetImageData().GetMTime(), problem.targets, options, tracks)).encode())
    for number, strokes in painted.items():
        for stroke in strokes:
            digest.update(repr((number, stroke.identifier, stroke.role)).encode() + stroke.voxels.tobytes())
    return Job(
        volume, strokesNode, grid, cine, cine.indexValues if cine else [], current, tracks, problem, digest.digest()
    )


def _keyFrames(
    cine: Cine | None, volume: slicer.vtkMRMLNode, strokesNode: slicer.vtkMRMLNode, options: Options, frame: int | None
) -> dict[int, slicer.vtkMRMLNode]:
    if cine is None:
        raise clsm.InputError(_("The volume is not a cine. Load it as a volume sequence of two frames or more."))
    if isinstance(options.parameters, clsm.GraphCutParameters):
        raise clsm.InputError(_("Graph cuts cannot track a cine. Choose the level set."))
    count = len(_checkedFrames(cine, volume))
    if cine.holds(strokesNode):
        if frame is not None:
            raise clsm.InputError(_("These strokes have frames of their own. Leave out 'frame'."))
        stored = {number: node for number, node in enumerate(cine.frames(strokesNode)) if node}
        sequence = cine.browser.GetSequenceNode(strokesNode)
        showsItsOwnFrame = cine.currentFrame in stored or cine.browser.GetSaveChanges(sequence)
        return stored | {cine.currentFrame: strokesNode} if showsItsOwnFrame else stored
    if frame is not None and not (isinstance(frame, numbers.Integral) and 0 <= frame < count):
        raise clsm.InputError(
            _("There is no frame {frame}. Give one from 0 to {last}.").format(frame=frame, last=count - 1)
        )
    return {cine.currentFrame if frame is None else int(frame): strokesNode}


def _checkedFrames(cine: Cine, volume: slicer.vtkMRMLNode) -> list[slicer.vtkMRMLNode]:
    grid, frames = Grid.ofVolume(volume), []
    for number, frame in enumerate(cine.frames(volume)):
        if frame is None or not grid.isThatOf(frame):
            raise clsm.InputError(
                _(
                    "Frame {frame} is missing or lies on another grid. Bring all frames to one grid, for example with "
                    "the Crop Volume Sequence module."
                ).format(frame=number)
            )
        frames.append(frame)
    return frames


def _whyNothingIsInside(roles: set[Role], isOneFrame: bool) -> str:
    if roles <= {Role.UNUSED, Role.OUTSIDE}:
        return _("No segment is marked as inside. Give a role to the segments that hold your strokes.")
    if isOneFrame:
        return _("This frame has no strokes inside anything. Paint one to segment or correct this frame.")
    return _("There are no strokes inside anything yet. Paint one inside each thing to segment.")


def buildProblem(painted: dict[int, list[Stroke]], grid: Grid, options: Options, tracks: bool) -> Problem:
    strokes = list({stroke.identifier: stroke for each in painted.values() for stroke in each}.values())
    kind = _kind({stroke.role for stroke in strokes}, options, tracks)
    groups: dict[str, list[Stroke]] = {}
    for stroke in sorted(strokes, key=lambda stroke: stroke.role is Role.INITIAL):
        if stroke.role is not Role.OUTSIDE:
            role = Role.INSIDE if stroke.role is Role.INITIAL else stroke.role
            groups.setdefault(stroke.identifier if role is Role.OBJECT else role.value, []).append(stroke)
    targets = tuple(_target(number, group[0]) for number, group in enumerate(groups.values(), 1))
    outsideLabel = OUTSIDE if kind is Kind.HEART else len(targets) + 1
    labels = {
        stroke.identifier: target.label
        for target, group in zip(targets, groups.values(), strict=True)
        for stroke in group
    }

    byFrame, initial = {}, []
    for frame, onFrame in painted.items():
        initial += [stroke.voxels for stroke in onFrame if stroke.role is Role.INITIAL]
        binding = [
            (labels.get(each.identifier, outsideLabel), each) for each in onFrame if each.role is not Role.INITIAL
        ]
        _checkNoOverlap(binding, grid, frame if tracks else None)
        byFrame[frame] = {
            label: np.concatenate([stroke.voxels for other, stroke in binding if other == label])
            for label in dict(binding)
        }
    start = np.concatenate(initial) if initial else None
    return Problem(kind, targets, outsideLabel, byFrame, start, grid.spacing, options)


def _kind(roles: set[Role], options: Options, tracks: bool) -> Kind:
    kind = Kind.HEART if roles & HEART_LABELS.keys() else Kind.OBJECTS if Role.OBJECT in roles else Kind.OBJECT
    if kind is Kind.HEART and roles & {Role.INSIDE, Role.OBJECT}:
        raise clsm.InputError(
            _("Parts of the heart cannot be mixed with other objects. Mark them all as separate objects.")
        )
    if Role.INITIAL in roles and (
        kind is not Kind.OBJECT or tracks or isinstance(options.parameters, clsm.GraphCutParameters)
    ):
        raise clsm.InputError(
            _("An initial contour serves only the level set, for one object on one frame. Mark it as not used.")
        )
    return kind


def _target(number: int, stroke: Stroke) -> Target:
    """The result's segment takes after the object's first stroke."""
    if stroke.role in HEART_LABELS:
        label = HEART_LABELS[stroke.role]
        return Target(label, stroke.role.value, HEART[label], stroke.structure.colour)
    structure, meaning = stroke.structure, roleFromName(stroke.name)
    if meaning in (Role.INSIDE, Role.INITIAL) or stroke.name == roleTitles()[stroke.role]:
        structure = Structure(_("Object"), contrast_colour(number), structure.terminology)
    previewColour = structure.colour
    if meaning in HEART_LABELS:
        structure = replace(HEART[HEART_LABELS[meaning]], name=stroke.name)
    return Target(number, stroke.identifier, structure, previewColour)


def _checkNoOverlap(strokes: list[tuple[int, Stroke]], grid: Grid, frame: int | None) -> None:
    everything = [np.zeros(0, np.intp), *(stroke.voxels for label, stroke in strokes)]
    voxels, counts = np.unique(np.concatenate(everything), return_counts=True)
    shared = voxels[counts > 1]
    suspects = [(label, stroke) for label, stroke in strokes if shared.size and np.isin(shared, stroke.voxels).any()]
    for (labelA, a), (labelB, b) in itertools.combinations(suspects, 2):
        if labelA != labelB and (both := np.intersect1d(a.voxels, b.voxels)).size:
            where = tuple(int(index) for index in np.unravel_index(both[0], grid.shape)[::-1])
            message = _(
                "'{a}' and '{b}' overlap in {count} voxels, the first at IJK {where}. Erase one of them there."
            ).format(a=a.name, b=b.name, count=both.size, where=where)
            if frame is not None:
                message = _("Frame {frame}: {message}").format(frame=frame, message=message)
            raise clsm.InputError(message)
