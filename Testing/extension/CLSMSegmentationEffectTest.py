"""The effect in a Segment Editor. ctest runs this inside Slicer, and pytest on the stand-ins."""

import unittest

import numpy as np
import slicer

import CLSMSegmentationEffect
from clsm.phantom import heart_phantom
from CLSMSegmentationLib.SampleHeart import loadSampleHeart


class CLSMSegmentationEffectTest(unittest.TestCase):
    def test_aStrokeGrowsIntoTheLeftVentricleAndUndoBringsItBack(self):
        slicer.mrmlScene.Clear(0)
        CLSMSegmentationEffect.registerEffect()
        phantom, volume = heart_phantom(), loadSampleHeart()
        inside, truth = phantom.strokes == 3, phantom.truth == 3
        node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        node.CreateDefaultDisplayNodes()
        node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
        for name, mask in {"Cavity": inside, "Outside": (phantom.strokes > 0) & ~inside}.items():
            node.GetSegmentation().AddEmptySegment(name, name)
            slicer.util.updateSegmentBinaryLabelmapFromArray(mask.astype(np.uint8), node, name, volume)

        editor = slicer.qMRMLSegmentEditorWidget()
        self.addCleanup(editor.deleteLater)
        editor.setMRMLScene(slicer.mrmlScene)
        editor.setMRMLSegmentEditorNode(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentEditorNode"))
        editor.setSegmentationNode(node)
        editor.setSourceVolumeNode(volume)
        editor.setActiveEffectByName("Constrained level set")
        effect = editor.activeEffect().self()
        effect.onPreview()
        self.assertIsNotNone(effect.getPreviewNode())
        effect.onApply()

        grown = slicer.util.arrayFromSegmentBinaryLabelmap(node, "Cavity", volume) > 0
        self.assertTrue(np.array_equal(grown[phantom.strokes > 0], inside[phantom.strokes > 0]))
        self.assertGreater(2 * np.sum(grown & truth) / (grown.sum() + truth.sum()), 0.85)
        editor.undo()
        self.assertTrue(np.array_equal(slicer.util.arrayFromSegmentBinaryLabelmap(node, "Cavity", volume) > 0, inside))
