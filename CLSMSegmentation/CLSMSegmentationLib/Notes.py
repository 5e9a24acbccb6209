"""Small facts that belong to one node and are saved with it, such as a cine's frame times."""

from __future__ import annotations

import json
from typing import Any

import slicer

_ATTRIBUTE = "CLSM.Notes.v1"


def notesOf(node: slicer.vtkMRMLNode | None) -> dict[str, Any]:
    """Notes that cannot be read count as missing."""
    try:
        notes = json.loads(_holder(node).GetAttribute(_ATTRIBUTE) or "{}") if node else {}
    except ValueError:
        return {}
    return notes if isinstance(notes, dict) else {}


def setNotes(node: slicer.vtkMRMLNode, **values: Any) -> None:
    """The node's other notes stay. A value of None removes its note."""
    notes = {name: value for name, value in (notesOf(node) | values).items() if value is not None}
    _holder(node).SetAttribute(_ATTRIBUTE, json.dumps(notes) if notes else None)
    node.Modified()


def _holder(node: slicer.vtkMRMLNode) -> slicer.vtkMRMLNode:
    """A browser overwrites its proxies' attributes on each frame, so their sequences hold their notes."""
    browser = slicer.modules.sequences.logic().GetFirstBrowserNodeForProxyNode(node) if node.GetScene() else None
    return browser.GetSequenceNode(node) if browser else node
