import os
import subprocess
import sys
from pathlib import Path

import pytest

import clsm

SCRIPT = "import clsm; u = clsm.evolve([[0, 1]], spacing=1, epsilon=1, time_step=1, stop_time=99)"


def test_numpy_takes_over_from_a_numba_that_fails_to_import(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('built for another NumPy')")
    path = os.pathsep.join([str(tmp_path), str(Path(clsm.__file__).parents[1])])
    command = [sys.executable, "-c", f"{SCRIPT}; print(clsm.backend(), u.round(3).tolist())"]
    output = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": path}, text=True)
    assert output.strip() == "numpy [[0.5, 0.5]]"


def test_numpy_takes_over_when_compiling_is_switched_off(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert clsm.backend() == "numpy"


def test_an_unknown_backend_is_refused(monkeypatch):
    monkeypatch.setenv("CLSM_BACKEND", "cuda")
    with pytest.raises(clsm.InputError, match="'numba' or 'numpy'"):
        clsm.backend()
