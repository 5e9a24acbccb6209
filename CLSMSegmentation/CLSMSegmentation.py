"""Registers the module with Slicer. The work is done in CLSMSegmentationLib and clsm."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

import CLSMSegmentationEffect
from CLSMSegmentationLib import Cine, Preview, SampleHeart, Surfaces, Views
from CLSMSegmentationLib.Logic import CLSMSegmentationLogic
from CLSMSegmentationLib.SelfTest import CLSMSegmentationTest
from CLSMSegmentationLib.Widget import CLSMSegmentationWidget

__all__ = ["CLSMSegmentation", "CLSMSegmentationLogic", "CLSMSegmentationTest", "CLSMSegmentationWidget"]


class CLSMSegmentation(ScriptedLoadableModule):
    def __init__(self, parent: slicer.qSlicerScriptedLoadableModule) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("CLSM Segmentation")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Segmentation")]
        parent.dependencies = ["Segmentations", "Sequences", "Tables", "Plots"]
        parent.contributors = ["The CLSMSegmentation contributors"]
        parent.helpText = _(
            "Choose a short-axis volume or cine and press <b>Find heart</b>. Click a flag to go there, and paint "
            "where the outline is off: the outline, the table and the curve follow, and obey every stroke. "
            "<b>Apply</b> keeps the result, and <b>Export</b> writes the report. For any other image or object, press "
            "<b>Paint heart</b> or <b>Paint object</b>. To mend a segmentation, choose it under <b>Correct</b>."
        )
        parent.acknowledgementText = _(
            "The method is that of Klement, Oberhuber and Ševčovič, "
            "<i>Application of the level-set model with constraints in image segmentation</i>. "
            "Find heart uses network weights under CC BY-NC-SA 4.0 (non-commercial use only), fitted on ACDC "
            "(Bernard et al., IEEE TMI 2018)."
        )
        slicer.app.connect("startupCompleted()", _registerExtras)


def _registerExtras() -> None:
    Views.registerLayouts()
    slicer.mrmlScene.AddObserver(slicer.vtkMRMLScene.EndImportEvent, _onSceneLoaded)
    _onSceneLoaded()  # A scene may have been named on the command line.
    SampleHeart.registerSampleData()
    CLSMSegmentationEffect.registerEffect()


def _onSceneLoaded(*event: object) -> None:
    Surfaces.restoreSurfaces()
    Cine.alignEmptyFrames()
    Preview.uncoverAll()
