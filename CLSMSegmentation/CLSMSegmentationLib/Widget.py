"""The panel. Its handlers write the settings, and `_update` alone shows them."""

from __future__ import annotations

import html
import sys
import textwrap
from collections.abc import Callable

import qt
import slicer
import vtk
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget

import clsm
from clsm.strokes import HEART_LABELS, Role

from . import CineFile, Kernels, NumbaInstaller, SampleHeart, Workspace
from .Cine import Cine
from .Controller import Activity, Controller
from .Job import withRoles
from .Logic import CLSMSegmentationLogic
from .Notes import setNotes
from .OptionsForm import OptionsForm
from .Painter import Painter
from .PanelInputs import PanelInputs
from .Review import Review
from .RolesTable import RolesTable
from .Sizing import keepNarrow, keepScrollPosition
from .Start import START_REFERENCE, isImage, leaveOutImages, showImageUnder
from .Strokes import listStrokes

_AFTER_SELECTORS = -1.0
_SELECTORS = {name: f"{name}Selector" for name in ("volume", "start", "strokes", "output", "reported")}


class CLSMSegmentationWidget(ScriptedLoadableModuleWidget, slicer.util.VTKObservationMixin):
    def __init__(self, parent: qt.QWidget | None = None, logic: CLSMSegmentationLogic | None = None) -> None:
        slicer.util.VTKObservationMixin.__init__(self)
        self.logic = logic or CLSMSegmentationLogic()
        self.isEntered = self._isUpdating = self._isImporting = self._isClosed = False
        ScriptedLoadableModuleWidget.__init__(self, parent)  # Without a parent, this calls setup.

    @property
    def isSettled(self) -> bool:
        """Whether the outline and the report have caught up with the last edit."""
        return self.controller.isSettled and self.review.isSettled

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        form = slicer.util.loadUI(self.resourcePath("UI/CLSMSegmentation.ui"))
        self.layout.addWidget(form)
        ui = self.ui = slicer.util.childWidgetVariables(form)
        self._inputs = PanelInputs(self.logic)
        self.controller = Controller(self._inputs, self._update, self._showProgress)
        self.session = self.controller  # Its name in the first release.
        # The editor is not in the form, where the controls of its effects could take the names of ours in `ui`.
        ui.editor = slicer.qMRMLSegmentEditorWidget()
        ui.paintSection.layout().addWidget(ui.editor)
        self._painter = Painter(ui.editor, form)
        self._roles = RolesTable(ui.rolesTable, self._onRoleChosen)
        self._options = OptionsForm(ui, lambda: self.logic.settings)
        self.review = Review(ui, self.logic, self.controller, self._tell)

        for name, control in _SELECTORS.items():
            selector = getattr(ui, control)
            selector.setMRMLScene(slicer.mrmlScene)
            selector.connect("currentNodeChanged(vtkMRMLNode*)", self._chooser(name))
            selector.connect("nodeActivated(vtkMRMLNode*)", self._chooser(name))  # Between nodes of the same name.
        ui.statusArea.setFixedHeight(2 * ui.statusLabel.fontMetrics().lineSpacing() + 4)
        form.minimumWidth = 26 * ui.statusLabel.fontMetrics().height()
        for widget in (form, ui.noticeLabel):
            keepNarrow(widget)
        menu = qt.QMenu(ui.cineButton)
        menu.addAction(_("DICOM folder…")).connect("triggered()", self._onOpenFolder)
        menu.addAction(_("4D file…")).connect("triggered()", self._onOpenFile)
        menu.addAction(_("Sample cine")).connect("triggered()", lambda: self._onSample(SampleHeart.loadSampleCine))
        ui.cineButton.setMenu(menu)
        ui.allFramesBox.connect("clicked()", self._putResultAway)
        for button, action in {
            "sampleButton": lambda: self._onSample(SampleHeart.loadSampleHeart),
            "findButton": self._onFind,
            "heartButton": lambda: self._onNewStrokes(heart=True),
            "objectButton": lambda: self._onNewStrokes(heart=False),
            "beforeButton": lambda: self.controller.showBefore(ui.beforeButton.checked),
            "undoButton": self._painter.undo,
            "redoButton": self._painter.redo,
            "pinButton": self._onPin,
            "applyButton": self._onApply,
            "cancelButton": self.controller.cancel,
            "defaultsButton": lambda: self.logic.settings.restoreDefaults(),
            "installButton": lambda: self._offerNumba(force=True),
            **self.review.actions,
        }.items():
            getattr(ui, button).connect("clicked()", action)
            keepScrollPosition(getattr(ui, button))

        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneStartClose)
        self.addObserver(scene, scene.StartImportEvent, self._onSceneStartImport)
        self.addObserver(scene, scene.EndCloseEvent, self._onSceneReady, priority=_AFTER_SELECTORS)
        self.addObserver(scene, scene.EndImportEvent, self._onSceneEndImport, priority=_AFTER_SELECTORS)
        self.addObserver(scene, scene.NodeAddedEvent, self._onNodeAdded)
        self.addObserver(scene, scene.NodeAboutToBeRemovedEvent, self._onNodeAboutToBeRemoved)
        if getattr(self.parent, "isEntered", True):  # Slicer does not enter a module again after a reload.
            self.enter()

    def enter(self) -> None:
        self.isEntered = True
        self._showBackend()
        self._onSceneReady()

    def exit(self) -> None:
        self.isEntered = False
        self.controller.leave()
        self.review.update()
        self._painter.exit()

    def cleanup(self) -> None:
        if self._isClosed:
            return
        self._isClosed = True
        self.removeObservers()
        self.exit()
        self.controller.close()
        self.review.close()
        self._painter.close()

    def onReload(self) -> None:
        """Slicer's Reload rereads only the module's own file, so make it import this package anew."""
        for name in [name for name in sys.modules if name.partition(".")[0] == __package__]:
            del sys.modules[name]
        ScriptedLoadableModuleWidget.onReload(self)

    def _onSceneStartClose(self, *event: object) -> None:
        self.controller.reset()
        self.review.reset()
        self._inputs.forget()
        self._painter.exit()

    def _onSceneStartImport(self, *event: object) -> None:
        """Just after the import the selectors rebuild their lists, and signal "None" as if the user had chosen it."""
        self._isImporting = True
        self.controller.reset()
        self.review.reset()

    def _onSceneEndImport(self, *event: object) -> None:
        self._isImporting = False
        self._onSceneReady()

    def _onSceneReady(self, *event: object) -> None:
        if self.isEntered:
            self._painter.enter()
            self._adoptVolume()
            self.controller.follow()
        else:
            self._painter.exit()  # The scene may have been saved with the brush on.

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeAdded(self, scene: slicer.vtkMRMLScene, event: str, node: slicer.vtkMRMLNode) -> None:
        if self.isEntered and not scene.IsImporting() and node.IsA("vtkMRMLScalarVolumeNode"):
            qt.QTimer.singleShot(0, lambda: self._onVolumeAdded(node))  # It has no voxels yet.

    def _onVolumeAdded(self, node: slicer.vtkMRMLNode) -> None:
        if self.isEntered and node.GetScene():
            if self.logic.settings.volume is None and isImage(node):
                Workspace.chooseVolume(self.logic.settings, node)
            self.controller.refresh()

    def _adoptVolume(self) -> None:
        if self.logic.settings.volume is None and (volume := Workspace.volumeOnShow()):
            Workspace.chooseVolume(self.logic.settings, volume)

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeAboutToBeRemoved(self, scene: slicer.vtkMRMLScene, event: str, node: slicer.vtkMRMLNode) -> None:
        """A selector whose node is removed would move on to a neighbour, and Apply would write there."""
        if self.isEntered and not scene.IsClosing():
            for name, control in _SELECTORS.items():
                if getattr(self.ui, control).currentNode() is node:
                    self._isUpdating = True
                    getattr(self.ui, control).setCurrentNode(None)
                    self._isUpdating = False
                if getattr(self.logic.settings, name) is node:
                    setattr(self.logic.settings, name, None)

    def _chooser(self, name: str) -> Callable[[slicer.vtkMRMLNode | None], None]:
        def choose(node: slicer.vtkMRMLNode | None) -> None:
            if self.isEntered and not (self._isUpdating or self._isImporting or slicer.mrmlScene.IsBatchProcessing()):
                self._choose(name, node)

        return choose

    def _choose(self, name: str, node: slicer.vtkMRMLNode | None) -> None:
        settings = self.logic.settings
        if getattr(settings, name) is node:
            return
        correcting = settings.strokes and settings.strokes.GetNodeReference(START_REFERENCE)
        if name == "volume":
            Workspace.chooseVolume(settings, node)
        elif name == "strokes":
            Workspace.chooseStrokes(settings, node, settings.start if correcting else None)
        elif name == "start" and node:
            self._onNewStrokes(start=node)
        elif name == "start" and (start := settings.start):  # Strokes that were made for it mean nothing without it.
            Workspace.chooseStrokes(settings, None if correcting else settings.strokes)
            start.SetDisplayVisibility(True)
        else:
            setattr(settings, name, node)
        self.controller.refresh()

    def _onSample(self, load: Callable[[], slicer.vtkMRMLNode]) -> None:
        with slicer.util.tryWithErrorDisplay(_("The sample could not be loaded."), waitCursor=True):
            self._choose("volume", load())
            self.review.showStack()

    def _onOpenFile(self) -> None:
        kinds = _("4D images (*.nii *.nii.gz *.nrrd *.nhdr *.mha *.mhd);;All files (*)")
        if path := qt.QFileDialog.getOpenFileName(self.parent, _("Open a 4D file as a cine"), "", kinds):
            self.openCine(path)

    def _onOpenFolder(self) -> None:
        if path := qt.QFileDialog.getExistingDirectory(self.parent, _("Open a DICOM folder as a cine")):
            self.openCine(path)

    def openCine(self, path: str, series: str = "") -> None:
        try:
            with slicer.util.WaitCursor():
                volume, notes = CineFile.loadCine(path, CineFile.seriesNumbers(series) if series else ())
        except clsm.InputError as error:
            self._tell(str(error))
            if isinstance(error, CineFile.SeriesNeeded) and (series := self._askForSeries(str(error))):
                self.openCine(path, series)
            return
        self._choose("volume", volume)
        self.review.showStack()
        self._tell(" ".join(notes))

    def _askForSeries(self, reason: str) -> str:
        reason = "\n".join(textwrap.fill(line, 100) for line in reason.splitlines())
        text = _("{reason}\n\nSeries, such as 5-14 or 5,7:").format(reason=reason)
        question = "<p style='white-space: pre-wrap'>" + html.escape(text) + "</p>"
        return qt.QInputDialog.getText(self.parent, _("Open a DICOM folder as a cine"), question).strip()

    def _tell(self, text: str) -> None:
        """The text stays in the status until the next edit."""
        self.controller.refresh()
        self.controller.outcome = text
        self._update()

    def _onFind(self) -> None:
        """A heart's strokes that are in use stay, as corrections. So does a start that guides the other frames."""
        self._offerNumba()
        self.controller.refresh()
        settings, job = self.logic.settings, self.controller.job
        strokes, isGuided = settings.strokes, bool(job and job.guide)
        roles = {each.role for each in withRoles(listStrokes(strokes), corrects=False)} if strokes else set()
        isHeart = roles - {Role.OUTSIDE, Role.UNUSED} == set(HEART_LABELS) and not settings.start
        if isHeart or isGuided:
            self.review.showStack(zoomsLater=True)
            self._painter.begin()
        else:
            self._onNewStrokes(heart=True)
        if settings.strokes is not strokes or isHeart or isGuided:
            with slicer.util.NodeModify(settings.node):
                Workspace.setFinds(settings.strokes, True)
                settings.livePreview = True
            self.review.zoomsLater = True
            self.controller.follow()

    def _onNewStrokes(self, heart: bool = False, start: slicer.vtkMRMLNode | None = None) -> None:
        self._offerNumba()
        settings = self.logic.settings
        try:
            strokes = self.logic.createStrokes(settings.volume, heart, startNode=start)
        except clsm.InputError as error:
            self._tell(str(error))
            return
        if start:
            showImageUnder(start, settings.volume)
        if start and (cine := Cine.showing(settings.volume)):
            setNotes(strokes, startFrame=cine.currentFrame)
        Workspace.chooseStrokes(settings, strokes)
        settings.reported = None
        self.controller.refresh()
        self._painter.begin(strokes.GetSegmentation().GetNthSegmentID(0), turnsViews=not heart)
        if heart:
            self.review.showStack()

    def _putResultAway(self) -> None:
        """One frame's result is never written over that of the whole beat."""
        if output := self.logic.settings.output:
            output.SetDisplayVisibility(False)
        self.logic.settings.output = None

    def _onRoleChosen(self, segmentID: str, role: Role) -> None:
        self._painter.saveStateForUndo()  # Undo restores tags too, so a role is a step of its own.
        self.logic.setRole(self.logic.settings.strokes, segmentID, role)

    def _onPin(self) -> None:
        settings = self.logic.settings
        if cine := Cine.showing(settings.volume):
            finds = Workspace.finds(settings.strokes)
            cine.adopt(settings.strokes)
            Workspace.setFinds(settings.strokes, finds)
        self.controller.refresh()

    def _onApply(self) -> None:
        self._offerNumba()
        settings = self.logic.settings
        self.controller.refresh()
        if (job := self.controller.job) and not self._inputs.whyNotApply(job):
            settings.storeDefaults()
            self.controller.apply(job, withSurfaces=settings.smoothSurface and not job.tracks and not job.start)

    def _offerNumba(self, force: bool = False) -> None:
        NumbaInstaller.offerNumba(force=force)
        self._showBackend()

    def _showBackend(self) -> None:
        Kernels.prepare()
        self.ui.noticeLabel.text = NumbaInstaller.backendNotice()
        self.ui.noticeRow.visible = bool(self.ui.noticeLabel.text)

    def _showProgress(self, share: float) -> None:
        self.ui.progressBar.value = round(100 * share)

    def _update(self) -> None:
        ui, settings, controller = self.ui, self.logic.settings, self.controller
        self._isUpdating = True
        try:
            for selector in (ui.startSelector, ui.reportedSelector):
                leaveOutImages(selector, [settings.volume, settings.strokes], keep=[settings.start])
            for name, control in _SELECTORS.items():
                if getattr(ui, control).currentNode() is not getattr(settings, name):  # Else an open list would close.
                    getattr(ui, control).setCurrentNode(getattr(settings, name))
        finally:
            self._isUpdating = False
        cine, hasVolume = Cine.showing(settings.volume), settings.volume is not None
        ui.sampleButton.visible = not hasVolume
        for control in (ui.findButton, ui.heartButton, ui.objectButton, ui.startSelector, ui.reportedSelector):
            control.enabled = hasVolume

        strokes = withRoles(listStrokes(settings.strokes), settings.start is not None) if settings.strokes else []
        roles = {stroke.role for stroke in strokes} - {Role.OUTSIDE, Role.UNUSED}
        isHeart = bool(controller.job and controller.job.plan.heart) or bool(roles and roles <= HEART_LABELS.keys())
        self._options.show(settings, isHeart=isHeart, isCine=cine is not None)
        self._painter.show(settings.volume, settings.strokes, strokes)
        if self._roles.show(strokes) and any(stroke.role is Role.UNUSED for stroke in strokes):
            ui.rolesSection.collapsed = False
        ui.paintSection.visible = ui.rolesSection.visible = settings.strokes is not None
        ui.pinRow.visible = cine is not None and Cine.showing(settings.strokes) is None
        history = self._painter.history
        ui.undoButton.visible = ui.redoButton.visible = history.node is not None
        ui.undoButton.enabled, ui.redoButton.enabled = bool(history.undoable), bool(history.redoable)
        self._updateActions()
        self.review.update()

    def _updateActions(self) -> None:
        ui, controller = self.ui, self.controller
        whyNot = self._inputs.whyNotApply(controller.job) if controller.job else controller.whyNoJob
        ui.applyButton.enabled = not (controller.activity is Activity.APPLYING or whyNot)
        ui.beforeButton.enabled, ui.beforeButton.checked = controller.before is not None, controller.showsBefore
        ui.cancelButton.enabled = ui.progressBar.enabled = controller.activity is not Activity.IDLE
        if controller.activity is Activity.IDLE:
            self._showProgress(0)
        lines = dict.fromkeys(filter(None, (controller.outcome, controller.message, whyNot)))
        isApplying = controller.activity is Activity.APPLYING
        ui.statusLabel.text = _("Segmenting…") if isApplying else "\n".join(lines) or self._advice()

    def _advice(self) -> str:
        controller, job = self.controller, self.controller.job
        if controller.activity is Activity.PREVIEWING:
            isFirst = job is not None and job.plan.find and not controller.shown
            return _("Finding the heart…") if isFirst else _("Updating the outline…")
        if controller.showsBefore:
            return _("This is the outline before your correction.")
        if job and job.start:
            return _("Paint each mistake with the segment that belongs there, or with Outside. Then press Apply.")
        return _("Paint wherever the outline is off. Apply keeps the result as a segmentation.")
