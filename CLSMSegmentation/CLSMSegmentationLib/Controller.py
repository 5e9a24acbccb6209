"""Follows the scene for the panel or the effect: keeps the preview up to date, and runs Apply in the background."""

from __future__ import annotations

import enum
import logging
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Protocol

import numpy as np
import qt
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
from clsm.strokes import Solution

from . import Kernels
from .Background import Runner
from .Job import Job
from .Measures import Report, reportOfSolution
from .Preview import Preview
from .Surfaces import addSurfaces

_BATCH_MS = 40

VOLUME_EVENTS = (
    vtk.vtkCommand.ModifiedEvent,
    slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
)
SEGMENTATION_EVENTS = (
    vtk.vtkCommand.ModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
    slicer.vtkMRMLDisplayableNode.DisplayModifiedEvent,
    slicer.vtkMRMLSegmentationNode.SegmentationChangedEvent,  # Another frame.
    slicer.vtkSegmentation.SourceRepresentationModified,
    slicer.vtkSegmentation.SegmentModified,  # Undo sends nothing else.
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentsOrderModified,
)
START_EVENTS = (*SEGMENTATION_EVENTS, slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent)


class Activity(enum.Enum):
    IDLE = enum.auto()
    PREVIEWING = enum.auto()
    APPLYING = enum.auto()


class Updates(enum.Enum):
    """When the preview is brought up to date."""

    NEVER = enum.auto()
    ON_REQUEST = enum.auto()
    ALWAYS = enum.auto()


class ControllerInputs(Protocol):
    """Where the panel and the effect differ: what they read from the scene, and where they write."""

    listsFlags: bool
    """Whether the flags have a place of their own, so that messages leave them out."""

    @property
    def updates(self) -> Updates: ...

    @property
    def output(self) -> slicer.vtkMRMLSegmentationNode | None:
        """What the preview stands in for."""

    def watched(self) -> Iterable[tuple[vtk.vtkObject | None, Sequence[int]]]:
        """The nodes and events after which `prepare` may give another job."""

    def whyEnded(self) -> str:
        """Empty while there is something to follow."""

    def prepare(self) -> Job:
        """Raises clsm.InputError if there is nothing to solve."""

    def isWritten(self, job: Job) -> bool:
        """Whether the output holds the result of this job already, as after loading a scene."""

    def write(self, job: Job, solution: Solution, report: Report | None) -> str:
        """`report` is the solution's, if that is measured already. Returns what to tell the user."""


