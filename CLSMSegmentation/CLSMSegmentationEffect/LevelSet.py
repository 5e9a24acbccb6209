"""What the Segment Editor calls. Slicer takes the class's name from this file's, plus "Effect".

Slicer's auto-complete base class is not used: it solves on the main thread, and only within the seeds' box.
"""

from __future__ import annotations

import time
from pathlib import Path

import qSlicerSegmentationsEditorEffectsPythonQt as effects
import qt
import slicer
import vtk
from SegmentEditorEffects import AbstractScriptedSegmentEditorEffect
from slicer.i18n import tr as _

from CLSMSegmentationLib import NumbaInstaller
from CLSMSegmentationLib.Roles import Role, setRole
from CLSMSegmentationLib.RolesTable import RolesTable
from CLSMSegmentationLib.Strokes import segmentsOf

from .Completion import Completion
from .Form import Form, setQuietly
from .Inputs import Effect, candidates, hiddenSegments
from .Settings import Settings

NAME = "Constrained level set"  # Scripts and saved scenes find the effect by it, so it is never translated.

_LIST_EVENTS = (
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
    slicer.vtkSegmentation.SegmentsOrderModified,
    slicer.vtkMRMLDisplayableNode.DisplayModifiedEvent,
)
_STATUS_MS = 8000


