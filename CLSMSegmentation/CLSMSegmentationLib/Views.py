"""Arranges Slicer's views around a stack of slices, and moves them to a frame and a slice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import qt
import slicer
import vtk
from slicer.i18n import tr as _

from .Cine import Cine
from .Geometry import VoxelGrid, transformBetween

MAIN, MAIN_WITH_CURVE, _GRID = 16600, 16601, 16610  # Layouts, which saved scenes name by these numbers.
_GRID_VIEW = "CLSM"
_ROWS, _MOST_COLUMNS = 3, 6
_ZOOM = 1.4  # The width of a view, in widths of the result.
_PRESETS = {  # By the patient's axis across the slices: where right and up point in Slicer's standard view.
    0: ((0, -1, 0), (0, 0, 1)),
    1: ((-1, 0, 0), (0, 0, 1)),
    2: ((-1, 0, 0), (0, 1, 0)),
}


def registerLayouts() -> None:
    """Call it once Slicer has started, as a saved scene may use these layouts."""
    if not slicer.app.layoutManager():
        return
    layouts = {}
    for number, kind in ((MAIN, "vtkMRMLViewNode"), (MAIN_WITH_CURVE, "vtkMRMLPlotViewNode")):
        tag = "1" if number == MAIN else "PlotView1"
        side = _box("vertical", [f'<view class="{kind}" singletontag="{tag}"/>', _sliceView("Green", "G", "#6EB04B")])
        items = f'<item splitSize="600">{_sliceView("Red", "R", "#F34A33")}</item><item splitSize="400">{side}</item>'
        layouts[number] = f'<layout type="horizontal" split="true">{items}</layout>'
    for columns in range(1, _MOST_COLUMNS + 1):
        views = [_sliceView(f"{_GRID_VIEW}{n}", "", "#A0A0A0") for n in range(_ROWS * columns)]
        rows = [_box("horizontal", views[n : n + columns]) for n in range(0, len(views), columns)]
        layouts[_GRID + columns] = _box("vertical", rows)
    node = slicer.app.layoutManager().layoutLogic().GetLayoutNode()
    for number, description in layouts.items():
        if not node.IsLayoutDescription(number):
            node.AddLayoutDescription(number, description)
    slicer.app.layoutManager().connect("layoutChanged(int)", _hideControllers)


def _hideControllers() -> None:
    """A row of them, above slices that lie side by side, would widen the window."""
    manager = slicer.app.layoutManager()
    for name in manager.sliceViewNames():
        if name.startswith(_GRID_VIEW):
            manager.sliceWidget(name).sliceController().hide()


def _box(direction: str, items: Sequence[str]) -> str:
    return f'<layout type="{direction}">' + "".join(f"<item>{item}</item>" for item in items) + "</layout>"


def _sliceView(name: str, label: str, colour: str) -> str:
    values = {"orientation": "Coronal" if name == "Green" else "Axial", "viewlabel": label, "viewcolor": colour}
    properties = "".join(f'<property name="{key}" action="default">{text}</property>' for key, text in values.items())
    return f'<view class="vtkMRMLSliceNode" singletontag="{name}">{properties}</view>'


def _toWorld(volume: slicer.vtkMRMLNode, index: Sequence[float]) -> np.ndarray:
    """From [k, j, i]."""
    local = VoxelGrid.ofVolume(volume).matrix @ [*index[::-1], 1]
    return np.array(transformBetween(volume, None).TransformPoint(local[:3]))


def _middle(box: Sequence[slice]) -> np.ndarray:
    return np.array([(side.start + side.stop - 1) // 2 for side in box], float)


def goTo(volume: slicer.vtkMRMLNode, box: Sequence[slice], axis: int, index: int | None, frame: int | None) -> None:
    """Show a frame, and a slice across `axis` at the middle of `box`. What is None stays as it is."""
    if frame is not None and (cine := Cine.showing(volume)):
        cine.browser.SetSelectedItemNumber(frame)
    if index is not None:
        jump(volume, VoxelGrid.ofVolume(volume), box, axis, index)


def jump(node: slicer.vtkMRMLNode, grid: VoxelGrid, box: Sequence[slice], axis: int, index: int) -> None:
    """The same for a slice of any grid that lies in the node's frame."""
    centre = _middle(box)
    centre[axis] = index
    point = transformBetween(node, None).TransformPoint((grid.matrix @ [*centre[::-1], 1])[:3])
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        if not (view.GetLayoutName() or "").startswith(_GRID_VIEW):
            view.JumpSliceByOffsetting(*point)


