"""Times strokes in the desktop application: `python -m tools.desktop SLICER latency`.

A stroke is timed from mouse-up to the redrawn red view. The same strokes are painted with the preview off, which times
Paint alone, and with it on. The last case is an organ of 1.3 L in a generated CT of 453 × 474 × 333 voxels.
"""

import sys
import time
from pathlib import Path

import numpy as np
import qt
import slicer

sys.path.insert(0, str(Path(__file__).parent))
from desktopUser import User, drag, pause, redView, strokePaths, waitUntil

import clsm
from clsm.phantom import cine_phantom
from CLSMSegmentationLib import Kernels


def timeStroke(user, segment, k, path):
    """The seconds until a new outline is drawn, and until the final one, the table and the curve have followed."""
    times, earlier = [], user.controller.shown

    def onDrawn(*event):
        if times and (user.controller.isSettled or user.controller.shown is not earlier):
            times.append(time.perf_counter())

    user.editor.setCurrentSegmentID(user.settings.strokes.GetSegmentation().GetSegmentIdBySegmentName(segment))
    window = redView().sliceView().renderWindow()
    observer = window.AddObserver("EndEvent", onDrawn)
    drag(user.settings.volume, k, path, lambda: (pause(0.3), times.append(time.perf_counter())))
    waitUntil(lambda: len(times) > 1)
    window.RemoveObserver(observer)
    user.settle()
    return times[1] - times[0], time.perf_counter() - times[0]


def timeTwice(user, *stroke):
    """Without the preview and with it, so that a busy machine slows both alike."""
    user.settings.livePreview = False
    user.settle()
    alone = timeStroke(user, *stroke)[0]
    user.ui.undoButton.click() if user.ui.undoButton.visible else user.editor.undo()
    user.settings.livePreview = True
    user.settle()
    return alone, *timeStroke(user, *stroke)


def say(text):
    print(text, file=sys.__stdout__, flush=True)


def compare(title, user, strokes):
    alone, outline, table = np.median([timeTwice(user, *stroke) for stroke in strokes], axis=0)
    say(f"{title}: Paint {alone:.3f} s, outline {outline:.3f} s ({outline / alone:.1f} times), table {table:.3f} s")


def heartStrokes(truth):
    return [(name, k, path) for k in (5, 2, 8, 3, 7) for name, path in strokePaths(truth[k]).items()]


def hearts():
    for title, button in (("Painted heart", "heartButton"), ("Found heart", "findButton")):
        user = User()
        user.click(user.ui.sampleButton)
        user.click(getattr(user.ui, button))
        waitUntil(lambda: clsm.backend() != "numba" or Kernels.areReady())
        compare(title, user, heartStrokes(user.truth))
    user = User()
    user.openSampleCine()
    user.click(user.ui.findButton)
    compare("Found cine", user, heartStrokes(cine_phantom().truth[0]))


def timeWindow(title, user, action):
    """The seconds until all has settled, and the longest time for which the window did not answer."""
    ticks, timer = [time.perf_counter()], qt.QTimer()
    timer.connect("timeout()", lambda: ticks.append(time.perf_counter()))
    timer.start(10)
    action()
    user.settle()
    timer.stop()
    ticks.append(time.perf_counter())
    say(f"{title}: {ticks[-1] - ticks[0]:.2f} s, longest freeze {np.diff(ticks).max():.2f} s")


def largeVolume():
    user, random, image = User(), np.random.default_rng(0), np.empty((333, 474, 453), np.int16)
    j, i = np.indices(image.shape[1:])
    for k, plane in enumerate(image):
        organ = np.hypot(np.hypot((j - 220) / 90, (i - 180) / 105), (k - 170) / 52) < 1
        body = np.hypot((j - 237) / 190, (i - 226) / 215) < 1
        plane[:] = np.where(organ, 110, np.where(body, 30, -1000)) + random.normal(0, 15, plane.shape)
    volume = slicer.util.addVolumeFromArray(image, np.diag([-0.8, -0.8, 1, 1]), "CT")
    del image, plane
    slicer.util.setSliceViewerLayers(background=volume, fit=True)
    user.settle()
    user.click(user.ui.objectButton)
    ring = [(220 + 125 * np.sin(angle), 180 + 140 * np.cos(angle)) for angle in np.linspace(0, 2 * np.pi, 40)]
    strokes = [
        ("Inside", 170, [(220, 110), (220, 250)]),
        ("Outside", 170, ring),
        ("Inside", 190, [(190, 180), (250, 180)]),
    ]
    for name, k, path in strokes:
        user.editor.setCurrentSegmentID(user.settings.strokes.GetSegmentation().GetSegmentIdBySegmentName(name))
        timeWindow(f"CT, {name} stroke", user, lambda k=k, path=path: drag(volume, k, path))
    timeWindow("CT, Apply", user, user.ui.applyButton.click)
    if (status := Path("/proc/self/status")).exists():
        say(next(line for line in status.read_text().splitlines() if line.startswith("VmHWM")))


if __name__ == "__main__":
    hearts()
    largeVolume()
    slicer.util.exit(0)
