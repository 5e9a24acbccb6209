"""Declares the stand-in classes, and checks them against a table of what Python can reach in Slicer and CTK.

The table maps a class name to its "base", "properties", "methods" and "signals". It is not part of the project:
CLSM_SLICER_WIDGETS names it. Without it a stand-in still exposes nothing but what it declares.
"""

import functools
import json
import os
from pathlib import Path

from PySide6 import QtCore

from .pythonqt import CppSignal, wrapperClass

classes = {}


@functools.cache
def table():
    default = Path(__file__).resolve().parents[3] / "shared" / "slicer-widgets.json"
    path = Path(os.environ.get("CLSM_SLICER_WIDGETS", default))
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None


def _kind(member):
    if isinstance(member, QtCore.Property):
        return "properties"
    return "signals" if isinstance(member, CppSignal) else "methods"


def unlisted(cls):
    """What a stand-in declares although the table lists it neither for its class nor for a base."""
    listed, name = set(), cls.__name__
    while name in table():
        listed |= {(kind, member) for kind in ("properties", "methods", "signals") for member in table()[name][kind]}
        name = table()[name]["base"]
    wrong = [member for member, kind in cls._declared.items() if (kind, member) not in listed]
    return wrong if name in (base.__name__ for base in cls.__mro__[1:]) else [*wrong, f"base {name}"]


def standIn(cls):
    """Publish a PySide6 subclass as `slicer.<name>` or `ctk.<name>`, and to .ui files.

    The public names of its body are its members. Overrides of Qt's own methods, such as event handlers, are not.
    """
    import ctk
    import slicer

    qtBase = next(base for base in cls.__mro__ if base.__module__.startswith("PySide6"))
    cls._declared = {
        name: _kind(member) for name, member in vars(cls).items() if name[0] != "_" and not hasattr(qtBase, name)
    }
    if table() and cls.__name__ in table() and unlisted(cls):
        raise AttributeError(f"In Slicer, {cls.__name__} has no {unlisted(cls)}")
    classes[cls.__name__] = cls
    setattr(ctk if cls.__name__.startswith("ctk") else slicer, cls.__name__, wrapperClass(cls))
    return cls


def stored(kind, default, changed=None):
    """A Qt property that keeps its value. `changed` names a method to call after it is set."""
    key = object()

    def get(self):
        return self.__dict__.setdefault("_stored", {}).get(key, default)

    def put(self, value):
        self.__dict__.setdefault("_stored", {})[key] = value
        if changed:
            getattr(self, changed)()

    return QtCore.Property(kind, get, put)
