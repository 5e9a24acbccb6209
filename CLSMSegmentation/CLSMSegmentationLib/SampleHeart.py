"""The heart phantom as sample data. It is computed on the spot, so nothing is downloaded."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from clsm.phantom import cine_phantom, heart_phantom

CATEGORY = "CLSM Segmentation"
HEART, CINE = "CLSMHeart", "CLSMHeartCine"

_THUMBNAIL = Path(__file__).resolve().parents[1] / "Resources" / "Icons" / "CLSMHeart.png"


def registerSampleData() -> None:
    """Add the phantoms to the Sample Data module. Call it once Slicer has started."""
    try:
        import SampleData
    except ImportError:  # Applications built on Slicer may leave that module out.
        return
    for name in (HEART, CINE):
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category=CATEGORY,
            sampleName=name,
            uris=f"generated:{name}",  # It must be a string, and is never opened.
            nodeNames=name,
            thumbnailFileName=str(_THUMBNAIL),
            customDownloader=_onSampleClicked,
        )


def loadSampleHeart() -> slicer.vtkMRMLScalarVolumeNode:
    """Add a short-axis stack at end-diastole to the scene, and show it."""
    phantom = heart_phantom()
    volume = _addVolume(phantom.image, phantom.spacing, HEART)
    slicer.util.setSliceViewerLayers(background=volume, fit=True)
    return volume


def loadSampleCine() -> slicer.vtkMRMLScalarVolumeNode:
    """Add one heart beat as a volume sequence, and show it. Returns the volume that its browser shows."""
    phantom = cine_phantom()
    volume = _addVolume(phantom.frames[0], phantom.spacing, CINE)
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", volume.GetName())
    sequence.SetIndexName("frame")
    sequence.SetIndexUnit("")
    frame = slicer.vtkMRMLScalarVolumeNode()
    frame.CopyOrientation(volume)
    for number, image in enumerate(phantom.frames):
        slicer.util.updateVolumeFromArray(frame, image)
        sequence.SetDataNodeAtValue(frame, str(number))
    browser = slicer.mrmlScene.AddNewNodeByClass(
        "vtkMRMLSequenceBrowserNode", _("{name} browser").format(name=volume.GetName())
    )
    with slicer.util.NodeModify(browser):  # Else the browser makes a proxy of its own first.
        browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
        browser.AddProxyNode(volume, sequence, False)
    slicer.util.setSliceViewerLayers(background=volume, fit=True)
    if slicer.util.mainWindow():
        slicer.modules.sequences.showSequenceBrowser(browser)
    return volume


def _addVolume(image: np.ndarray, spacing: tuple[float, ...], name: str) -> slicer.vtkMRMLScalarVolumeNode:
    """Centred on the origin, with the slices upright in the red view."""
    ijkToRas = np.diag([-spacing[2], -spacing[1], spacing[0], 1.0])
    ijkToRas[:3, 3] = -ijkToRas[:3, :3] @ (np.array(image.shape[::-1]) // 2)
    return slicer.util.addVolumeFromArray(image, ijkToRas, slicer.mrmlScene.GenerateUniqueName(name))


def _onSampleClicked(source: Any) -> None:
    with slicer.util.tryWithErrorDisplay(_("The sample could not be loaded."), waitCursor=True):
        if source.sampleName == CINE:
            loadSampleCine()
        else:
            loadSampleHeart()
