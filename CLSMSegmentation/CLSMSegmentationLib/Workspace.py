"""Changes what the panel works on. Each volume remembers its strokes, and strokes remember their result."""

from __future__ import annotations

import slicer

from .Notes import notesOf, setNotes
from .Results import STROKES_REFERENCE
from .Settings import PanelSettings
from .Start import START_REFERENCE, isImage

_OUTPUT_REFERENCE = "CLSM.Output"


def chooseVolume(settings: PanelSettings, volume: slicer.vtkMRMLNode | None) -> None:
    """The earlier volume's strokes and result are hidden, and this one's come back."""
    strokes, earlier = settings.strokes, settings.volume
    if earlier:
        earlier.SetNodeReferenceID(STROKES_REFERENCE, strokes and strokes.GetID())
    settings.volume = volume
    if volume and strokes and strokes.GetNodeReference(strokes.GetReferenceImageGeometryReferenceRole()) is volume:
        return
    chooseStrokes(settings, volume and volume.GetNodeReference(STROKES_REFERENCE))
    settings.reported = None
    if volume:
        slicer.util.setSliceViewerLayers(background=volume)


def chooseStrokes(
    settings: PanelSettings, strokes: slicer.vtkMRMLNode | None, start: slicer.vtkMRMLNode | None = None
) -> None:
    """`start` is what the strokes correct, unless they name that themselves."""
    if settings.strokes:
        settings.strokes.SetNodeReferenceID(_OUTPUT_REFERENCE, settings.output and settings.output.GetID())
    start = strokes and (strokes.GetNodeReference(START_REFERENCE) or start)
    output = strokes and strokes.GetNodeReference(_OUTPUT_REFERENCE)
    for node in filter(None, (settings.strokes, settings.output, settings.start)):
        if node.IsA("vtkMRMLSegmentationNode"):
            node.SetDisplayVisibility(False)  # It would lie over the new work.
    for node in filter(None, (strokes, output or start)):
        if node.IsA("vtkMRMLSegmentationNode"):
            node.SetDisplayVisibility(True)
    with slicer.util.NodeModify(settings.node):
        settings.strokes, settings.start, settings.output = strokes, start, output


def finds(strokes: slicer.vtkMRMLNode | None) -> bool:
    """Whether the network finds the heart, so that these strokes only correct it."""
    return notesOf(strokes).get("find") is True


def setFinds(strokes: slicer.vtkMRMLNode, isOn: bool) -> None:
    setNotes(strokes, find=isOn or None)


def volumeOnShow() -> slicer.vtkMRMLScalarVolumeNode | None:
    """The background of a slice view, or else any volume that does not look like a mask."""
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    shown = [slicer.mrmlScene.GetNodeByID(view.GetBackgroundVolumeID() or "") for view in views]
    return next(filter(isImage, [*shown, *slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")]), None)
