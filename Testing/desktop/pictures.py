"""Takes the manual's screenshots of the sample: `python -m tools.desktop SLICER pictures`.

Shrink them with `pngquant` before you commit them.
"""

import sys
from pathlib import Path

import ctk
import qt
import slicer

sys.path.insert(0, str(Path(__file__).parent))
from desktopUser import EFFECT, User, pause, redView

from CLSMSegmentationLib import SampleHeart

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def shoot(user, name):
    pause(1)
    picture = ctk.ctkWidgetsUtils.grabWidget(user.window)
    picture.save(str(IMAGES / name))


def turn3DView():
    slicer.util.resetThreeDViews()
    view = slicer.app.layoutManager().threeDWidget(0).threeDView()
    view.mrmlViewNode().SetBoxVisible(False)
    view.mrmlViewNode().SetAxisLabelsVisible(False)
    camera = view.cameraNode().GetCamera()
    camera.SetPosition(60, 260, 200)
    camera.SetViewUp(0, 0, 1)
    view.cameraNode().ResetClippingRange()


def tutorial():
    user = User()
    user.click(user.ui.sampleButton)
    user.click(user.ui.heartButton)
    user.paintHeart()
    user.paintSlice(5)
    user.click(user.ui.applyButton)
    turn3DView()
    shoot(user, "tutorial-views.png")


def effect():
    user = User()
    volume = SampleHeart.loadSampleHeart()
    effect = user.openEffect(volume, user.panel.logic.createStrokes(volume, heart=True))
    user.paintHeart()
    user.paintSlice(5)
    user.editor.setActiveEffectByName(EFFECT)
    user.click(effect.form.previewButton)
    shoot(user, "effect.png")


def cine():
    user = User()
    user.openSampleCine()
    user.click(user.ui.findButton)
    user.click(user.ui.systoleButton)
    shoot(user, "tutorial-cine.png")


def correcting():
    user = User()
    flawed = SampleHeart.loadFlawedSample()[1]
    user.settle()
    user.ui.startSelector.setCurrentNode(flawed)
    user.settle()
    redView().mrmlSliceNode().JumpSliceByOffsetting(0, 0, 9)
    pause(1)
    before = ctk.ctkWidgetsUtils.grabWidget(redView())
    user.paintCorrections()
    pause(1)
    both = qt.QImage(2 * before.width() + 8, before.height(), qt.QImage.Format_RGB32)
    both.fill(qt.QColor("white"))
    painter = qt.QPainter(both)
    painter.drawImage(0, 0, before)
    painter.drawImage(before.width() + 8, 0, ctk.ctkWidgetsUtils.grabWidget(redView()))
    painter.end()
    both.save(str(IMAGES / "correcting.png"))


slicer.util.setDataProbeVisible(False)
slicer.util.setStatusBarVisible(False)
tutorial()
correcting()
effect()
cine()
slicer.util.exit(0)