def showsAllSlices() -> bool:
    manager = slicer.app.layoutManager()
    return bool(manager) and _GRID < manager.layout <= _GRID + _MOST_COLUMNS


def showStack(volume: slicer.vtkMRMLNode, axis: int, box: Sequence[slice] | None, allSlices: bool = False) -> None:
    """Fill the main view with the slices across `axis`, or lay them side by side. The views zoom in on `box`."""
    manager, shape = slicer.app.layoutManager(), VoxelGrid.ofVolume(volume).shape
    if not manager:
        return
    zoom, box = (1.0, [slice(0, size) for size in shape]) if box is None else (_ZOOM, box)
    slices: dict[str, float | None] = {"Red": _middle(box)[axis]}
    layout = MAIN_WITH_CURVE if Cine.showing(volume) else MAIN
    if allSlices:
        most = _ROWS * _MOST_COLUMNS
        first, last = (0, shape[axis] - 1) if shape[axis] <= most else (box[axis].start, box[axis].stop - 1)
        shown = np.unique(np.rint(np.linspace(first, last, most))).tolist()
        columns = math.ceil(len(shown) / _ROWS)
        layout = _GRID + columns
        slices = {f"{_GRID_VIEW}{n}": shown[n] if n < len(shown) else None for n in range(_ROWS * columns)}
    manager.layoutLogic().GetLayoutNode().RemoveAllMaximizedViewNodes()
    manager.setLayout(layout)
    slicer.app.processEvents(qt.QEventLoop.ExcludeUserInputEvents)  # The views take their sizes.
    for name, index in slices.items():
        if widget := manager.sliceWidget(name):
            widget.mrmlSliceCompositeNode().SetBackgroundVolumeID(None if index is None else volume.GetID())
            _face(widget.mrmlSliceNode(), volume, axis, -1 if index is None else index, box, zoom)
    others = [] if allSlices else [other for other in (1, 2, 0) if other != axis]
    for name, across in zip(("Green", "Yellow"), others, strict=False):  # The editor warns of any view that is askew.
        if widget := manager.sliceWidget(name):
            widget.mrmlSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
            _face(widget.mrmlSliceNode(), volume, across, _middle(box)[across], box, zoom)


def _face(
    view: slicer.vtkMRMLSliceNode,
    volume: slicer.vtkMRMLNode,
    axis: int,
    index: float,
    box: Sequence[slice],
    zoom: float,
) -> None:
    """Lay the view on one slice, turned as little as possible from Slicer's nearest standard view."""
    centre = _middle(box)
    centre[axis] = index
    origin = _toWorld(volume, centre.tolist())
    steps = [_toWorld(volume, (centre + step).tolist()) - origin for step in np.eye(3)]
    inPlane = [other for other in range(3) if other != axis]
    width = zoom * max((box[n].stop - box[n].start) * float(np.linalg.norm(steps[n])) for n in inPlane)
    first, second = (steps[n] / np.linalg.norm(steps[n]) for n in inPlane)
    normal = np.cross(first, second) / np.linalg.norm(np.cross(first, second))
    usualRight, usualUp = _PRESETS[int(np.abs(normal).argmax())]
    up = max((first, -first, second, -second), key=lambda way: way @ usualUp)
    right = max((np.cross(up, normal), np.cross(normal, up)), key=lambda way: way @ usualRight)
    matrix = np.eye(4)
    onward = -1 if np.abs(normal).argmax() == 2 else 1  # Slicer's axial view scrolls towards the head.
    matrix[:3] = np.column_stack([right, up, onward * np.cross(right, up), origin])
    size = np.array(view.GetDimensions()[:2])
    with slicer.util.NodeModify(view):
        slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), matrix)
        view.SetXYZOrigin(0, 0, 0)
        view.SetFieldOfView(*(width * size / max(size.min(), 1)), view.GetFieldOfView()[2])
        view.UpdateMatrices()


