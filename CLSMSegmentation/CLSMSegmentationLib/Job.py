"""A checked snapshot of what the scene asks for. Whatever is wrong with the nodes is said here, before any change."""

from __future__ import annotations

import functools
import hashlib
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import slicer
from slicer.i18n import tr as _

import clsm
from clsm.strokes import (
    HEART_LABELS,
    Names,
    Options,
    Plan,
    Role,
    Solution,
    Stroke,
    assign_roles,
    make_plan,
    plan_refinement,
    role_from_name,
    solve,
)
from clsm.structures import HEART, Structure, contrast_colour

from .Cine import Cine
from .Geometry import VoxelGrid, transformBetween, voxelsOf
from .Roles import roleTitles
from .Start import START_REFERENCE, StartLabels, heartParts
from .Strokes import listStrokes, placeStrokes

_SAME_FOR_DRAFT = ("imageStamp", "targets", "options", "tracks")


@dataclass(frozen=True)
class Target:
    """One segment of the result.

    Attributes:
        key: Finds it again when the output is updated.
        origin: The ID of the existing segment that it continues, if any.
    """

    label: int
    key: str
    structure: Structure
    origin: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """Two jobs with the same `fingerprint` have the same solution.

    Attributes:
        gridNode: The node in whose frame `grid` lies.
        imageStamp: Changes whenever `copyImage` would give something else.
        start: What the strokes correct. A `guide` instead has a heart on some frames, which leads the others.
        frame: The frame that was on show, while `tracks` says that all frames are wanted.
        mends: The labels that a draft starts from.
    """

    growsInPlace: ClassVar[bool] = False
    """Whether the result is written over its strokes, and so must fit the very last of them."""

    volume: slicer.vtkMRMLScalarVolumeNode
    strokesNode: slicer.vtkMRMLNode | None
    gridNode: slicer.vtkMRMLNode
    grid: VoxelGrid
    imageStamp: tuple
    plan: Plan
    targets: tuple[Target, ...]
    options: Options
    start: StartLabels | None = None
    guide: StartLabels | None = None
    cine: Cine | None = None
    indexValues: tuple[str, ...] = ()
    frame: int = 0
    tracks: bool = False
    isDraft: bool = False
    mends: np.ndarray | None = None

    @functools.cached_property
    def fingerprint(self) -> bytes:
        start = self.start or self.guide
        inputs = self.digest, self.imageStamp, self.targets, self.plan.notes, start.stamp if start else None
        digest = hashlib.sha256(self.grid.matrix.tobytes() + repr(inputs).encode())
        for stroke in (*self.plan.labels, *self.plan.initial):
            digest.update(stroke.voxels.tobytes())
        return digest.digest()

    @functools.cached_property
    def digest(self) -> str:
        """Of the options and the strokes alone. It survives saving, although Slicer may then reverse the slices."""
        described: list[object] = [self.options, self.plan.find, self.tracks or self.frame]
        for stroke in (*self.plan.labels, *self.plan.initial):
            k, j, i = np.unravel_index(stroke.voxels, self.grid.shape)
            sums = [int(each.sum()) for each in (np.abs(2 * k + 1 - self.grid.shape[0]), j, i)]
            described.append((stroke.frame, stroke.identifier, stroke.role, len(k), sums))
        return hashlib.sha256(repr(described).encode()).hexdigest()

    @property
    def original(self) -> slicer.vtkMRMLNode | None:
        """The node of the start or the guide."""
        start = self.start or self.guide
        return start.node if start else None

    def draft(self, earlier: tuple[Job, Solution] | None) -> Job | None:
        """A quick job for the frame on show, where the network or the whole beat would keep the user waiting.

        It is the only painted frame from its own strokes, or else the `earlier` outline mended by the strokes.
        """
        frame = self.frame if self.tracks else 0
        if self.start or self.growsInPlace or frame not in self.plan.frames or not (self.tracks or self.plan.find):
            return None
        draft = replace(self, tracks=False, isDraft=True, plan=self.plan.on_frame(frame))
        if not (self.guide or self.plan.find) and self.plan.frames == [frame]:
            return draft
        if earlier and all(getattr(earlier[0], name) == getattr(self, name) for name in _SAME_FOR_DRAFT):
            return replace(draft, mends=earlier[1].labels[frame] if self.tracks else earlier[1].labels)
        return None

    @property
    def problem(self) -> Job:
        """What the functions of `Solving` take."""
        return self

    def copyImage(self) -> np.ndarray:
        if self.cine and self.tracks:
            return voxelsOfFrames(self.cine, self.volume)
        return voxelsOf(self.volume.GetImageData()).copy()

    def solver(self, image: np.ndarray) -> Callable[..., Solution]:
        """Takes `progress`, `cancel` and `cache`. It holds no node, so it may run in a worker thread."""
        start = self.start.labels if self.start else self.mends
        return functools.partial(solve, image, self.plan, self.grid.spacing, self.options, start=start)

    def whatWasLost(self) -> str:
        """Why the result no longer has a place in the scene, if so."""
        if self.volume.GetScene() is None:
            return _("The volume was deleted, so the run was dropped.")
        if self.original and self.original.GetScene() is None:
            return _("The segmentation to correct was deleted, so the run was dropped.")
        if not self.grid.isThatOf(self.volume):
            return _("The volume's grid changed, so the run was dropped.")
        if Cine.showing(self.volume) != self.cine or (self.cine and tuple(self.cine.indexValues) != self.indexValues):
            return _("The cine's frames changed, so the run was dropped.")
        return ""


