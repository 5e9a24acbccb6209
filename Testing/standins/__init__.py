"""Strict stand-ins for the parts of the Slicer application that the slicer-core package lacks.

MRML, the module logics and `slicer.util` are the real ones. `qt`, `ctk`, the qMRML widgets, `slicer.app`,
`slicer.modules`, `slicer.i18n` and `slicer.ScriptedLoadableModule` are thin layers over off-screen PySide6 widgets.
Their job is to fail where the desktop application would. Importing this package installs them:

    import standins
    module = standins.loadModule("CLSMSegmentation/CLSMSegmentation.py")
    module.widgetRepresentation().enter()

`standins.fixtures` has the pytest fixtures, and `standins.nodes` builds and reads nodes.
"""

from .application import finishStartup, install, loadModule, waitUntil
from .pythonqt import raiseCallbackErrors

install()

__all__ = ["finishStartup", "loadModule", "raiseCallbackErrors", "waitUntil"]