class Controller(slicer.util.VTKObservationMixin):
    """An edit supersedes a running preview. Apply works on the strokes of its click, unless it writes over them.

    Attributes:
        job: What the scene asks for. If it is None, `whyNoJob` says why.
        message, outcome: What the last preview and the last Apply have to say, until the next edit.
        solved: The last job that finished and its solution, while the scene still asks for that job.
        shown: What the preview draws. It may be an earlier job's while the next is solved, or `before`.
        before: The start of a correction, or else the result without the last edit.
        wasApplied: Whether the last Apply wrote its result.
    """

    def __init__(
        self, inputs: ControllerInputs, onChange: Callable[[], None], onProgress: Callable[[float], None]
    ) -> None:
        super().__init__()
        self._inputs, self._onChange = inputs, onChange
        self.activity = Activity.IDLE
        self.job: Job | None = None
        self.whyNoJob = self.message = self.outcome = ""
        self.solved: tuple[Job, Solution] | None = None
        self.shown: tuple[Job, Solution] | None = None
        self.before: tuple[Job, Solution] | None = None
        self._after: tuple[Job, Solution] | None = None  # What `before` stands in for, while it is drawn.
        self._last: tuple[Job, Solution] | None = None
        self._seen: Job | None = None  # The last job that the scene asked for.
        self._drawnFrame = 0
        self.showsBefore = self.isFollowing = self.wasApplied = self._isStale = self._holdsViews = False
        self.preview = Preview()
        self._runner, self._cache = Runner(onProgress), clsm.Cache()
        self._draftCache = clsm.Cache()
        self._image: tuple[tuple, np.ndarray] | None = None
        self._running: Job | None = None
        self._handled: bytes | None = None  # The fingerprint that needs no new preview.
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self._onTimer)

    @property
    def isSettled(self) -> bool:
        return self.activity is Activity.IDLE and not self._timer.active

    @property
    def isOutOfDate(self) -> bool:
        return self.job is not None and self.job.fingerprint != self._handled

    @property
    def isPreviewing(self) -> bool:
        return self.activity is Activity.PREVIEWING

    @property
    def showsDraft(self) -> bool:
        """Whether a quick outline stands in while the job is solved."""
        return self.shown is not None and self.shown[0].isDraft

    @property
    def showsCurrent(self) -> bool:
        """Whether the preview draws what the user asks for now."""
        isLatest = bool(self.shown and self.job and self.shown[0].fingerprint == self.job.fingerprint)
        return self.showsBefore or (isLatest and not self.showsDraft)

    def showBefore(self, isOn: bool) -> None:
        if isOn != self.showsBefore and self.before:
            self._after, wanted = (self.shown, self.before) if isOn else (None, self._after)
            self._draw(wanted)
            self.showsBefore = isOn
        self._onChange()

    def follow(self) -> None:
        """Start following the scene, or bring the preview up to date."""
        self.isFollowing = True
        if self.activity is Activity.IDLE and not self.solved:
            self._handled = None
        self.refresh(requested=True)

    def leave(self) -> None:
        """Stop following the scene. A running Apply goes on."""
        self.isFollowing = False
        self._timer.stop()
        self._holdViews(False)
        self.removeObservers()
        if self.activity is Activity.PREVIEWING:
            self._stop()
        if self.preview.node:
            self._handled = None
        self._draw(None)

    def reset(self, outcome: str = "") -> None:
        """Leave, and forget all about this scene."""
        self._stop()
        self.leave()
        self.job = self._seen = self._handled = self._image = None
        self.solved = self.before = self._after = self._last = None
        self._cache, self._draftCache = clsm.Cache(), clsm.Cache()
        self.whyNoJob, self.message, self.outcome = "", "", outcome

    def close(self) -> None:
        self.reset()
        self._runner.close()
        self._timer.disconnect("timeout()", self._onTimer)

    def refresh(self, *, requested: bool = False) -> None:
        """Read the scene, and start a preview if one is due."""
        if not self.isFollowing:
            return
        if slicer.mrmlScene.IsBatchProcessing():
            self._timer.start(_BATCH_MS)
            return
        if reason := self._inputs.whyEnded():
            self.reset(reason)
        else:
            self._readScene()
            if self.activity is not Activity.APPLYING:
                self._updatePreview(requested)
            elif self._running and (lost := self._running.whatWasLost()):
                self._conclude(lost)
            elif self._running and self._running.growsInPlace and (self.job is None or self.isOutOfDate):
                self._stop()
                self.apply()
            if self.shown and self.job and self.job.frame != self._drawnFrame:
                self._draw(self.shown)
        self._onChange()

    def apply(self, job: Job | None = None, *, withSurfaces: bool = False) -> None:
        """Write the result of `job`, by default that of the preview."""
        self._readScene()
        self.wasApplied, job = False, job or self.job
        if job:
            self._handled, self._seen = self.job.fingerprint if self.job else None, job
            if self._running and self._running.fingerprint == job.fingerprint and not withSurfaces:
                self.activity = Activity.APPLYING
            else:
                self._start(job, Activity.APPLYING, withSurfaces)
        else:
            self._updatePreview(False)
        self._onChange()

    def cancel(self) -> None:
        self._draw(None)  # It may show strokes that have changed since.
        self._conclude(_("Cancelled."))

    def _readScene(self) -> None:
        self.removeObservers()
        scene = (slicer.mrmlScene, (slicer.vtkMRMLScene.NodeRemovedEvent, slicer.vtkMRMLScene.EndBatchProcessEvent))
        self.addObserver(slicer.mrmlScene, slicer.vtkMRMLScene.StartCloseEvent, self._onSceneClosing)
        for node, events in (scene, *self._inputs.watched()):
            for event in events if node else ():
                if not self.hasObserver(node, event, self._onSceneChanged):
                    self.addObserver(node, event, self._onSceneChanged)
        try:
            self.job, self.whyNoJob = self._inputs.prepare(), ""
        except clsm.InputError as error:
            self.job, self.whyNoJob = None, str(error)
        self._isStale = False

    def _onSceneChanged(self, caller: vtk.vtkObject, event: str) -> None:
        self._isStale = True
        if not self._timer.active:  # One stroke sends several events, all before the event loop runs again.
            self._timer.start(0)
            self._holdViews(True)

    def _onTimer(self) -> None:
        try:
            before = self._running
            self.refresh()
            if self.activity is Activity.PREVIEWING and self._running is not before:
                self._runner.waitIfQuick()
        finally:
            self._holdViews(False)

    def _holdViews(self, holds: bool) -> None:
        """Drawing takes as long as a quick run, so the views draw a stroke and its outline at once."""
        if holds != self._holdsViews:
            self._holdsViews = holds
            logic = slicer.app.applicationLogic()
            (logic.PauseRender if holds else logic.ResumeRender)()

    def _onSceneClosing(self, caller: vtk.vtkObject, event: str) -> None:
        self.reset()

    def _updatePreview(self, requested: bool) -> None:
        job, updates = self.job, self._inputs.updates
        fingerprint = job.fingerprint if job else None
        if self.solved and self.solved[0].fingerprint != fingerprint:
            self.solved = None
        if job and not (self._seen and _isSameWork(job, self._seen)):
            self._stop()
            self._draw(None)
            self._handled = self._last = None
            self.message = self.outcome = ""
        self._seen = job or self._seen
        if job and self._handled is None and not self._last and self._inputs.isWritten(job):
            self._handled = fingerprint
        if fingerprint != self._handled:
            self.message = self.outcome = ""
            if self.showsBefore:
                self._draw(self._after)
        if not (job and self._last):
            self.before = self._last = None
        if job is None or updates is Updates.NEVER:
            if self.preview.node or self.activity is Activity.PREVIEWING or fingerprint != self._handled:
                self._handled = None
            self._stop()
            if job is None or not self.showsBefore:
                self._draw(None)
        elif fingerprint == self._handled:
            self.preview.follow(job.gridNode)
        elif requested or updates is Updates.ALWAYS:
            self._handled = fingerprint
            self._start(job, Activity.PREVIEWING, draft=job.draft(self._last))

    def _start(self, job: Job, activity: Activity, withSurfaces: bool = False, draft: Job | None = None) -> None:
        """A `draft` is solved and drawn first."""
        known = self.solved[1] if self.solved and self.solved[0].fingerprint == job.fingerprint else None
        if not self._image or self._image[0] != job.imageStamp:
            self._image = job.imageStamp, job.copyImage()
        image = self._image[1]
        solver = draft.solver(image[job.frame].copy() if job.tracks else image) if draft else job.solver(image)
        cache, ijkToRas = self._draftCache if draft else self._cache, job.grid.matrix
        labels = [target.label for target in job.targets if withSurfaces]
        report = None
        if known and activity is Activity.APPLYING and not job.growsInPlace:
            report = reportOfSolution(job, known)

        def work(progress: Callable[[float], None], cancel: Callable[[], bool]) -> tuple[Solution, Report | None]:
            with Kernels.thoseReady():
                solution = known or solver(progress=progress, cancel=cancel, cache=cache)
                return addSurfaces(solution, labels, ijkToRas) if labels else solution, report and report.measured()

        self.activity, self._running = activity, job
        self.message = self.outcome = ""
        self._runner.start(work, lambda future: self._finish(job, future, draft), isDraft=draft is not None)

    def _finish(self, job: Job, future: Future, draft: Job | None) -> None:
        activity = self.activity
        if self._isStale and (job.growsInPlace or activity is Activity.PREVIEWING):
            self.refresh()
            if self._running is not job:
                return
        if draft and not job.whatWasLost():
            if not future.exception():  # Else the whole run says what is wrong.
                self._draw((draft, future.result()[0]))
            outcome = self.outcome
            self._start(job, activity)
            self.outcome = outcome
            self._onChange()
            return
        self._stop()
        try:
            message = job.whatWasLost() or self._show(job, activity, *future.result())
        except clsm.InputError as error:
            self._draw(None)
            message = str(error)
        except Exception as error:
            self._draw(None)
            logging.exception("CLSMSegmentation failed")
            message = _("The run failed: {error}. The error log has the details.").format(error=repr(error))
        if activity is Activity.PREVIEWING:
            self.message = message
            self._onChange()
        elif job.growsInPlace and self.wasApplied:  # The strokes have become the result.
            self.reset(message)
            self._onChange()
        else:
            self._conclude(message)

    def _show(self, job: Job, activity: Activity, solution: Solution, report: Report | None) -> str:
        if not job.start and not solution.labels.any():
            raise clsm.InputError(
                " ".join(solution.warnings) or _("The result is empty. Paint a stroke inside the object.")
            )
        if job.start:
            self.before = job, Solution(job.start.labels, True, ())
        elif self._last and self._last[0].fingerprint != job.fingerprint:
            self.before = self._last if job.tracks or self._last[0].frame == job.frame else None
        self.solved = self._last = job, solution
        flagged = {flag.message for flag in solution.flags if self._inputs.listsFlags}
        warnings = [each for each in solution.warnings if each not in flagged]
        if activity is Activity.PREVIEWING:
            self._draw(self.solved)
            return " ".join(warnings)
        self._draw(None)
        done = self._inputs.write(job, solution, report)
        self.wasApplied = True
        if job.start and self.isFollowing and self._inputs.output is job.start.node:  # The result is the new start.
            self._readScene()
            self._handled = self.job.fingerprint if self.job else None
        return " ".join([done, *warnings]).strip()

    def _draw(self, shown: tuple[Job, Solution] | None) -> None:
        """Draw the frame on show. Another frame's outline is never drawn on it."""
        self.showsBefore = self.showsBefore and shown is not None and shown is self.shown
        self.shown = shown
        if shown is None:
            self.preview.hide()
            return
        job, labels = shown[0], shown[1].labels
        frame = self._drawnFrame = job.cine.currentFrame if job.cine else 0
        if labels.ndim == 4 and frame < len(labels):
            labels = labels[frame]
        elif frame != job.frame:
            labels = np.zeros((1, 1, 1), labels.dtype)
        self.preview.show(job, labels, [self._inputs.output, job.original])

    def _conclude(self, outcome: str) -> None:
        """Catch up with the edits that waited, and keep `outcome` in view."""
        self._stop()
        self.refresh()
        self.outcome = outcome
        if self.isFollowing:
            self._onChange()

    def _stop(self) -> None:
        self._runner.cancel()
        self.activity, self._running = Activity.IDLE, None


def _isSameWork(a: Job, b: Job) -> bool:
    return a.volume is b.volume and a.strokesNode is b.strokesNode and a.original is b.original
