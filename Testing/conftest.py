"""Fixtures for all suites."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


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
