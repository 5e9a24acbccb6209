"""What the Segment Editor calls. Slicer takes the class's name from this file's, plus "Effect".

Slicer's auto-complete base class is not used: it solves on the main thread, and only within the seeds' box.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import qSlicerSegmentationsEditorEffectsPythonQt as effects
import qt
import slicer
import vtk
from SegmentEditorEffects import AbstractScriptedSegmentEditorEffect
from slicer.i18n import tr as _

import clsm
from clsm.strokes import Role
from CLSMSegmentationLib import Kernels, NumbaInstaller, Views
from CLSMSegmentationLib.Controller import Activity, Controller
from CLSMSegmentationLib.Geometry import boxAround
from CLSMSegmentationLib.Logic import CLSMSegmentationLogic, addStrokeSegments, heartStrokes
from CLSMSegmentationLib.RolesTable import RolesTable
from CLSMSegmentationLib.Start import leaveOutImages, showImageUnder
from CLSMSegmentationLib.Strokes import hiddenSegments, isSegmentation

from .EditorInputs import EditorInputs
from .EditorJob import Effect, candidates
from .Form import Form, setQuietly
from .Settings import EffectSettings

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
        self._settings = EffectSettings(scriptedEffect)
        self._inputs = EditorInputs(scriptedEffect)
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
            "<li>A closed loop of Outside, with no other stroke, segments what it encloses.</li>"
            "<li>For short-axis MRI of a heart, <dfn>Find heart</dfn> needs no stroke.</li>"
            "<li>Segments named LV, Myocardium and RV are segmented together as a heart.</li>"
            "<li>Click <dfn>Initialize</dfn>, and go on painting or erasing: the preview follows.</li>"
            "<li>Click <dfn>Apply</dfn> to grow the segments.</li></ul>"
            "<p>Segments that are hidden when you click Initialize take no part.</p>"
            "<p>To mend a segmentation that is mostly right, choose it under <dfn>Correct</dfn> "
            "and paint where it is wrong.</p>"
        )

    def setMRMLDefaults(self) -> None:
        self._settings.storeDefaults()

    def setupOptionsFrame(self) -> None:
        form = self.form = Form(self.scriptedEffect)
        self.controller = Controller(self._inputs, self._onControllerChanged, self._showProgress)
        self.completion = self.controller  # Its name in the first release.
        self._roles = RolesTable(form.rolesTable, self._onRoleChosen)
        self._connections = [
            *form.connections,
            (form.findButton, "clicked()", self._onFindClicked),
            (form.flagButton, "clicked()", self._onFlagClicked),
            (form.previewButton, "clicked()", self._onPreviewClicked),
            (form.show3DButton, "toggled(bool)", self._onShow3D),
            (form.cancelButton, "clicked()", self.onCancel),
            (form.applyButton, "clicked()", self._apply),
            (form.startSelector, "nodeActivated(vtkMRMLNode*)", self._onStartChosen),
            (form.overwriteBox, "toggled(bool)", self._onOverwrite),
            (form.installButton, "clicked()", self._onInstallClicked),
        ]
        for widget, signal, slot in self._connections:
            widget.connect(signal, slot)

    def activate(self) -> None:
        Kernels.prepare()
        self._onEditorChanged()

    def deactivate(self) -> None:
        """The preview goes on following the strokes, which are painted with other effects."""
        self._observers.removeObservers()

    def cleanup(self) -> None:
        self._observers.removeObservers()
        if self._connections:
            self.controller.close()
        for widget, signal, slot in self._connections:
            widget.disconnect(signal, slot)
        self._connections = []

    def updateGUIFromMRML(self) -> None:
        form, controller, inputs = self.form, self.controller, self._inputs
        editorNode = self.scriptedEffect.parameterSetNode()
        if editorNode is None or slicer.mrmlScene.IsClosing():
            return
        isOpen, isBusy = controller.isFollowing, controller.activity is not Activity.IDLE
        strokes = candidates(editorNode, inputs.leftOut if isOpen else hiddenSegments(inputs.segmentation))
        roles = {each.identifier: each.role for each in controller.job.plan.labels} if controller.job else {}
        self._roles.show([replace(each, role=roles.get(each.identifier, each.role)) for each in strokes])
        form.show(self._settings)
        form.findButton.enabled = form.pushSlider.enabled = inputs.start is None
        form.flagButton.visible = self._placedFlag is not None
        leaveOutImages(form.startSelector, [editorNode.GetSourceVolumeNode()], keep=[inputs.start])
        if form.startSelector.currentNode() is not inputs.start:
            form.startSelector.setCurrentNode(inputs.start)
        form.overwriteBox.enabled = isSegmentation(inputs.start)
        setQuietly(form.overwriteBox, "checked", inputs.overwritesStart)
        form.previewButton.text = _("Update") if isOpen else _("Initialize")
        form.show3DButton.enabled = form.cancelButton.enabled = isOpen
        form.applyButton.enabled = controller.job is not None and (
            isBusy or controller.isOutOfDate or bool(controller.solved)
        )
        setQuietly(form.show3DButton, "checked", isOpen and inputs.shows3D)
        form.progressBar.visible = isBusy
        isStale = not self._settings.autoUpdate and controller.isOutOfDate
        form.statusLabel.text = _("The preview is out of date. Apply updates it first.") if isStale else self._message
        form.statusLabel.visible = bool(form.statusLabel.text)
        form.noticeLabel.text = NumbaInstaller.backendNotice()
        form.noticeLabel.visible = form.installButton.visible = bool(form.noticeLabel.text)

    # For scripts, under the names that Grow from seeds has. They wait for the run, and never offer numba.

    def onPreview(self) -> None:
        """Raises RuntimeError, with the cause, if there is nothing to show."""
        self._update()
        self._wait(until=self.getPreviewNode)

    def findHeart(self) -> None:
        """Preview the heart that the network finds, in the editor's segments for its parts. Missing ones are added."""
        self._find()
        self._wait(until=self.getPreviewNode)

    def onApply(self) -> None:
        """Raises RuntimeError, with the cause, if nothing was written."""
        self._apply()
        self._wait(until=lambda: self.controller.wasApplied)

    def onCancel(self) -> None:
        self.controller.reset()
        self._onControllerChanged()

    def getPreviewNode(self) -> slicer.vtkMRMLSegmentationNode | None:
        return self.controller.preview.node

    def correct(self, startNode: slicer.vtkMRMLNode) -> slicer.vtkMRMLSegmentationNode:
        """Give the editor new strokes that correct `startNode`, and start the preview. Returns the strokes."""
        volume = self.scriptedEffect.parameterSetNode().GetSourceVolumeNode()
        strokes = CLSMSegmentationLogic().createStrokes(volume, startNode=startNode)
        showImageUnder(startNode, volume)
        self._edit(strokes)
        self._update()
        return strokes

    @property
    def _message(self) -> str:
        controller = self.controller
        credit = controller.solved[1].credit if controller.solved else ""
        return " ".join(filter(None, (controller.outcome, controller.message, controller.whyNoJob, credit)))

    @property
    def _placedFlag(self) -> clsm.Flag | None:
        flags = self.controller.solved[1].flags if self.controller.solved else ()
        return next((flag for flag in flags if flag.slice is not None), None)

    def _find(self) -> None:
        editorNode, node = self.scriptedEffect.parameterSetNode(), self._inputs.segmentation
        if node and editorNode.GetSourceVolumeNode() and not self._inputs.start:
            present = {each.role for each in candidates(editorNode, ())}
            self.scriptedEffect.saveStateForUndo()
            addStrokeSegments(node, [each for each in heartStrokes() if each[2] not in present])
            editorNode.SetSelectedSegmentID(
                editorNode.GetSelectedSegmentID() or node.GetSegmentation().GetNthSegmentID(0)
            )
        self.controller.reset()
        self._update(finds=self._inputs.start is None)

    def _onFindClicked(self) -> None:
        self._offerNumba()
        self._find()

    def _onFlagClicked(self) -> None:
        if (flag := self._placedFlag) and self.controller.solved:
            job, solution = self.controller.solved
            axis = solution.axis if flag.axis is None else flag.axis
            Views.jump(job.gridNode, job.grid, boxAround(solution.labels), axis, flag.slice or 0)

    def _edit(self, node: slicer.vtkMRMLSegmentationNode) -> None:
        editorNode = self.scriptedEffect.parameterSetNode()
        volume = editorNode.GetSourceVolumeNode()
        self.controller.reset()
        self._inputs.overwritesStart = False
        if self._inputs.start:
            editorNode.GetSegmentationNode().SetDisplayVisibility(False)
        node.SetDisplayVisibility(True)
        editorNode.SetAndObserveSegmentationNode(node)
        editorNode.SetAndObserveSourceVolumeNode(volume)
        editorNode.SetSelectedSegmentID(node.GetSegmentation().GetNthSegmentID(0))

    def _update(self, finds: bool = False) -> None:
        """Initialize, or bring the preview up to date."""
        controller = self.controller
        isFirst = not controller.isFollowing or bool(self._inputs.whyEnded())
        if isFirst:
            controller.reset()
            self._inputs.begin(finds)
        controller.follow()
        if isFirst and controller.whyNoJob:  # Segments may be shown or hidden before the next try.
            controller.reset(controller.whyNoJob)
            self._onControllerChanged()

    def _apply(self) -> None:
        self.controller.wasApplied = False
        if not self.controller.isFollowing or self._inputs.whyEnded():
            self._update()
        if self.controller.isFollowing and self.controller.activity is not Activity.APPLYING:
            self.controller.apply()

    def _wait(self, until: Callable[[], object]) -> None:
        """Let the run finish, and raise its message unless `until()` then holds."""
        while not self.controller.isSettled:
            slicer.app.processEvents()
            time.sleep(0.001)
        if not until():
            raise RuntimeError(self._message or _("Cancelled."))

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

    def _onControllerChanged(self) -> None:
        message = self._message
        if self.controller.isFollowing:
            self.controller.preview.setLook(self._settings.opacity, self._inputs.shows3D)
        else:
            self._inputs.forget()
        if self.scriptedEffect.active():
            self.updateGUIFromMRML()
        elif message and message != self._announced:  # The controls are out of sight while the user paints.
            slicer.util.showStatusMessage(f"{self.scriptedEffect.title}: {message}", _STATUS_MS)
        self._announced = message

    def _showProgress(self, share: float) -> None:
        self.form.progressBar.value = round(100 * share)

    def _onRoleChosen(self, segmentID: str, role: Role) -> None:
        CLSMSegmentationLogic().setRole(self._inputs.segmentation, segmentID, role)

    def _onStartChosen(self, node: slicer.vtkMRMLNode | None) -> None:
        start = self._inputs.start
        if node is None and start is not None:  # Back to the segmentation itself, or to its corrected copy.
            edited = self._inputs.output or start
            if isSegmentation(edited):
                self._edit(edited)
        elif node is not None and node is not start:
            self._offerNumba()
            try:
                self.correct(node)
            except clsm.InputError as error:
                self.controller.reset(str(error))
            else:
                if slicer.app.layoutManager():  # Without views, Paint crashes Slicer.
                    self.scriptedEffect.selectEffect("Paint")
        self._onControllerChanged()

    def _onOverwrite(self, checked: bool) -> None:
        self._inputs.overwritesStart = checked
        self.controller.refresh()

    def _onPreviewClicked(self) -> None:
        self._offerNumba()
        self._update()

    def _onShow3D(self, checked: bool) -> None:
        self._inputs.shows3D = checked
        self._onControllerChanged()

    def _offerNumba(self, force: bool = False) -> None:
        NumbaInstaller.offerNumba(force=force)
        Kernels.prepare()

    def _onInstallClicked(self) -> None:
        self._offerNumba(force=True)
        self.updateGUIFromMRML()
