"""What the effect's controller reads from a Segment Editor, and where it writes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import slicer
import vtk
from slicer.i18n import tr as _

from clsm.strokes import HEART_LABELS, Role, Solution
from CLSMSegmentationLib.Controller import SEGMENTATION_EVENTS, START_EVENTS, VOLUME_EVENTS, Updates
from CLSMSegmentationLib.Job import Job, prepareJob
from CLSMSegmentationLib.Logic import CLSMSegmentationLogic
from CLSMSegmentationLib.Measures import Report
from CLSMSegmentationLib.Results import checkOutput
from CLSMSegmentationLib.Start import START_REFERENCE, StartLabels, readStart
from CLSMSegmentationLib.Strokes import hiddenSegments
from CLSMSegmentationLib.Surfaces import SURFACE

from .EditorJob import EditorJob, Effect, candidates, readJob, stateOf
from .Growing import writeGrowth
from .Settings import EffectSettings

_COPY_REFERENCE = "CLSM.Corrected"
_OF_HEART = (*HEART_LABELS, Role.OUTSIDE)


class EditorInputs:
    """The editor's segments grow in place, unless they are strokes that correct another segmentation.

    Attributes:
        leftOut: The segments that were hidden at Initialize. All others take part, even if added later.
        finds: Whether the network finds the heart, until Apply or Cancel.
        overwritesStart: Whether a correction goes into the original, and not into a copy. It is not saved.
    """

    listsFlags = False

    def __init__(self, effect: Effect) -> None:
        self._effect, self._settings = effect, EffectSettings(effect)
        self._node: slicer.vtkMRMLSegmentationNode | None = None
        self._known: tuple[tuple, EditorJob] | None = None
        self._start: StartLabels | None = None
        self._corrects = False
        self.leftOut: frozenset[str] = frozenset()
        self.finds = self.shows3D = self.overwritesStart = False

    @property
    def updates(self) -> Updates:
        return Updates.ALWAYS if self._settings.autoUpdate else Updates.ON_REQUEST

    @property
    def segmentation(self) -> slicer.vtkMRMLSegmentationNode | None:
        editorNode = self._effect.parameterSetNode()
        return editorNode.GetSegmentationNode() if editorNode else None

    @property
    def start(self) -> slicer.vtkMRMLNode | None:
        return self.segmentation.GetNodeReference(START_REFERENCE) if self.segmentation else None

    @property
    def output(self) -> slicer.vtkMRMLSegmentationNode | None:
        if self.segmentation is None or self.start is None:
            return None
        return self.start if self.overwritesStart else self.segmentation.GetNodeReference(_COPY_REFERENCE)

    def begin(self, finds: bool = False) -> None:
        """Take the editor's segmentation, as Initialize does."""
        self._known = None
        self._node, self._corrects = self.segmentation, self.start is not None
        self.leftOut = frozenset() if self._corrects else hiddenSegments(self._node)
        self.finds = finds
        if finds:  # Other organs take no part.
            others = (each for each in candidates(self._effect.parameterSetNode(), ()) if each.role not in _OF_HEART)
            self.leftOut = frozenset(each.identifier for each in others)
        self.shows3D = self._node is not None and self._node.GetSegmentation().ContainsRepresentation(SURFACE)

    def forget(self) -> None:
        self._node = self._known = self._start = None
        self.finds = False

    def watched(self) -> Iterable[tuple[vtk.vtkObject | None, Sequence[int]]]:
        editorNode = self._effect.parameterSetNode()
        return [
            (editorNode, (vtk.vtkCommand.ModifiedEvent, editorNode.EffectParameterModified)),
            (editorNode.GetSourceVolumeNode(), VOLUME_EVENTS),
            (self._node, SEGMENTATION_EVENTS),
            (self.start, START_EVENTS),
        ]

    def whyEnded(self) -> str:
        if self._node is None:
            return _("Choose a segmentation and a source volume.")
        if self.segmentation is not self._node:
            return _("Cancelled, as the segmentation was deleted or another was chosen.")
        if self._effect.parameterSetNode().GetSourceVolumeNode() is None:
            return _("Cancelled, as there is no source volume.")
        if self._corrects and self.start is None:
            return _("Cancelled, as the segmentation to correct was deleted.")
        return ""

    def prepare(self) -> Job:
        options = self._settings.options
        if self._corrects:
            volume = self._effect.parameterSetNode().GetSourceVolumeNode()
            self._start = readStart(self.start, volume, self._start)
            job = prepareJob(volume, self._node, options, start=self._start)
            checkOutput(self.output, job)
            return job
        if not self._known or self._known[0] != (stateOf(self._effect, self.leftOut), options):
            earlier = self._known[1] if self._known else None
            growth = readJob(self._effect, self.leftOut, options, self.finds, earlier)
            # The editor may have given the segmentation its grid just now.
            self._known = (stateOf(self._effect, self.leftOut), options), growth
        return self._known[1]

    def isWritten(self, job: Job) -> bool:
        return False

    def write(self, job: Job, solution: Solution, report: Report | None) -> str:
        if isinstance(job, EditorJob):
            # Not WaitCursor, which handles events: the second click of a double click would write a second time.
            with slicer.util.tryWithErrorDisplay(show=False, waitCursor=True):
                writeGrowth(job, solution, self._effect, self.shows3D)
            return solution.credit
        output = CLSMSegmentationLogic().store(job, solution, self.output, report)
        if job.start and job.strokesNode and output is not job.start.node:
            job.strokesNode.SetNodeReferenceID(_COPY_REFERENCE, output.GetID())
            job.start.node.SetDisplayVisibility(False)  # It would hide the correction.
        if self.shows3D:
            output.CreateClosedSurfaceRepresentation()
        return _("Written to '{name}'.").format(name=output.GetName())
