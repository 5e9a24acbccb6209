"""Slicer's flat `qt` namespace."""

import tempfile
import xml.etree.ElementTree as ElementTree

from PySide6 import QtCore, QtGui, QtUiTools, QtWidgets

from .members import classes
from .pythonqt import wrapperClass

_settingsFolder = tempfile.TemporaryDirectory(prefix="standins-")


class _Settings(QtCore.QSettings):
    """The application's settings, in a file of this process."""

    def __init__(self):
        super().__init__(f"{_settingsFolder.name}/Slicer.ini", QtCore.QSettings.Format.IniFormat)


class _UiLoader(QtUiTools.QUiLoader):
    """Builds the stand-ins, and refuses a property that a widget lacks, where Qt would add it silently."""

    def createWidget(self, className, parent=None, name=""):
        if className not in classes:
            return super().createWidget(className, parent, name)
        widget = classes[className](parent)
        widget.setObjectName(name)
        return widget

    def load(self, file):
        form = ElementTree.parse(file.fileName())
        if form.find("connections/connection") is not None:
            raise NotImplementedError("Connections in a .ui file have no stand-in.")
        root = super().load(file)
        for element in form.iter("widget"):
            name, className = element.get("name"), element.get("class")
            widget = root if name == root.objectName() else root.findChild(QtWidgets.QWidget, name)
            if widget is None or type(widget).__name__ != className:
                raise TypeError(f"{className} has no stand-in")
            for prop in (prop.get("name") for prop in element.findall("property")):
                if widget.metaObject().indexOfProperty(prop) < 0:
                    raise AttributeError(f"{className} '{name}' has no property '{prop}'")
        return root


QSettings, QUiLoader = wrapperClass(_Settings), wrapperClass(_UiLoader)


def __getattr__(name):
    for module in (QtCore, QtGui, QtWidgets):
        if name.startswith("Q") and hasattr(module, name):
            return wrapperClass(getattr(module, name))
    raise AttributeError(f"qt has no {name}")
