"""The panel's part for checking a result: which report is on show, the ways to move through it, and its export."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

import clsm
from clsm.model.slices import COARSE, plain_axis

from . import Reports, Views
from .Cine import Cine
from .Controller import Controller
from .Job import checkVolume
from .LiveReport import LiveReport
from .Logic import CLSMSegmentationLogic, filePrefix, imageFor
from .Measures import Report
from .ReportView import ReportView


class Review:
    """The report is that of the segmentation under Report, else of the preview, else of the output.

    Attributes:
        zoomsLater: Whether the views are to zoom in on the next result.
    """

    def __init__(
        self, ui: Any, logic: CLSMSegmentationLogic, controller: Controller, tell: Callable[[str], None]
    ) -> None:
        self._ui, self._logic, self._controller, self._tell = ui, logic, controller, tell
        self._ofOutput, self._ofOther = LiveReport(self._show), LiveReport(self._show)
        self._live = self._ofOutput
        self._view, self._captions = ReportView(ui, self._goTo), Views.Captions()
        self._curve = Views.CurveView(self._onCurveClicked)
        self._chartOwner: slicer.vtkMRMLNode | None = None  # It is not saved, and nor is its chart.
        self._charted: Report | None = None
        self._visitedSlices: tuple[bytes, int] = (b"", 0)
        self.zoomsLater = False
        self.actions = {
            "diastoleButton": lambda: self._goToPhase("end_diastolic"),
            "systoleButton": lambda: self._goToPhase("end_systolic"),
            "slicesButton": lambda: self.showStack(allSlices=ui.slicesButton.checked),
            "leastSureButton": self._onLeastSure,
            "exportButton": self._onExport,
        }
        if slicer.app.layoutManager():
            slicer.app.layoutManager().connect("layoutChanged(int)", self._onLayoutChanged)

    @property
    def isSettled(self) -> bool:
        return self._ofOutput.isSettled and self._ofOther.isSettled

    @property
    def report(self) -> Report | None:
        """That on show, unless it is out of date."""
        isBehind = self._live is self._ofOther and self._live.node is None and not self._controller.showsCurrent
        isAwaited = self._live is self._ofOutput and self._controller.isPreviewing
        return self._live.report if self._live.isCurrent and not (isBehind or isAwaited) else None

    def update(self) -> None:
        settings, shown = self._logic.settings, self._controller.shown
        self._ofOutput.followNode(settings.output, settings.volume)
        self._live = self._ofOther
        if settings.reported and settings.reported is not settings.output:
            self._ofOther.followNode(settings.reported, settings.volume)
        elif shown and not settings.reported:
            if not self._controller.showsDraft:
                self._ofOther.followSolution(*shown)
        else:
            self._ofOther.clear()
            self._live = self._ofOutput
        self._show()

    def reset(self) -> None:
        self._ofOutput.clear()
        self._ofOther.clear()
        self._curve.show(None)
        self._captions.show(None)
        self._chartOf(None)

    def close(self) -> None:
        self.reset()
        self._ofOutput.close()
        self._ofOther.close()
        if slicer.app.layoutManager():
            slicer.app.layoutManager().disconnect("layoutChanged(int)", self._onLayoutChanged)

    def showStack(self, *, allSlices: bool = False, zoomsLater: bool = False) -> None:
        report, volume = self._live.report, self._logic.settings.volume
        self.zoomsLater = zoomsLater
        if (axis := self._axis) is not None:
            Views.showStack(volume, axis, report.box if report and report.labels.any() else None, allSlices)
        self._show()

    def export(self, folder: str | Path) -> None:
        """Write the report on show. The user is asked before any file is replaced."""
        report, volume = self.report, self._logic.settings.volume
        if report is None:
            self._tell(_("Nothing was exported, as the report is not up to date. Try again once it is."))
            return
        files = Reports.reportFiles(Path(folder), filePrefix(volume), report)
        if names := ", ".join(path.name for path in files if path.exists()):
            question = _("Replace {names}?").format(names=names)  # The names hold no markup.
            if not slicer.util.confirmOkCancelDisplay(question):
                return
        try:
            with slicer.util.tryWithErrorDisplay(show=False, waitCursor=True):
                Reports.export(report, imageFor(report, volume), files)
        except clsm.InputError as error:
            self._tell(str(error))
        except Exception as error:
            logging.exception("CLSMSegmentation failed to export")
            self._tell(_("The export failed: {error}. The error log has the details.").format(error=repr(error)))
        else:
            self._tell(_("Exported {count} files to {folder}.").format(count=len(files), folder=folder))

    @property
    def _axis(self) -> int | None:
        """The array axis across the slices. None if there is no usable volume."""
        settings, report = self._logic.settings, self._live.report
        if report and report.parts:
            return "kji".index(report.record["axis"])
        try:
            grid, chosen = checkVolume(settings.volume), report.scan.axis if report else settings.axis
        except clsm.InputError:
            return None
        return plain_axis(grid.shape, grid.spacing, COARSE) or 0 if chosen is None else chosen

    def _onLayoutChanged(self) -> None:
        if self._controller.isFollowing and not slicer.mrmlScene.IsBatchProcessing():
            self._show()

    def _show(self) -> None:
        ui, live, controller, report = self._ui, self._live, self._controller, self.report
        if slicer.mrmlScene.IsBatchProcessing():
            return
        if self.zoomsLater and report and controller.isFollowing:
            self.showStack(allSlices=Views.showsAllSlices())
            return
        volume, axis = self._logic.settings.volume, self._axis
        title = live.node.GetName() if live.node else _("Before") if controller.showsBefore else _("Preview")
        self._view.show(live.report, title, report is not None, live.whyNone)
        ownChart = live.node.GetNodeReference(Reports.CHART) if live.node else None
        otherChart = self._chartOf(None if ownChart else live.report)
        if chart := ownChart or otherChart:
            chart.SetTitle(_("Volume curve") if report else _("Out of date"))
        self._curve.show(chart)
        self._captions.show(volume if controller.isFollowing and axis is not None else None, axis or 0)
        ui.diastoleButton.visible = ui.systoleButton.visible = Cine.showing(volume) is not None
        ui.diastoleButton.enabled = ui.systoleButton.enabled = bool(live.report and live.report.hasCurves)
        ui.slicesButton.enabled, ui.slicesButton.checked = axis is not None, Views.showsAllSlices()
        ui.leastSureButton.visible = not (Cine.showing(volume) and self._logic.settings.allFrames)
        ui.leastSureButton.enabled = bool(controller.solved and controller.solved[1].least_sure_slices)
        ui.exportButton.enabled = report is not None

    def _chartOf(self, report: Report | None) -> slicer.vtkMRMLPlotChartNode | None:
        """The chart of a report that has none of its own."""
        report, owner = report if report and report.hasCurves else None, self._chartOwner
        if report and (owner is None or owner.GetScene() is None):
            owner = self._chartOwner = slicer.vtkMRMLScriptedModuleNode()
            owner.SetName("CLSM report")
            owner.SetSaveWithScene(False)
            slicer.mrmlScene.AddNode(owner)
            self._charted = None
        if owner and owner.GetScene() and report is not self._charted:
            Reports.writeChart(report, owner)
        self._charted = report
        return owner.GetNodeReference(Reports.CHART) if report and owner else None

    def _goTo(self, frame: int | None, index: int | None, axis: int | None = None) -> None:
        axis = self._axis if axis is None else axis
        if (report := self._live.report) and axis is not None:
            Views.goTo(self._logic.settings.volume, report.box, axis, index, frame)

    def _goToPhase(self, name: str) -> None:
        if report := self._live.report:
            self._goTo(report.phase(name), None)

    def _onCurveClicked(self, position: float) -> None:
        if report := self._live.report:
            positions = np.array(report.record.get("times_ms", range(len(report.labels))))
            self._goTo(int(np.abs(positions - position).argmin()), None)

    def _onLeastSure(self) -> None:
        if self._controller.solved:
            job, solution = self._controller.solved
            fingerprint, visited = self._visitedSlices
            rank = visited % len(solution.least_sure_slices) if fingerprint == job.fingerprint else 0
            self._visitedSlices, index = (job.fingerprint, rank + 1), solution.least_sure_slices[rank]
            self._logic.jumpToSlice(job, solution, index)
            self._tell(_("This is slice {index}. If its outline is off, add a stroke.").format(index=index))

    def _onExport(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self._ui.exportButton, _("Export the report into a folder")):
            self.export(folder)
