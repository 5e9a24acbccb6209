"""`slicer.app`, `slicer.modules` and `slicer.mrmlScene`, and the loading of scripted modules."""

import importlib.util
import os
import sys
import tempfile
import time
import types
from pathlib import Path

import slicer
import vtk
from PySide6 import QtCore, QtWidgets

from . import qt, scripted
from .pythonqt import CppSignal, raiseCallbackErrors, unwrap, wrap, wrapperClass

_folder = tempfile.TemporaryDirectory(prefix="standins-")
_LOGICS = {
    "Colors": slicer.vtkMRMLColorLogic,
    "Volumes": slicer.vtkSlicerVolumesLogic,
    "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic,
    "Sequences": slicer.vtkSlicerSequencesLogic,
    "Tables": slicer.vtkSlicerTablesLogic,
    "Plots": slicer.vtkSlicerPlotsLogic,
}


def _constant(kind, value):
    return QtCore.Property(kind, lambda self: value)


class qSlicerModuleManager(QtCore.QObject):
    moduleAboutToBeUnloaded = CppSignal("QString")

    def module(self, name):
        return getattr(slicer.modules, name.lower(), None)


class qSlicerLayoutManager(QtCore.QObject):
    """It has no views."""

    threeDViewCount = plotViewCount = _constant(int, 0)
    layout = QtCore.Property(int, lambda self: self._logic.GetLayoutNode().GetViewArrangement())
    _declared = ("setLayout",)  # It is a slot.
    layoutChanged = CppSignal("int")

    def __init__(self, parent):
        super().__init__(parent)
        node = slicer.vtkMRMLLayoutNode()
        self._logic = types.SimpleNamespace(GetLayoutNode=lambda: node)

    def layoutLogic(self):
        return self._logic

    def setLayout(self, number):
        assert self._logic.GetLayoutNode().IsLayoutDescription(number)
        self._logic.GetLayoutNode().SetViewArrangement(number)
        self.layoutChanged(number)

    def sliceWidget(self, name):
        return None

    def mrmlSliceLogics(self):
        return vtk.vtkCollection()

    def sliceViewNames(self):
        return []

    def resetThreeDViews(self):
        pass


class qSlicerApplication(QtCore.QObject):
    """Slicer as `--testing` starts it. Tests change that through `unwrap(slicer.app)`."""

    applicationName = _constant(str, "Slicer")
    majorVersion = _constant(int, 5)
    minorVersion = _constant(int, 12)
    temporaryPath = _constant(str, _folder.name)
    startupCompleted = CppSignal()
    _testing = True

    def __init__(self, scene):
        super().__init__()
        self._manager, self._logic = qSlicerModuleManager(self), slicer.vtkSlicerApplicationLogic()
        self._layout = qSlicerLayoutManager(self)
        self._logic.SetMRMLScene(scene)
        self._logic.SetTemporaryPath(_folder.name)

    def applicationLogic(self):
        return self._logic

    def moduleManager(self):
        return self._manager

    def layoutManager(self):
        return self._layout

    def testingEnabled(self):
        return self._testing

    def topLevelWidgets(self):
        return QtWidgets.QApplication.topLevelWidgets()

    def userSettings(self):
        return qt.QSettings()

    def processEvents(self, flags=None):
        QtWidgets.QApplication.processEvents()

    def setOverrideCursor(self, cursor):
        QtWidgets.QApplication.setOverrideCursor(cursor)

    def restoreOverrideCursor(self):
        QtWidgets.QApplication.restoreOverrideCursor()


class qSlicerLoadableModule(QtCore.QObject):
    def __init__(self, logic):
        super().__init__()
        self._logic = logic

    def logic(self):
        return self._logic


class qSlicerScriptedLoadableModuleWidget(QtWidgets.QWidget):
    isEntered = QtCore.Property(bool, lambda self: self._entered)

    def __init__(self, moduleName):
        super().__init__()
        self._moduleName, self._entered = moduleName, False
        QtWidgets.QVBoxLayout(self)
        self.reload()

    def self(self):
        return self._widget

    def reload(self):
        className = self._moduleName + "Widget"
        self._widget = getattr(sys.modules[self._moduleName], className)(wrap(self))
        setattr(slicer.modules, className, self._widget)
        self._widget.setup()

    def enter(self):
        self._entered = True
        self._widget.enter()

    def exit(self):
        self._entered = False
        self._widget.exit()


