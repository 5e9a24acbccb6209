"""Fixtures for all suites."""

import functools
import importlib
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and idle BLAS threads would spin on the other tests' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@functools.cache
def why_no_slicer():
    """Why the suites for the Slicer module cannot run here, or None. In CI they must."""
    try:
        for name in () if os.environ.get("CI") else ("PySide6.QtWidgets", "slicer"):
            importlib.import_module(name)
    except ImportError as error:
        return f"Testing/scene and Testing/extension are left out: {error}"
    return None


def pytest_ignore_collect(collection_path):
    return (collection_path.name in ("scene", "extension", "standins") and bool(why_no_slicer())) or None


def pytest_terminal_summary(terminalreporter):
    if why_no_slicer():
        terminalreporter.write_line(why_no_slicer(), yellow=True)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real MRI, which is not part of the project."""
    folder = Path(os.environ.get("CLSM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("Real data is missing: set CLSM_DATA to its folder (see docs/development.md).")
    return folder


@pytest.fixture(params=["numba", "numpy"])
def each_backend(request, monkeypatch):
    monkeypatch.setenv("CLSM_BACKEND", request.param)
    return request.param
