"""What the panel's controller reads from the settings, and where it writes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import slicer
import vtk
from slicer.i18n import tr as _

import clsm
from clsm.strokes import Solution

from .Cine import Cine
from .Controller import SEGMENTATION_EVENTS, START_EVENTS, VOLUME_EVENTS, Updates
from .Job import Job, canTrackFrom, checkVolume, prepareJob
from .Logic import CLSMSegmentationLogic
from .Measures import Report
from .Notes import notesOf
from .Results import STROKES_REFERENCE, checkOutput
from .Settings import GRAPH_CUT
from .Start import StartLabels, readStart
from .Surfaces import surfacesOf
from .Workspace import finds


class PanelInputs:
    listsFlags = True

    def __init__(self, logic: CLSMSegmentationLogic) -> None:
        self._logic = logic
        self._start: StartLabels | None = None

    @property
    def updates(self) -> Updates:
        return Updates.ALWAYS if self._logic.settings.livePreview else Updates.NEVER

    @property
    def output(self) -> slicer.vtkMRMLSegmentationNode | None:
        return self._logic.settings.output

    def watched(self) -> Iterable[tuple[vtk.vtkObject | None, Sequence[int]]]:
        settings = self._logic.settings
        return [
            (settings.node, (vtk.vtkCommand.ModifiedEvent,)),
            (settings.volume, VOLUME_EVENTS),
            (settings.strokes, SEGMENTATION_EVENTS),
            (settings.start, START_EVENTS),
        ]

    def whyEnded(self) -> str:
        return ""

    def forget(self) -> None:
        self._start = None

    def prepare(self) -> Job:
        """In a cine, the job is the whole beat, so that a stroke on one frame never stands for all of them."""
        settings, known = self._logic.settings, self._start
        volume, strokes, self._start = settings.volume, settings.strokes, None
        checkVolume(volume)
        cine = Cine.showing(volume)
        tracks = cine is not None and settings.allFrames
        if settings.start:
            frame = notesOf(strokes).get("startFrame")
            self._start = readStart(settings.start, volume, known, allFrames=tracks, frame=frame)
            if cine and tracks and not (cine.holds(settings.start) or canTrackFrom(self._start)):
                tracks, self._start = False, readStart(settings.start, volume)
        if tracks and settings.method == GRAPH_CUT and not settings.start:
            raise clsm.InputError(_("Graph cuts cannot track a cine. Choose the level set, or turn All frames off."))
        return prepareJob(volume, strokes, settings.options, start=self._start, tracks=tracks, find=finds(strokes))

    def isWritten(self, job: Job) -> bool:
        """Earlier releases noted no digest. Their results stay on show until the strokes change."""
        output = self.output
        if output is None or output.GetNodeReference(STROKES_REFERENCE) is not job.strokesNode:
            return False
        return notesOf(output).get("job", job.digest) == job.digest

    def whyNotApply(self, job: Job) -> str:
        try:
            checkOutput(self.output, job)
        except clsm.InputError as error:
            return str(error)
        return ""

    def write(self, job: Job, solution: Solution, report: Report | None) -> str:
        settings = self._logic.settings
        isStillChosen = settings.volume is job.volume and settings.strokes is job.strokesNode
        output = self._logic.store(job, solution, settings.output if isStillChosen else None, report)
        if surfacesOf(solution) and output is not settings.output and slicer.app.layoutManager():
            slicer.util.resetThreeDViews()
        if job.original and job.original is not output:
            job.original.SetDisplayVisibility(False)  # It would hide the correction.
        output.SetDisplayVisibility(isStillChosen)
        if isStillChosen:
            settings.output = output
        return _("Written to '{name}'.").format(name=output.GetName())
