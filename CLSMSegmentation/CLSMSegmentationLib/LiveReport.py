"""Keeps a report true to the preview or to a segmentation, by measuring in the background after each change."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable
from concurrent.futures import Future

import qt
import slicer
from slicer.i18n import tr as _

import clsm
from clsm.strokes import Solution

from . import Reports
from .Background import Runner
from .Cine import Cine
from .Controller import START_EVENTS, VOLUME_EVENTS
from .Geometry import VoxelGrid
from .Job import Job
from .Measures import TABLE, Report, reportOfNode, reportOfSolution
from .Notes import notesOf
from .Start import stampOf

_EDIT_MS = 150  # Edits and changes of frame come in bursts.


class LiveReport(slicer.util.VTKObservationMixin):
    """While it follows a result of ours, that result's own tables and chart follow too, in any module.

    Attributes:
        report: The last that was measured. It is out of date unless `isSettled`.
        whyNone: Why the labels cannot be measured, if so.
    """

    def __init__(self, onChange: Callable[[], None]) -> None:
        super().__init__()
        self._onChange, self._runner = onChange, Runner(lambda share: None)
        self.report: Report | None = None
        self.whyNone = ""
        self.node = self._volume = None
        self._key: Hashable = None
        self._isMeasuring = False
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self._onEdited)

    @property
    def isSettled(self) -> bool:
        return not (self._isMeasuring or self._timer.active)

    @property
    def isCurrent(self) -> bool:
        return self.report is not None and not self._isMeasuring

    def followSolution(self, job: Job, solution: Solution) -> None:
        self._watch(None, None)
        self._measure((solution, repr(notesOf(job.volume))), lambda: reportOfSolution(job, solution))

    def followNode(self, node: slicer.vtkMRMLNode | None, volume: slicer.vtkMRMLNode | None) -> None:
        if node is None or volume is None or node.GetScene() is None or volume.GetScene() is None:
            self.clear()
            return
        self._watch(node, volume)
        try:
            cine = Cine.showing(volume)
            stamp = stampOf(node, volume, VoxelGrid.ofVolume(volume), cine if cine and cine.holds(node) else None)
        except clsm.InputError as error:
            stamp = (str(error),)
        self._measure((stamp, repr(notesOf(volume)), repr(notesOf(node))), lambda: reportOfNode(node, volume))

    def clear(self) -> None:
        self._watch(None, None)
        self._runner.cancel()
        self.report, self.whyNone, self._key, self._isMeasuring = None, "", None, False

    def close(self) -> None:
        self.clear()
        self._runner.close()
        self._timer.disconnect("timeout()", self._onEdited)

    def _watch(self, node: slicer.vtkMRMLNode | None, volume: slicer.vtkMRMLNode | None) -> None:
        if node is not self.node or volume is not self._volume:
            self.removeObservers()
            self._timer.stop()
            self.node, self._volume, self.report, self._key = node, volume, None, None
            for each, events in ((node, START_EVENTS), (volume, VOLUME_EVENTS)):
                for event in events if each else ():
                    self.addObserver(each, event, self._onNodeChanged)

    def _onNodeChanged(self, *event: object) -> None:
        if not self._timer.active:
            self._timer.start(_EDIT_MS)

    def _onEdited(self) -> None:
        before = self._key
        self.followNode(self.node, self._volume)
        if self._key != before:
            self._onChange()

    def _measure(self, key: Hashable, read: Callable[[], Report]) -> None:
        if key == self._key:
            return
        self._key = key
        try:
            report = read()
        except clsm.InputError as error:
            self._runner.cancel()
            self.report, self.whyNone, self._isMeasuring = None, str(error), False
            return
        self._isMeasuring = True
        self._runner.start(lambda progress, cancel: report.measured(), self._finish)

    def _finish(self, future: Future) -> None:
        self.report, self.whyNone, self._isMeasuring = None, "", False
        try:
            self.report = future.result()
        except clsm.InputError as error:
            self.whyNone = str(error)
        except Exception as error:
            logging.exception("CLSMSegmentation failed to measure")
            self.whyNone = _("Measuring failed: {error}. The error log has the details.").format(error=repr(error))
        if self.report and self.node and self.node.GetScene() and self.node.GetNodeReference(TABLE):
            Reports.writeReports(self.report, self.node)
        self._onChange()
