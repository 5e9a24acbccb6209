"""Stand-ins for CTK's and Slicer's widgets."""

import vtk
from PySide6 import QtCore, QtWidgets

from .members import standIn, stored
from .pythonqt import CppSignal


@standIn
class ctkCollapsibleButton(QtWidgets.QAbstractButton):
    _HEADER = 24
    collapsed = stored(bool, False, "_showContents")

    def __init__(self, parent=None):
        super().__init__(parent)
        self.setContentsMargins(0, self._HEADER, 0, 0)
        self.clicked.connect(lambda: self.setProperty("collapsed", not self.collapsed))

    def _showContents(self):
        self.setMaximumHeight(self._HEADER if self.collapsed else 2**24 - 1)
        self.setMinimumHeight(self._HEADER if self.collapsed else 0)

    def paintEvent(self, event):
        painter, option = QtWidgets.QStylePainter(self), QtWidgets.QStyleOptionButton()
        option.initFrom(self)
        option.rect = QtCore.QRect(0, 0, self.width(), self._HEADER)
        painter.drawPrimitive(QtWidgets.QStyle.PE_PanelButtonCommand, option)
        painter.drawText(option.rect.adjusted(24, 0, 0, 0), QtCore.Qt.AlignVCenter, self.text())
        option.rect = QtCore.QRect(6, 6, 12, 12)
        style = QtWidgets.QStyle
        painter.drawPrimitive(style.PE_IndicatorArrowRight if self.collapsed else style.PE_IndicatorArrowDown, option)


@standIn
class qMRMLWidget(QtWidgets.QWidget):
    _scene = None

    def setMRMLScene(self, scene):
        self._scene = scene

    def mrmlScene(self):
        return self._scene


@standIn
class qMRMLSortFilterProxyModel(QtCore.QSortFilterProxyModel):
    hiddenNodeIDs = stored("QStringList", [], "_refilter")

    def _refilter(self):
        self.parent()._hideRows()


@standIn
class qMRMLNodeComboBox(QtWidgets.QWidget):
    """As in Slicer, removing the current node selects a neighbour, and only a change of the text is signalled.

    Importing or closing a scene rebuilds the list and loses the choice. Setting a node closes the open list.
    """

    nodeTypes = stored("QStringList", [])
    noneEnabled = stored(bool, False)
    noneDisplay = stored(str, "None")
    showChildNodeTypes = stored(bool, True)
    hideChildNodeTypes = stored("QStringList", [])
    addEnabled = stored(bool, True)
    removeEnabled = stored(bool, True)
    renameEnabled = stored(bool, False)
    currentNodeChanged = CppSignal("vtkMRMLNode*")
    nodeActivated = CppSignal("vtkMRMLNode*")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._scene, self._box = None, QtWidgets.QComboBox()
        self._filter = qMRMLSortFilterProxyModel(self)
        self._box.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToMinimumContentsLengthWithIcon)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._box)
        self._box.currentTextChanged.connect(lambda: self.currentNodeChanged(self.currentNode()))
        self._box.activated.connect(lambda: self.nodeActivated(self.currentNode()))
        self.setEnabled(False)

    def setMRMLScene(self, scene):
        self._scene = scene
        self.setEnabled(True)
        if self.noneEnabled:
            self._box.addItem(self.noneDisplay, "")
        self._rebuild()
        scene.AddObserver(scene.EndImportEvent, self._rebuild)
        scene.AddObserver(scene.EndCloseEvent, self._rebuild)
        scene.AddObserver(scene.NodeAddedEvent, _withNode(self._add), 10)
        scene.AddObserver(scene.NodeAboutToBeRemovedEvent, _withNode(self._remove), -10)

    def currentNode(self):
        return self._scene.GetNodeByID(self._box.currentData()) if self._box.currentData() else None

    def setCurrentNode(self, node):
        self._box.hidePopup()
        self._box.setCurrentIndex(self._box.findData(node.GetID() if node else ""))

    def sortFilterProxyModel(self):
        return self._filter

    def _hideRows(self):
        for row in range(self._box.count()):
            self._box.view().setRowHidden(row, self._box.itemData(row) in self._filter.hiddenNodeIDs)

    def nodeCount(self):
        return self._box.count() - self.noneEnabled

    def _rebuild(self, *event):
        self._box.model().removeRows(int(self.noneEnabled), self.nodeCount())
        for node in self._scene.GetNodes():
            self._list(node)

    def _add(self, node):
        if not self._scene.IsImporting():
            self._list(node)

    def _list(self, node):
        matches = node.IsA if self.showChildNodeTypes else node.GetClassName().__eq__
        hidden = node.GetHideFromEditors() or any(map(node.IsA, self.hideChildNodeTypes))
        if any(map(matches, self.nodeTypes)) and not hidden:
            self._box.addItem(node.GetName(), node.GetID())
            node.AddObserver("ModifiedEvent", self._rename)

    def _rename(self, node, event):
        self._box.setItemText(self._box.findData(node.GetID()), node.GetName())

    def _remove(self, node):
        if not self._scene.IsClosing():
            self._box.removeItem(self._box.findData(node.GetID()))


def _withNode(method):
    def observer(scene, event, node):
        method(node)

    observer.CallDataType = vtk.VTK_OBJECT
    return observer
