"""The test that "Reload and Test" and ctest run inside Slicer. It needs no download, and it closes the scene."""

from __future__ import annotations

import time

import numpy as np
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

import clsm
from clsm.phantom import heart_phantom
from clsm.structures import HEART, LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE

from .Geometry import VoxelGrid, makeLabelmap
from .Logic import CLSMSegmentationLogic

_PANEL_ORDER = (LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE, OUTSIDE)
_PATIENCE_SECONDS = 600  # The first run compiles the kernels.


class CLSMSegmentationTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear(0)
        self.phantom = heart_phantom(pixel_size=2)
        oblique = vtk.vtkTransform()
        oblique.RotateWXYZ(30, 1, 2, 3)
        oblique.Scale(*self.phantom.spacing[::-1])
        self.volume = slicer.util.addVolumeFromArray(self.phantom.image, oblique.GetMatrix(), "Phantom")
        self.logic = CLSMSegmentationLogic()

    def test_oneCallSegmentsTheLeftVentricle(self) -> None:
        self.delayDisplay("Segmenting the left ventricle from the console")
        strokes = self._paint(self.logic.createStrokes(self.volume, heart=True))
        result = self.logic.segment(self.volume, strokes, inside=[strokes.GetSegmentation().GetNthSegmentID(0)])
        self._check(result, 0, LEFT_VENTRICLE, 0.85)

    def test_badInputLeavesTheSceneAlone(self) -> None:
        self.delayDisplay("Segmenting without strokes")
        strokes = self.logic.createStrokes(self.volume)
        count = slicer.mrmlScene.GetNumberOfNodes()
        with self.assertRaises(clsm.InputError):
            self.logic.segment(self.volume, strokes)
        self.assertEqual(slicer.mrmlScene.GetNumberOfNodes(), count)

    def test_thePanelPreviewsAndAppliesAHeart(self) -> None:
        self.delayDisplay("Segmenting the heart in the panel")
        panel = slicer.util.getModuleWidget("CLSMSegmentation")
        if not panel.isEntered:
            panel.enter()
            try:
                self._usePanel(panel)
            finally:
                panel.exit()
        else:
            self._usePanel(panel)

    def _usePanel(self, panel: slicer.ScriptedLoadableModule.ScriptedLoadableModuleWidget) -> None:
        self._wait(panel)
        self.logic.settings.volume = self.volume
        panel.controller.refresh()
        panel.ui.heartButton.click()
        self._paint(self.logic.settings.strokes)
        self._wait(panel)
        self.assertIsNotNone(panel.controller.preview.node, panel.ui.statusLabel.text)
        panel.ui.applyButton.click()
        self._wait(panel)
        result = panel.ui.outputSelector.currentNode()
        self.assertIsNotNone(result, panel.ui.statusLabel.text)
        for number, label in enumerate(_PANEL_ORDER[:-1]):
            self.assertEqual(result.GetSegmentation().GetNthSegment(number).GetName(), HEART[label].name)
            self._check(result, number, label, 0.7)
        self.assertTrue(result.GetSegmentation().ContainsRepresentation("Closed surface"))
        self.assertEqual(panel.ui.measuresTable.rowCount, 3)

    def _paint(self, strokes: slicer.vtkMRMLSegmentationNode) -> slicer.vtkMRMLSegmentationNode:
        grid = VoxelGrid.ofVolume(self.volume)
        for number, label in enumerate(_PANEL_ORDER):
            labelmap = makeLabelmap(self.phantom.strokes == label, (0, 0, 0), grid)
            segmentID = strokes.GetSegmentation().GetNthSegmentID(number)
            slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(labelmap, strokes, segmentID)
        return strokes

    def _wait(self, panel: slicer.ScriptedLoadableModule.ScriptedLoadableModuleWidget) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not panel.isSettled:
            self.assertLess(time.monotonic(), deadline, "The run did not finish.")
            slicer.app.processEvents()
            time.sleep(0.005)

    def _check(self, result: slicer.vtkMRMLSegmentationNode, number: int, label: int, leastDice: float) -> None:
        segmentID = result.GetSegmentation().GetNthSegmentID(number)
        mask = slicer.util.arrayFromSegmentBinaryLabelmap(result, segmentID, self.volume) > 0
        strokes, truth = self.phantom.strokes, self.phantom.truth == label
        self.assertTrue(np.array_equal(mask[strokes > 0], strokes[strokes > 0] == label), "A stroke was violated.")
        self.assertGreater(2 * np.sum(mask & truth) / (mask.sum() + truth.sum()), leastDice)
