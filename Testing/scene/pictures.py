"""Renders the pictures of the tutorial: `PYTHONPATH=Testing:CLSMSegmentation python -m scene.pictures`. Needs EGL.

The views come from Slicer's own slice logic and displayable managers, and the panel from its form on the stand-ins.
"""

import sys
from pathlib import Path

import numpy as np
import slicer
import vtk
from PIL import Image
from vtk.util.numpy_support import vtk_to_numpy

import standins
from clsm.phantom import heart_phantom
from standins import nodes
from standins.pythonqt import unwrap

from .driving import Panel

ROOT = Path(__file__).resolve().parents[2]
SIZE = 330


def newWindow():
    renderer, window = vtk.vtkRenderer(), vtk.vtkRenderWindow(off_screen_rendering=True, size=(SIZE, SIZE))
    window.AddRenderer(renderer)
    vtk.vtkGenericRenderWindowInteractor().SetRenderWindow(window)
    return renderer, window


def grab(renderer, window, view, managerClass):
    group, manager = slicer.vtkMRMLDisplayableManagerGroup(), managerClass()
    group.SetRenderer(renderer)
    manager.SetMRMLApplicationLogic(slicer.app.applicationLogic())
    group.AddDisplayableManager(manager)
    group.SetMRMLDisplayableNode(view)
    if view.IsA("vtkMRMLViewNode"):
        renderer.ResetCamera()
        renderer.GetActiveCamera().Zoom(1.3)
    window.Render()
    shot = vtk.vtkWindowToImageFilter(input=window)
    shot.Update()
    return vtk_to_numpy(shot.GetOutput().GetPointData().GetScalars()).reshape(SIZE, SIZE, 3)[::-1].copy()


def sliceView(name, volume, ijk):
    logic = slicer.vtkMRMLSliceLogic()
    logic.SetMRMLApplicationLogic(slicer.app.applicationLogic())
    logic.SetMRMLScene(slicer.mrmlScene)
    view = logic.AddSliceNode(name)
    logic.GetSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
    logic.ResizeSliceNode(SIZE, SIZE)
    matrix = nodes.ijkToRas(volume)
    matrix[:, 3] = matrix @ [*ijk, 1]
    matrix[:3, :3] *= np.array([1, -1, -1]) / volume.GetSpacing()
    slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), matrix)
    view.SetFieldOfView(150, 150, 1)
    view.UpdateMatrices()
    mapper = vtk.vtkImageMapper(color_window=255, color_level=127.5)
    mapper.SetInputConnection(logic.GetImageDataConnection())
    renderer, window = newWindow()
    renderer.AddViewProp(vtk.vtkActor2D(mapper=mapper))
    return grab(renderer, window, view, slicer.vtkMRMLSegmentationsDisplayableManager2D)


def threeDView(volume):
    renderer, window = newWindow()
    renderer.SetBackground(0.76, 0.76, 0.91)
    axes, camera = nodes.ijkToRas(volume)[:3, :3] / volume.GetSpacing(), renderer.GetActiveCamera()
    camera.SetPosition(axes @ [0.2, 1, -0.9])
    camera.SetViewUp(axes @ [0, 0, -1])
    view = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLViewNode")
    return grab(renderer, window, view, slicer.vtkMRMLSegmentationsDisplayableManager3D)


def savePng(pixels, path):
    Image.fromarray(pixels).quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)


def main(folder):
    parent = standins.loadModule(ROOT / "CLSMSegmentation" / "CLSMSegmentation.py").widgetRepresentation()
    parent.enter()
    panel, phantom = Panel(), heart_phantom()
    panel.click("sampleButton")
    volume = panel.ui.volumeSelector.currentNode()
    centre = [*np.argwhere(phantom.truth[3]).mean(axis=0)[::-1], 3]
    panel.click("previewBox")
    panel.paintHeart(phantom.strokes)
    views = [sliceView("Red", volume, centre)]
    panel.click("previewBox")
    views.append(sliceView("Green", volume, centre))
    panel.click("applyButton")
    views.append(threeDView(volume))
    gap = np.full((SIZE, 6, 3), 255, np.uint8)
    savePng(np.hstack([views[0], gap, views[1], gap, views[2]]), folder / "tutorial-views.png")

    widget = unwrap(parent)
    widget.show()
    widget.resize(440, widget.sizeHint().height())
    slicer.app.processEvents()
    widget.grab().save(str(folder / "tutorial-panel.png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "docs" / "images")
