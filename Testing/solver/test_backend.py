import os
import subprocess
import sys
from pathlib import Path

import pytest

import clsm
from clsm.solver.backend import NUMBA_REQUIREMENT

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


BREAKS = {
    "a private interface is gone": "del numba.extending.register_jitable",
    "nothing compiles": "numba.core.dispatcher.Dispatcher.compile = fail",
    "one kernel in the middle of a run": "import clsm.solver.step_numba as step; step.review = fail",
}


@pytest.mark.parametrize("fault", BREAKS)
def test_any_failure_to_compile_leads_to_numpy_with_one_warning(fault):
    pytest.importorskip("numba")
    program = f"""
import warnings, numba, numba.extending, numpy, clsm
def fail(*arguments): raise RuntimeError("LLVM gave up")
{BREAKS[fault]}
radius = numpy.hypot(*numpy.indices((24, 24)) - 11.5)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    masks = [clsm.segment(radius < 7, radius < 2, radius > 11).mask for _ in range(2)]
print(clsm.backend(), sum("numba" in str(w.message) for w in caught), (masks[0] != (radius < 7)).sum() < 20)
"""
    environment = {**os.environ, "PYTHONPATH": str(Path(clsm.__file__).parents[1]), "CLSM_BACKEND": ""}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "numpy 1 True\n"


def test_pip_and_slicer_install_the_same_releases_of_numba():
    assert f'"{NUMBA_REQUIREMENT};' in (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