def canTrackFrom(start: StartLabels) -> bool:
    """Whether it is a heart that some frames of a cine have, and others lack."""
    labelled = start.labels.any(axis=(1, 2, 3)) if start.labels.ndim == 4 else np.zeros(1, bool)
    return bool(labelled.any() and not labelled.all()) and len(heartParts(start.segments)) == len(start.segments)


def checkVolume(volume: slicer.vtkMRMLNode | None) -> VoxelGrid:
    if not isinstance(volume, slicer.vtkMRMLScalarVolumeNode) or volume.GetScene() is None:
        raise clsm.InputError(_("Choose a volume to segment."))
    return VoxelGrid.ofVolume(volume)


def prepareJob(
    volume: slicer.vtkMRMLScalarVolumeNode,
    strokesNode: slicer.vtkMRMLNode | None,
    options: Options,
    *,
    named: Mapping[Role, Names | None] | None = None,
    start: StartLabels | None = None,
    pairs: Mapping[str | int, str | int] | None = None,
    tracks: bool = False,
    frame: int | None = None,
    find: bool = False,
) -> Job:
    """Without `named` roles, those stored in the segments count. `frame` is where strokes without frames belong."""
    grid = checkVolume(volume)
    kinds = (slicer.vtkMRMLSegmentationNode, slicer.vtkMRMLScalarVolumeNode)
    needsNone = (start or find) and strokesNode is None
    if not needsNone and (not isinstance(strokesNode, kinds) or strokesNode.GetScene() is None):
        raise clsm.InputError(
            _("There are no strokes. Press Find heart, start new ones, or choose a segmentation that holds them.")
        )
    if start and start.node is strokesNode:
        raise clsm.InputError(_("The strokes are the segmentation to correct. Paint them in another segmentation."))
    cine = Cine.showing(volume)
    current = cine.currentFrame if cine else 0
    nodes = _keyFrames(cine, volume, strokesNode, frame) if tracks else {0: strokesNode}
    strokes = _readStrokes(nodes, strokesNode, volume, grid, named, start) if strokesNode else []
    guide = None
    if start and canTrackFrom(start):
        guide, start = start, None
        plan = _guidedPlan(strokes, guide, find)
    elif start:
        labels = start.labels.max(axis=0) if tracks else start.labels
        plan = plan_refinement(strokes, start.segments, labels, pairs=pairs)
        plan = replace(plan, notes=(*start.notes, *plan.notes))
    else:
        isLasso = not tracks and {each.role for each in strokes if each.is_painted} == {Role.OUTSIDE}
        if not find and not (isLasso and any(each.role in (Role.INSIDE, Role.OBJECT) for each in strokes)):
            _checkSomethingIsInside(strokes, isOneFrame=cine is not None and not tracks)
        plan = make_plan(strokes, grid.shape, heart=True if HEART_LABELS.keys() & (named or {}) else None, find=find)
    options.check(plan, cine=tracks and not start, refines=start is not None)

    # A proxy's voxels are copied anew whenever its browser changes, so the stored frames tell whether they changed.
    stored = cine.frames(volume) if cine else [volume]
    times = [(each or volume).GetImageData().GetMTime() for each in (stored if tracks else [stored[current]])]
    return Job(
        volume=volume,
        strokesNode=strokesNode,
        gridNode=volume,
        grid=grid,
        imageStamp=(volume.GetID(), *times),
        plan=plan,
        targets=_correctedTargets(plan, start) if start else _newTargets(plan, strokes),
        options=options,
        start=start,
        guide=guide,
        cine=cine,
        indexValues=tuple(cine.indexValues) if cine else (),
        frame=current,
        tracks=tracks,
    )


def _guidedPlan(strokes: list[Stroke], guide: StartLabels, find: bool) -> Plan:
    """Strokes that were made to correct the guide take the part of the heart from their names."""
    toHeart = np.zeros(int(guide.labels.max()) + 1, np.uint8)
    for part, value in heartParts(guide.segments).items():
        toHeart[value : value + 1] = part
    masks = {t: toHeart[labels] for t, labels in enumerate(guide.labels) if labels.any()}
    strokes = assign_roles([replace(each, tag="") if each.role is Role.OBJECT else each for each in strokes])
    plan = make_plan(strokes, guide.labels.shape[1:], find=find, masks=masks)
    return replace(plan, notes=(*guide.notes, *plan.notes))