class qSlicerScriptedLoadableModule:
    __slots__ = (
        "_widget",
        "acknowledgementText",
        "categories",
        "contributors",
        "dependencies",
        "helpText",
        "hidden",
        "icon",
        "name",
        "path",
        "title",
    )

    def __init__(self, path):
        self.name, self.path, self._widget = path.stem, str(path), None

    def widgetRepresentation(self):
        self._widget = self._widget or qSlicerScriptedLoadableModuleWidget(self.name)
        return wrap(self._widget)


def loadModule(path):
    """Load a scripted module as Slicer does at startup, and return its entry in `slicer.modules`."""
    path = Path(path).resolve()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    source = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(source)
    module = qSlicerScriptedLoadableModule(path)
    setattr(slicer.modules, path.stem + "Instance", getattr(source, path.stem)(module))
    setattr(slicer.modules, path.stem.lower(), module)
    return module


def finishStartup():
    """Emit `startupCompleted()`, as Slicer does once all modules are loaded."""
    unwrap(slicer.app).startupCompleted()
    raiseCallbackErrors()


def waitUntil(condition, seconds=180):
    """Run the event loop until `condition()` holds."""
    deadline = time.monotonic() + seconds
    while True:
        slicer.app.processEvents()
        raiseCallbackErrors()
        if condition():
            return
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {seconds} s.")
        time.sleep(0.002)


def provide(name, module=None, **members):
    """Make `import name` work."""
    module = sys.modules[name] = module or types.ModuleType(name)
    vars(module).update(members)
    if name.startswith("slicer."):
        setattr(slicer, name.removeprefix("slicer."), module)


def _createScene():
    scene, files, cache = slicer.vtkMRMLScene(), slicer.vtkDataIOManager(), slicer.vtkCacheManager()
    cache.SetRemoteCacheDirectory(os.path.join(_folder.name, "cache"))
    cache.SetMRMLScene(scene)
    files.SetCacheManager(cache)
    scene.SetDataIOManager(files)
    scene.SetCacheManager(cache)
    scene.AddObserver(scene.NodeAddedEvent, _watchHiddenSegmentation)
    scene.AddObserver(scene.EndCloseEvent, lambda *event: scene.GetSubjectHierarchyNode())
    scene.GetSubjectHierarchyNode()
    return scene


@vtk.calldata_type(vtk.VTK_OBJECT)
def _watchHiddenSegmentation(scene, event, node):
    """The application gives it no subject hierarchy item, and logs an error whenever it changes without one."""

    def requireItem(node, event):
        if node.GetScene() and not scene.IsClosing() and not scene.GetSubjectHierarchyNode().GetItemByDataNode(node):
            raise RuntimeError(f"'{node.GetName()}' changed without a subject hierarchy item.")

    def requireSegmentItem(node, event):
        if node.GetScene() and not scene.IsClosing():
            raise RuntimeError(f"'{node.GetName()}' lost a segment that has no subject hierarchy item.")

    if node.IsA("vtkMRMLSegmentationNode") and node.GetHideFromEditors():
        kind = slicer.vtkSegmentation
        for change in (kind.SegmentAdded, kind.SegmentModified, node.DisplayModifiedEvent):
            node.AddObserver(change, requireItem)
        node.AddObserver(kind.SegmentRemoved, requireSegmentItem)


def install():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    vtk.vtkLogger.SetStderrVerbosity(vtk.vtkLogger.VERBOSITY_WARNING)
    if not QtWidgets.QApplication.instance():
        QtWidgets.QApplication([]).setStyle("Fusion")
    slicer.mrmlScene, slicer.selfTests = _createScene(), {}
    slicer.app = wrap(qSlicerApplication(slicer.mrmlScene))
    slicer.modules = types.SimpleNamespace()
    for name, logicClass in _LOGICS.items():
        logic = logicClass()
        logic.SetMRMLApplicationLogic(slicer.app.applicationLogic())
        logic.SetMRMLScene(slicer.mrmlScene)
        slicer.app.applicationLogic().SetModuleLogic(name, logic)
        setattr(slicer.modules, name.lower(), wrap(qSlicerLoadableModule(logic)))
    slicer.qSlicerScriptedLoadableModule = qSlicerScriptedLoadableModule
    slicer.qSlicerScriptedLoadableModuleWidget = wrapperClass(qSlicerScriptedLoadableModuleWidget)

    provide("qt", qt)
    provide("ctk")
    provide("slicer.ScriptedLoadableModule", scripted)
    provide("slicer.i18n", tr=lambda text: text, translate=lambda context, text: text)
    importlib.import_module(".segment_editor", __package__)
    importlib.import_module(".effects", __package__)
    importlib.import_module(".sample_data", __package__)
