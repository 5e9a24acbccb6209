"""Fixtures for suites that run on the stand-ins. Import those that you need into a conftest.py."""

import sys

import pytest
import slicer

from .pythonqt import callbackErrors, raiseCallbackErrors


@pytest.fixture
def scene(monkeypatch):
    """An empty scene. The test fails if a slot or a VTK observer raised, which Slicer would only print."""
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, traceback: callbackErrors.append(error))
    yield slicer.mrmlScene
    slicer.mrmlScene.Clear(0)
    slicer.app.processEvents()
    raiseCallbackErrors()