class Captions(slicer.util.VTKObservationMixin):
    """Writes into each view which slice and frame it shows, with the numbers that messages and reports use."""

    def __init__(self) -> None:
        super().__init__()
        self._volume: slicer.vtkMRMLNode | None = None
        self._axis = 0

    def show(self, volume: slicer.vtkMRMLNode | None, axis: int = 0) -> None:
        self._volume, self._axis = volume, axis
        self.removeObservers()
        manager = slicer.app.layoutManager()
        for name in manager.sliceViewNames() if manager else ():
            view = manager.sliceWidget(name).mrmlSliceNode()
            if volume:
                self.addObserver(view, vtk.vtkCommand.ModifiedEvent, self._write)
            self._write(view)

    def _write(self, view: slicer.vtkMRMLSliceNode, *event: object) -> None:
        widget = slicer.app.layoutManager().sliceWidget(view.GetLayoutName())
        annotation, text = widget.sliceView().cornerAnnotation(), self._text(view)
        if (annotation.GetText(annotation.UpperEdge) or "") != text:
            annotation.SetText(annotation.UpperEdge, text)
            widget.sliceView().scheduleRender()

    def _text(self, view: slicer.vtkMRMLSliceNode) -> str:
        volume, toIndex = self._volume, vtk.vtkMatrix4x4()
        if volume is None or volume.GetScene() is None or volume.GetImageData() is None:
            return ""
        volume.GetRASToIJKMatrix(toIndex)
        toVolume, plane = (
            transformBetween(volume, None).GetInverse(),
            slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS()),
        )
        points = [plane[:3, 3] + 10 * step for step in (np.zeros(3), plane[:3, 0], plane[:3, 1])]
        indices = np.array([toIndex.MultiplyPoint([*toVolume.TransformPoint(point), 1])[2::-1] for point in points])
        axis, cine = int(np.ptp(indices, axis=0).argmin()), Cine.showing(volume)
        index = round(indices[0, axis])
        if np.ptp(indices[:, axis]) > 0.05 or not 0 <= index < volume.GetImageData().GetDimensions()[2 - axis]:
            return ""
        if cine and axis == self._axis:
            return _("frame {frame}, slice {slice}").format(frame=cine.currentFrame, slice=index)
        return _("slice {slice} across {axis}").format(slice=index, axis="KJI"[axis])


class CurveView(slicer.util.VTKObservationMixin):
    """Puts a chart into the plot view. A click there calls `onClick` with the position along the horizontal axis."""

    def __init__(self, onClick: Callable[[float], None]) -> None:
        super().__init__()
        self._onClick = onClick
        self._chart: slicer.vtkMRMLPlotChartNode | None = None

    def show(self, chart: slicer.vtkMRMLPlotChartNode | None) -> None:
        """Plots that the user has put into another layout stay."""
        manager, earlier, self._chart = slicer.app.layoutManager(), self._chart, chart
        self.removeObservers()
        if manager and manager.plotViewCount:
            node = manager.plotWidget(0).mrmlPlotViewNode()
            if (chart and manager.layout == MAIN_WITH_CURVE) or (earlier and node.GetPlotChartNode() is earlier):
                node.SetPlotChartNodeID(chart and chart.GetID())
            if chart and node.GetPlotChartNode() is chart:
                interactor = manager.plotWidget(0).plotView().renderWindow().GetInteractor()
                self.addObserver(interactor, vtk.vtkCommand.LeftButtonPressEvent, self._onPressed, priority=1)

    def _onPressed(self, interactor: vtk.vtkRenderWindowInteractor, event: str) -> None:
        axis = slicer.app.layoutManager().plotWidget(0).plotView().chart().GetAxis(vtk.vtkAxis.BOTTOM)
        pixels, values = (axis.GetPoint1()[0], axis.GetPoint2()[0]), (axis.GetMinimum(), axis.GetMaximum())
        self._onClick(float(np.interp(interactor.GetEventPosition()[0], pixels, values)))
