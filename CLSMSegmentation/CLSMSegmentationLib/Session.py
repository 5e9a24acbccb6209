"""Follows the scene while the panel is open: keeps the preview up to date, and runs Apply in the background."""

from __future__ import annotations

import enum
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future

import qt
import slicer
import vtk
from slicer.i18n import tr as _

import clsm

from .Background import Runner
from .Cine import Cine
from .Job import Job, prepareJob
from .Logic import CLSMSegmentationLogic
from .Results import Preview, checkOutput
from .Solving import Solution, solve, withSurfaces

_SETTLE_MS = 40  # One stroke sends several events.

VOLUME_EVENTS = (
    vtk.vtkCommand.ModifiedEvent,
    slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
)
STROKE_EVENTS = (
    vtk.vtkCommand.ModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
    slicer.vtkMRMLSegmentationNode.SegmentationChangedEvent,  # Another frame.
    slicer.vtkSegmentation.SourceRepresentationModified,
    slicer.vtkSegmentation.SegmentModified,  # Undo sends nothing else.
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentsOrderModified,
)


class Activity(enum.Enum):
    IDLE = enum.auto()
    PREVIEWING = enum.auto()
    APPLYING = enum.auto()


class Session(slicer.util.VTKObservationMixin):
    """An edit supersedes a running preview. Apply works on the strokes of its click, and edits wait for it.

    Attributes:
        whyNotApply, whyNotTrack: Empty if the run can start.
        message, outcome: What the last preview and the last Apply have to say, until the next edit.
        solved: The last job that finished and its solution, while the scene still asks for that job.
    """

    def __init__(
        self, logic: CLSMSegmentationLogic, onChange: Callable[[], None], onProgress: Callable[[float], None]
    ) -> None:
        super().__init__()
        self._logic, self._onChange = logic, onChange
        self.activity = Activity.IDLE
        self.whyNotApply = self.whyNotTrack = self.message = self.outcome = ""
        self.solved: tuple[Job, Solution] | None = None
        self.preview = Preview()
        self._runner, self._cache = Runner(onProgress), clsm.Cache()
        self._running: Job | None = None
        self._handled: bytes | None = None  # The fingerprint that needs no new preview.
        self._isFollowing, self._startTime = False, 0.0
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.interval = _SETTLE_MS
        self._timer.connect("timeout()", self.refresh)

    @property
    def isSettled(self) -> bool:
        return self.activity is Activity.IDLE and not self._timer.active

    @property
    def secondsRunning(self) -> float:
        return time.monotonic() - self._startTime if self._running else 0.0

    def follow(self) -> None:
        self._isFollowing = True
        self.refresh()

    def leave(self) -> None:
        """Stop following the scene. A running Apply goes on."""
        self._isFollowing = False
        self._timer.stop()
        self.removeObservers()
        if self.activity is Activity.PREVIEWING:
            self._stop()
        if self.preview.node or not self.solved:
            self._handled = None
        self.preview.hide()

    def reset(self) -> None:
        """Leave, and forget all about this scene."""
        self._stop()
        self.leave()
        self.solved, self._handled, self._cache = None, None, clsm.Cache()
        self.message = self.outcome = ""

    def close(self) -> None:
        self.reset()
        self._runner.close()
        self._timer.disconnect("timeout()", self.refresh)

    def warmUp(self) -> None:
        """Compile or load the kernels while the user paints."""
        self._runner.prepare(clsm.warm_up)

    def refresh(self) -> None:
        """Read the scene, say what can be done, and start a preview if one is due."""
        if not self._isFollowing:
            return
        if slicer.mrmlScene.IsBatchProcessing():
            self._timer.start()
            return
        self._timer.stop()
        self._observe()
        job, self.whyNotApply = self._prepare(tracks=False)
        self.whyNotTrack = self._prepare(tracks=True)[1] if Cine.showing(self._logic.settings.volume) else ""
        if self.activity is not Activity.APPLYING:
            self._updatePreview(job)
        elif self._running and (lost := _whatWasLost(self._running)):
            self._conclude(lost)
        self._onChange()

    def apply(self, tracks: bool = False) -> None:
        """Write the current frame, or all frames of a cine, into the output."""
        job, whyNot = self._prepare(tracks)
        if job is None or whyNot:
            self.refresh()
            return
        self._logic.settings.storeDefaults()
        self.preview.hide()
        current = self._prepare(tracks=False)[0] if tracks else job
        self._handled = current.fingerprint if current else None
        self._start(job, Activity.APPLYING)
        self._onChange()

    def cancel(self) -> None:
        if self.activity is Activity.PREVIEWING:
            self.preview.hide()  # It shows strokes that have changed since.
        self._conclude(_("Cancelled."))

    def _conclude(self, outcome: str) -> None:
        """Catch up with the edits that waited, and keep `outcome` in view."""
        self._stop()
        self.refresh()
        self.outcome = outcome
        if self._isFollowing:
            self._onChange()

    def _observe(self) -> None:
        settings = self._logic.settings
        self.removeObservers()
        watched = [
            (slicer.mrmlScene, (slicer.vtkMRMLScene.NodeRemovedEvent, slicer.vtkMRMLScene.EndBatchProcessEvent)),
            (settings.node, (vtk.vtkCommand.ModifiedEvent,)),
            (settings.volume, VOLUME_EVENTS),
            (settings.strokes, STROKE_EVENTS),
        ]
        for node, events in watched:
            for event in events if node else ():
                self.addObserver(node, event, self._onSceneChanged)

    def _onSceneChanged(self, caller: vtk.vtkObject, event: str) -> None:
        if not self._timer.active:  # Not restarted, so that a playing cine cannot put it off for ever.
            self._timer.start()

    def _prepare(self, tracks: bool) -> tuple[Job | None, str]:
        """The job, if the inputs allow one, and why it cannot be applied."""
        settings, job = self._logic.settings, None
        try:
            job = prepareJob(settings.volume, settings.strokes, settings.options, tracks=tracks)
            checkOutput(settings.output, settings.strokes)
        except clsm.InputError as error:
            return job, str(error)
        return job, ""

    def _updatePreview(self, job: Job | None) -> None:
        fingerprint = job.fingerprint if job else None
        if self.solved and self.solved[0].fingerprint != fingerprint:
            self.solved = None
        if fingerprint != self._handled:
            self.message = self.outcome = ""
        if job is None or not self._logic.settings.livePreview:
            if self.preview.node or self.activity is Activity.PREVIEWING or fingerprint != self._handled:
                self._handled = None
            self._stop()
            self.preview.hide()
        elif fingerprint != self._handled:
            self._handled = fingerprint
            self._start(job, Activity.PREVIEWING)
        elif self.preview.node and self.preview.node.GetTransformNodeID() != job.volume.GetTransformNodeID():
            with self.preview.changing() as node:
                node.SetAndObserveTransformNodeID(job.volume.GetTransformNodeID())

    def _start(self, job: Job, activity: Activity) -> None:
        known = self.solved[1] if self.solved and self.solved[0].fingerprint == job.fingerprint else None
        source = known or job.copyImage()
        problem, ijkToRas, cache = job.problem, job.grid.matrix, self._cache
        wantsSurface = activity is Activity.APPLYING and not job.tracks and self._logic.settings.smoothSurface

        def work(progress: Callable[[float], None], cancel: Callable[[], bool]) -> tuple[Solution, Solution]:
            plain = source if isinstance(source, Solution) else solve(problem, source, progress, cancel, cache)
            return plain, withSurfaces(problem, plain, ijkToRas) if wantsSurface else plain

        self.activity, self._running, self._startTime = activity, job, time.monotonic()
        self.message = self.outcome = ""
        self._runner.start(work, lambda future: self._finish(job, activity, future))

    def _finish(self, job: Job, activity: Activity, future: Future) -> None:
        self._stop()
        try:
            message = _whatWasLost(job) or self._show(job, activity, *future.result())
        except clsm.InputError as error:
            self.preview.hide()
            message = str(error)
        except Exception as error:
            self.preview.hide()
            logging.exception("CLSMSegmentation failed")
            message = _("The run failed: {error}. The error log has the details.").format(error=repr(error))
        if activity is Activity.APPLYING:
            self._conclude(message)
        else:
            self.message = message
            self._onChange()

    def _show(self, job: Job, activity: Activity, plain: Solution, solution: Solution) -> str:
        self.solved = job, plain
        if not solution.labels.any():
            self.preview.hide()
            return " ".join(solution.warnings) or _("The result is empty. Paint a stroke inside the object.")
        notes = list(solution.warnings)
        if solution.guessesAnEnd:
            notes.append(
                _(
                    "The heart's base or apex is a guess, which can spoil the volumes. "
                    "Paint near each end, and scribble Outside across the first slice past it."
                )
            )
        if activity is Activity.PREVIEWING:
            self.preview.show(job, solution)
            return " ".join(notes)
        settings = self._logic.settings
        isStillChosen = settings.volume is job.volume and settings.strokes is job.strokesNode
        output = self._logic.store(job, solution, settings.output if isStillChosen else None)
        if solution.surfaces and output is not settings.output and slicer.app.layoutManager():
            slicer.util.resetThreeDViews()
        if isStillChosen:
            settings.output = output
        return " ".join([_("Written to '{name}'.").format(name=output.GetName()), *notes])

    def _stop(self) -> None:
        self._runner.cancel()
        self.activity, self._running = Activity.IDLE, None


def _whatWasLost(job: Job) -> str:
    if job.volume.GetScene() is None:
        return _("The volume was deleted, so the run was dropped.")
    if not job.grid.isThatOf(job.volume):
        return _("The volume's grid changed, so the run was dropped.")
    if Cine.showing(job.volume) != job.cine or (job.cine and job.cine.indexValues != job.indexValues):
        return _("The cine's frames changed, so the run was dropped.")
    return ""
