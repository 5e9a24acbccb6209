import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import clsm
from clsm.cli import main
from clsm.phantom import cine_phantom, heart_phantom
from files.samples import save, shifted, snapshot


@pytest.fixture
def frames():
    """[t, k, j, i], with four different sizes."""
    return np.random.default_rng(0).integers(-500, 1500, (3, 5, 12, 14)).astype(np.int16)


@pytest.fixture(scope="session")
def heart(tmp_path_factory):
    """Three slices of the phantom on the oblique sample grid, as arrays and as files."""
    phantom = heart_phantom(pixel_size=2)
    image, strokes, truth = (array[3:6, 10:76, 20:90] for array in (phantom.image, phantom.strokes, phantom.truth))
    folder, matrix = tmp_path_factory.mktemp("heart"), shifted(scale=(4 / 3, 1, 9 / 8))
    files = save(folder / "image.nii.gz", image, matrix), save(folder / "strokes.nii.gz", strokes, matrix)
    return SimpleNamespace(image=image, strokes=strokes, truth=truth, spacing=(9, 2, 2), matrix=matrix, files=files)


@pytest.fixture(scope="session")
def beat(tmp_path_factory):
    """The same slices through six frames, with end-diastole at frame 1."""
    phantom = cine_phantom(frames=6, ejection_fraction=0.5, pixel_size=2)
    cine, truth = (np.roll(array, 1, axis=0)[:, 3:6, 10:76, 20:90] for array in (phantom.frames, phantom.truth))
    strokes = phantom.strokes[3:6, 10:76, 20:90]
    folder, matrix = tmp_path_factory.mktemp("beat"), shifted(scale=(4 / 3, 1, 9 / 8))
    files = save(folder / "cine.nii.gz", cine, matrix), save(folder / "strokes.nii.gz", strokes, matrix)
    return SimpleNamespace(frames=cine, strokes=strokes, truth=truth, matrix=matrix, files=files)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `clsm` in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        try:
            actual = main([str(word) for word in words])
        except SystemExit as stop:
            actual = stop.code
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return printed

    return run


@pytest.fixture
def refused(command, tmp_path):
    """Run `clsm` on bad input, check that nothing changes on disk, and return the message."""

    def run(*words):
        before = snapshot(tmp_path)
        message = command(*words, status=2).err
        assert snapshot(tmp_path) == before
        return message

    return run


@pytest.fixture
def python(monkeypatch):
    """The interpreter for a subprocess, which finds the `clsm` under test."""
    monkeypatch.setenv("PYTHONPATH", str(Path(clsm.__file__).parents[1]), prepend=os.pathsep)
    return sys.executable