def withRoles(strokes: list[Stroke], corrects: bool, named: Mapping[Role, Names | None] | None = None) -> list[Stroke]:
    return assign_roles(strokes, named, unknown=Role.OBJECT if corrects else None, only_named=not corrects)


def _readStrokes(
    nodes: dict[int, slicer.vtkMRMLNode],
    shown: slicer.vtkMRMLNode,
    volume: slicer.vtkMRMLNode,
    grid: VoxelGrid,
    named: Mapping[Role, Names | None] | None,
    start: StartLabels | None,
) -> list[Stroke]:
    """A segment has one name and one role on all frames: those that it has on the frame on show."""
    listed = {frame: listStrokes(node) for frame, node in nodes.items()}
    known = {
        each.identifier: each for frame in sorted(nodes, key=lambda n: nodes[n] is shown) for each in listed[frame]
    }
    if start and shown.GetNodeReference(START_REFERENCE) is start.node:  # Its segments may have been renamed since.
        for segment in start.segments:
            if segment.identifier in known:
                known[segment.identifier] = replace(known[segment.identifier], structure=segment.structure)
    known = {each.identifier: each for each in withRoles(list(known.values()), start is not None, named)}
    toVolume, strokes = transformBetween(shown, volume), []
    for frame, onFrame in listed.items():
        described = [replace(known[each.identifier], frame=frame) for each in onFrame]
        strokes += placeStrokes(described, nodes[frame], toVolume, grid)
    return strokes


def _keyFrames(
    cine: Cine | None, volume: slicer.vtkMRMLNode, strokesNode: slicer.vtkMRMLNode | None, frame: int | None
) -> dict[int, slicer.vtkMRMLNode]:
    if cine is None:
        raise clsm.InputError(_("The volume is not a cine. Open a 4D file as a cine, or load a volume sequence."))
    count = len(checkedFrames(cine, volume))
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


def voxelsOfFrames(cine: Cine, volume: slicer.vtkMRMLNode) -> np.ndarray:
    return np.stack([voxelsOf(frame.GetImageData()) for frame in checkedFrames(cine, volume)])


def checkedFrames(cine: Cine, volume: slicer.vtkMRMLNode) -> list[slicer.vtkMRMLNode]:
    grid, frames = VoxelGrid.ofVolume(volume), []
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


def _checkSomethingIsInside(strokes: list[Stroke], isOneFrame: bool) -> None:
    """This is the panel's first advice to a new user, so it names the next step there."""
    inside = [stroke for stroke in strokes if stroke.role not in (Role.UNUSED, Role.OUTSIDE)]
    if not inside:
        raise clsm.InputError(_("No segment is marked as inside. Give a role to the segments that hold your strokes."))
    if not any(stroke.is_painted for stroke in inside):
        raise clsm.InputError(
            _("This frame has no strokes inside anything. Paint one to segment or correct this frame.")
            if isOneFrame
            else _("There are no strokes inside anything yet. Paint one inside each thing to segment.")
        )


def _newTargets(plan: Plan, strokes: list[Stroke]) -> tuple[Target, ...]:
    """Each takes after its first stroke and has its colour, as Slicer's colours for the heart are three browns."""
    if plan.heart:
        colours = {each.role: each.structure.colour for each in reversed(strokes)}
        roles = dict.fromkeys([*(each.role for each in strokes if each.role in HEART_LABELS), *HEART_LABELS])
        return tuple(
            Target(label, role.value, replace(HEART[label], colour=colours.get(role, contrast_colour(label))))
            for role in roles
            if (label := HEART_LABELS[role]) in plan.objects
        )
    targets = []
    for label in dict.fromkeys([*plan.labels.values(), *plan.objects]):
        if label == plan.outside:
            continue
        waiting = [each for each in strokes if each.role in (Role.INSIDE, Role.OBJECT)]  # A lasso paints none of them.
        stroke = [*plan.strokes_of(label), *plan.initial, *waiting][0]
        structure, meaning = stroke.structure, role_from_name(stroke.name)
        if meaning in HEART_LABELS:
            structure = replace(structure, terminology=HEART[HEART_LABELS[meaning]].terminology)
        elif meaning in (Role.INSIDE, Role.INITIAL) or stroke.name == roleTitles()[stroke.role]:
            structure = Structure(_("Object"), contrast_colour(label), structure.terminology)
        targets.append(Target(label, stroke.identifier, structure))
    return tuple(targets)


def _correctedTargets(plan: Plan, start: StartLabels) -> tuple[Target, ...]:
    origins = {segment.value: segment.identifier for segment in start.segments}
    return tuple(
        Target(
            label,
            origins.get(label) or f"new {plan.strokes_of(label)[0].identifier}",
            structure,
            origins.get(label, ""),
        )
        for label, structure in plan.objects.items()
    )