class LevelSetEffect(AbstractScriptedSegmentEditorEffect):
    def __init__(self, scriptedEffect: Effect) -> None:
        scriptedEffect.name = NAME
        scriptedEffect.title = _("Constrained level set")
        scriptedEffect.perSegment = False
        scriptedEffect.showEffectCursorInSliceView = False
        scriptedEffect.showEffectCursorInThreeDView = False
        AbstractScriptedSegmentEditorEffect.__init__(self, scriptedEffect)
        self._settings = Settings(scriptedEffect)
        self._observers = slicer.util.VTKObservationMixin()
        self._connections: list[tuple] = []
        self._announced = ""

    @staticmethod
    def create() -> Effect:
        effect = effects.qSlicerSegmentEditorScriptedEffect(None)
        effect.setPythonSource(Path(__file__).as_posix())
        return effect

    def clone(self) -> Effect:
        return self.create()

    def icon(self) -> qt.QIcon:
        return qt.QIcon(str(Path(__file__).with_suffix(".png")))

    def helpText(self) -> str:
        return "<html>" + _(
            "Grow strokes into segments with smooth borders that never cross a stroke<br>. "
            "One segment is enough, and it may grow far beyond its strokes.<ul style='margin: 0'>"
            "<li>Paint a stroke inside each object, each with a segment of its own.</li>"
            "<li>Where an object leaks, paint with another segment and mark that as <dfn>Outside</dfn>.</li>"
            "<li>Segments named LV, Myocardium and RV are segmented together as a heart.</li>"
            "<li>Click <dfn>Initialize</dfn>, and go on painting or erasing: the preview follows.</li>"
            "<li>Click <dfn>Apply</dfn> to grow the segments.</li></ul>"
            "<p>Segments that are hidden when you click Initialize take no part.</p>"
        )

    def setMRMLDefaults(self) -> None:
        self._settings.storeDefaults()

    def setupOptionsFrame(self) -> None:
        form = self.form = Form(self.scriptedEffect)
        self.completion = Completion(self.scriptedEffect, self._onCompletionChanged, self._showProgress)
        self._roles = RolesTable(form.rolesTable, self._onRoleChosen)
        self._connections = [
            *form.connections,
            (form.previewButton, "clicked()", self._onPreviewClicked),
            (form.show3DButton, "toggled(bool)", self._onShow3D),
            (form.cancelButton, "clicked()", self.completion.cancel),
            (form.applyButton, "clicked()", self.completion.apply),
            (form.installButton, "clicked()", self._onInstallClicked),
        ]
        for widget, signal, slot in self._connections:
            widget.connect(signal, slot)

    def activate(self) -> None:
        self._onEditorChanged()

    def deactivate(self) -> None:
        """The preview goes on following the strokes, which are painted with other effects."""
        self._observers.removeObservers()

    def cleanup(self) -> None:
        self._observers.removeObservers()
        if self._connections:
            self.completion.close()
        for widget, signal, slot in self._connections:
            widget.disconnect(signal, slot)
        self._connections = []

    def updateGUIFromMRML(self) -> None:
        form, completion, editorNode = self.form, self.completion, self.scriptedEffect.parameterSetNode()
        if editorNode is None or slicer.mrmlScene.IsClosing():
            return
        isOpen = completion.node is not None
        leftOut = completion.leftOut if isOpen else hiddenSegments(editorNode.GetSegmentationNode())
        self._roles.show(candidates(editorNode, leftOut))
        form.show(self._settings)
        form.previewButton.text = _("Update") if isOpen else _("Initialize")
        form.show3DButton.enabled = form.cancelButton.enabled = isOpen
        form.applyButton.enabled = completion.preview is not None or completion.isBusy
        setQuietly(form.show3DButton, "checked", isOpen and completion.shows3D)
        form.progressBar.visible = completion.isBusy
        isStale = not self._settings.autoUpdate and completion.isOutOfDate
        form.statusLabel.text = (
            _("The preview is out of date. Apply updates it first.") if isStale else completion.message
        )
        form.statusLabel.visible = bool(form.statusLabel.text)
        form.noticeLabel.text = NumbaInstaller.backendNotice()
        form.noticeLabel.visible = form.installButton.visible = bool(form.noticeLabel.text)

    # For scripts, under the names that Grow from seeds has. They wait for the run, and never offer numba.

    def onPreview(self) -> None:
        """Raises RuntimeError, with the cause, if there is nothing to show."""
        self.completion.update()
        self._wait()
        if self.completion.preview is None:
            raise RuntimeError(self.completion.message or _("Cancelled."))

    def onApply(self) -> None:
        """Raises RuntimeError, with the cause, if nothing was written."""
        self.completion.wasApplied = False
        self.completion.apply()
        self._wait()
        if not self.completion.wasApplied:
            raise RuntimeError(self.completion.message or _("Cancelled."))

    def onCancel(self) -> None:
        self.completion.cancel()

    def getPreviewNode(self) -> slicer.vtkMRMLSegmentationNode | None:
        return self.completion.preview

    def _wait(self) -> None:
        while not self.completion.isSettled:
            slicer.app.processEvents()
            time.sleep(0.001)

    def _onEditorChanged(self, *event: object) -> None:
        editorNode = self.scriptedEffect.parameterSetNode()
        self._observers.removeObservers()
        if editorNode:
            self._observers.addObserver(slicer.mrmlScene, slicer.mrmlScene.EndBatchProcessEvent, self._onEditorChanged)
            self._observers.addObserver(editorNode, vtk.vtkCommand.ModifiedEvent, self._onEditorChanged)
            for each in _LIST_EVENTS if editorNode.GetSegmentationNode() else ():
                self._observers.addObserver(editorNode.GetSegmentationNode(), each, self._onSegmentsChanged)
        self.updateGUIFromMRML()

    def _onSegmentsChanged(self, *event: object) -> None:
        self.updateGUIFromMRML()

    def _onCompletionChanged(self) -> None:
        message = self.completion.message
        if self.scriptedEffect.active():
            self.updateGUIFromMRML()
        elif message and message != self._announced:  # The controls are out of sight while the user paints.
            slicer.util.showStatusMessage(f"{self.scriptedEffect.title}: {message}", _STATUS_MS)
        self._announced = message

    def _showProgress(self, share: float) -> None:
        self.form.progressBar.value = round(100 * share)

    def _onRoleChosen(self, segmentID: str, role: Role) -> None:
        setRole(segmentsOf(self.scriptedEffect.parameterSetNode().GetSegmentationNode())[segmentID], role)

    def _onPreviewClicked(self) -> None:
        NumbaInstaller.offerNumba()
        self.completion.update()

    def _onShow3D(self, checked: bool) -> None:
        self.completion.shows3D = checked

    def _onInstallClicked(self) -> None:
        NumbaInstaller.offerNumba(force=True)
        self.updateGUIFromMRML()
