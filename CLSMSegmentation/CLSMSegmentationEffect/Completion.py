"""Follows a Segment Editor from Initialize to Apply or Cancel, whichever effect is active meanwhile."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future

import qt
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
from CLSMSegmentationLib import NumbaInstaller
from CLSMSegmentationLib.Background import Runner
from CLSMSegmentationLib.Results import Preview
from CLSMSegmentationLib.Session import STROKE_EVENTS, VOLUME_EVENTS
from CLSMSegmentationLib.Surfaces import SURFACE

from .Growth import Growth, fillPreview, grow, writeGrowth
from .Inputs import Effect, hiddenSegments, readInputs, stateOf
from .Settings import Settings

_SETTLE_MS = 40  # One stroke sends several events.


class Completion(slicer.util.VTKObservationMixin):
    """An edit supersedes a running update, and Apply writes only what fits the strokes of that moment.

    Attributes:
        node: The segmentation being completed. None before Initialize.
        leftOut: The segments that were hidden at Initialize. All others take part, even if added later.
        message: What the last step has to say.
        wasApplied: Whether the last completion ended by writing its result.
    """

    _hasSolved = False

    def __init__(self, effect: Effect, onChange: Callable[[], None], onProgress: Callable[[float], None]) -> None:
        super().__init__()
        self._effect, self._settings, self._onChange = effect, Settings(effect), onChange
        self.node: slicer.vtkMRMLSegmentationNode | None = None
        self.leftOut: frozenset[str] = frozenset()
        self.message = ""
        self.wasApplied = self._appliesNext = self._shows3D = False
        self._preview, self._expectsPreview = Preview(), False
        self._growth: Growth | None = None
        self._handled: tuple | None = None  # The state that the preview, the running update or the message is for.
        self._runner, self._cache = Runner(onProgress), clsm.Cache()
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.interval = _SETTLE_MS
        self._timer.connect("timeout()", self._refresh)

    @property
    def preview(self) -> slicer.vtkMRMLSegmentationNode | None:
        return self._preview.node

    @property
    def isBusy(self) -> bool:
        return self._runner.isBusy

    @property
    def isSettled(self) -> bool:
        return not self.isBusy and not self._timer.active

    @property
    def isOutOfDate(self) -> bool:
        return self.node is not None and not self._whatWasLost() and self._state() != self._handled

    @property
    def shows3D(self) -> bool:
        return self._shows3D

    @shows3D.setter
    def shows3D(self, shows: bool) -> None:
        self._shows3D = shows
        self._display()

    def update(self) -> None:
        """Initialize, or bring the preview up to date."""
        if self._whatWasLost():
            self._end()
        if self.node is None:
            editorNode = self._effect.parameterSetNode()
            node = editorNode.GetSegmentationNode() if editorNode else None
            if node is None or editorNode.GetSourceVolumeNode() is None:
                self._end(_("Choose a segmentation and a source volume."))
                return
            self.node, self.leftOut, self.wasApplied = node, hiddenSegments(node), False
            self._shows3D = node.GetSegmentation().ContainsRepresentation(SURFACE)
            self._observe()
            self._start()
            if not self.isBusy:  # Segments may be shown or hidden before the next try.
                self._end(self.message)
        elif self._state() != self._handled or not (self._growth or self.isBusy):
            self._start()
        self._onChange()

    def apply(self) -> None:
        """Write the result, after an update if one is due."""
        self.update()
        self._appliesNext = self.isBusy
        if self._growth:
            self._write(self._growth)

    def cancel(self) -> None:
        self._end()

    def close(self) -> None:
        self._onChange = lambda: None
        self._end()
        self._runner.close()
        self._timer.disconnect("timeout()", self._refresh)

    def _observe(self) -> None:
        editorNode = self._effect.parameterSetNode()
        self.removeObservers()
        self.addObserver(slicer.mrmlScene, slicer.vtkMRMLScene.StartCloseEvent, self._onSceneClosing)
        watched = [
            (slicer.mrmlScene, (slicer.vtkMRMLScene.NodeRemovedEvent,)),
            (editorNode, (vtk.vtkCommand.ModifiedEvent, editorNode.EffectParameterModified)),
            (editorNode.GetSourceVolumeNode(), VOLUME_EVENTS),
            (self.node, (*STROKE_EVENTS, slicer.vtkMRMLDisplayableNode.DisplayModifiedEvent)),
        ]
        for node, events in watched:
            for event in events:
                self.addObserver(node, event, self._onSceneChanged)

    def _onSceneChanged(self, caller: vtk.vtkObject, event: str) -> None:
        if not self._timer.active:
            self._timer.start()

    def _onSceneClosing(self, caller: vtk.vtkObject, event: str) -> None:
        self._end()

    def _refresh(self) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            self._timer.start()
        elif lost := self._whatWasLost():
            self._end(lost)
        else:
            self._observe()
            if self.isOutOfDate and (self._settings.autoUpdate or self._appliesNext):
                self._start()
            self._display()
            self._onChange()

    def _whatWasLost(self) -> str:
        editorNode = self._effect.parameterSetNode()
        if self.node is None:
            return ""
        if editorNode is None or editorNode.GetSegmentationNode() is not self.node:
            return _("Cancelled, as the segmentation was deleted or another was chosen.")
        if editorNode.GetSourceVolumeNode() is None:
            return _("Cancelled, as the source volume is gone.")
        if self._expectsPreview and self.preview is None:
            return _("Cancelled, as the preview was deleted.")
        return ""

    def _state(self) -> tuple:
        return stateOf(self._effect, self.leftOut), self._settings.options

    def _start(self) -> None:
        self._runner.cancel()
        self._growth, self.message = None, ""
        try:
            inputs, cache = readInputs(self._effect, self.leftOut, self._settings.options), self._cache
        except clsm.InputError as error:
            self._fail(str(error))
        else:
            self._runner.start(lambda progress, cancel: grow(inputs, progress, cancel, cache), self._finish)
            if not Completion._hasSolved and not NumbaInstaller.backendNotice():
                self.message = _("The first run can take half a minute, while numba compiles.")
        self._handled = self._state()  # Only now, as the editor may have just given the segmentation its grid.

    def _finish(self, future: Future) -> None:
        if self._whatWasLost() or (self.isOutOfDate and (self._settings.autoUpdate or self._appliesNext)):
            self._refresh()
            return
        try:
            self._show(future.result())
        except clsm.InputError as error:
            self._fail(str(error))
        except Exception as error:
            logging.exception("The level-set effect failed")
            self._fail(_("The run failed: {error}. The error log has the details.").format(error=repr(error)))
        self._onChange()

    def _show(self, growth: Growth) -> None:
        Completion._hasSolved = True
        if not growth.labels.any():
            self._fail(" ".join(growth.warnings) or _("The result is empty. Paint a stroke inside the object."))
            return
        self._growth, self.message = growth, " ".join([*growth.warnings, growth.inputs.note]).strip()
        if self._appliesNext:
            self._write(growth)
            return
        with self._preview.changing() as preview:
            fillPreview(growth, preview)
        self._expectsPreview = True
        self._display()

    def _display(self) -> None:
        preview, opacity = self.preview, self._settings.opacity
        if self.node is None or preview is None:
            return
        preview.SetAndObserveTransformNodeID(self.node.GetTransformNodeID())
        shown = preview.GetDisplayNode().GetOpacity2DFill(), preview.GetSegmentation().ContainsRepresentation(SURFACE)
        if shown != (opacity, self._shows3D):
            with self._preview.changing():
                preview.GetDisplayNode().SetOpacity2DFill(opacity)
                if self._shows3D:
                    preview.CreateClosedSurfaceRepresentation()
                else:
                    preview.RemoveClosedSurfaceRepresentation()

    def _write(self, growth: Growth) -> None:
        # Not WaitCursor, which handles events: the second click of a double click would write a second time.
        with slicer.util.tryWithErrorDisplay(show=False, waitCursor=True):
            writeGrowth(growth, self._effect, self._shows3D)
        self.wasApplied = True
        self._end(self.message)

    def _fail(self, message: str) -> None:
        """A preview of strokes that have changed since would mislead."""
        self._expectsPreview = False
        self._preview.hide()
        self._growth, self._appliesNext, self.message = None, False, message

    def _end(self, message: str = "") -> None:
        self._runner.cancel()
        self._timer.stop()
        self.removeObservers()
        self._fail(message)
        self.node, self._handled, self._cache = None, None, clsm.Cache()
        self._onChange()
