import re
import threading

import pytest

import standins
from clsm.phantom import heart_phantom
from standins import nodes
from standins.fixtures import scene  # noqa: F401

from .editing import OBLIQUE, Editor


@pytest.fixture
def quietScene(capfd, scene):  # noqa: F811
    """Slicer's C++ code reports misuse in the log, and carries on."""
    yield scene
    assert not re.findall(r".*(?:ERR|WARN)\|.*|(?:ERROR|Warning): In .*\n.*", capfd.readouterr().err)


@pytest.fixture(scope="session")
def phantom():
    return heart_phantom(pixel_size=3)


@pytest.fixture
def volume(quietScene, phantom):
    return nodes.addVolume(phantom.image, nodes.geometry(phantom.spacing, **OBLIQUE), "Heart")


@pytest.fixture
def editor(quietScene):
    editor = Editor()
    yield editor
    editor.widget.deleteLater()


@pytest.fixture(scope="session")
def masks(phantom):
    """The left ventricle against all other strokes."""
    return {"Cavity": phantom.strokes == 3, "Outside": (phantom.strokes > 0) & (phantom.strokes != 3)}


@pytest.fixture(scope="session")
def cavity(phantom, masks):
    """What `clsm` makes of those strokes, with no scene in between."""
    import clsm

    return clsm.segment(phantom.image, masks["Cavity"], masks["Outside"], spacing=phantom.spacing).mask


@pytest.fixture
def painted(editor, volume, masks):
    """An editor with those strokes, and the effect active."""
    return editor.open(volume, masks)


class Gate:
    """Holds the effect's runs in the worker thread, half done, until it is opened. They then really run."""

    def __init__(self, solve):
        self._solve, self._isOpen = solve, threading.Event()
        self.started = self.cancelled = 0

    def __call__(self, problem, image, progress, cancel, cache):
        assert threading.current_thread() is not threading.main_thread() and image.flags.owndata
        progress(0.5)
        self.started += 1
        while not self._isOpen.wait(0.002) and not cancel():
            pass
        self.cancelled += cancel()
        return self._solve(problem, image, progress, cancel, cache)

    def waitForRun(self, count=1):
        standins.waitUntil(lambda: self.started >= count, 30)

    def open(self):
        self._isOpen.set()

    def close(self):
        self._isOpen.clear()


@pytest.fixture
def gate(monkeypatch):
    from CLSMSegmentationEffect import Growth

    gate = Gate(Growth.solve)
    monkeypatch.setattr(Growth, "solve", gate)
    yield gate
    gate.open()
