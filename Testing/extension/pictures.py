"""Makes the effect's picture and icon, and the sample's thumbnail. Needs EGL.

PYTHONPATH=Testing:CLSMSegmentation python -m extension.pictures
"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageQt
from PySide6 import QtCore

import standins
from clsm.phantom import heart_phantom
from clsm.structures import contrast_colour
from CLSMSegmentationLib.SampleHeart import loadSampleHeart
from scene.pictures import SIZE, savePng, sliceView
from standins.pythonqt import unwrap

from .editing import Editor

ROOT = Path(__file__).resolve().parents[2]


def icon():
    """A stroke within a smooth border, in tones that show on a light and on a dark theme."""
    picture = Image.new("RGBA", (336, 336))
    draw = ImageDraw.Draw(picture)
    draw.ellipse((14, 14, 322, 322), fill=(0, 200, 140, 70), outline=(0, 160, 112), width=36)
    stroke = [(102, 200), (146, 128), (190, 208), (234, 136)]
    draw.line(stroke, fill=(230, 130, 0), width=40, joint="curve")
    for x, y in (stroke[0], stroke[-1]):
        draw.ellipse((x - 20, y - 20, x + 20, y + 20), fill=(230, 130, 0))
    return picture.resize((42, 42), Image.Resampling.LANCZOS)


def thumbnail(phantom):
    row, column = np.argwhere(phantom.truth[3]).mean(axis=0).astype(int)
    part = phantom.image[3, row - 38 : row + 38, column - 50 : column + 50]
    grey = np.clip(255 * part / np.percentile(part, 99.5), 0, 255).astype(np.uint8)
    return Image.fromarray(grey).resize((200, 152), Image.Resampling.BICUBIC)


def effect(phantom):
    editor, volume = Editor(), loadSampleHeart()
    names = {3: "LV", 2: "Myocardium", 1: "RV", 4: "Background"}
    editor.open(volume, {name: phantom.strokes == label for label, name in names.items()})
    for label, name in names.items():
        colour = (1, 0, 0) if label == 4 else contrast_colour(label)
        editor.node.GetSegmentation().GetSegment(editor.id(name)).SetColor(colour)
    editor.click("Initialize")
    view = sliceView("Red", volume, [*np.argwhere(phantom.truth[3]).mean(axis=0)[::-1], 3])
    frame = unwrap(editor.widget.activeEffect().optionsFrame())
    frame.setParent(None)
    frame.resize(360, SIZE)
    frame.show()
    QtCore.QCoreApplication.sendPostedEvents(None, QtCore.QEvent.DeferredDelete)
    standins.waitUntil(frame.isVisible)
    return np.hstack([np.array(ImageQt.fromqimage(frame.grab().toImage()).convert("RGB"))[:SIZE], view])


if __name__ == "__main__":
    phantom = heart_phantom()
    icon().save(ROOT / "CLSMSegmentation/CLSMSegmentationEffect/LevelSet.png", optimize=True)
    thumbnail(phantom).save(ROOT / "CLSMSegmentation/Resources/Icons/CLSMHeart.png", optimize=True)
    savePng(effect(phantom), ROOT / "docs/images/effect.png")
