"""What the worker thread must keep away from: Slicer's log, its nodes and other modules' garbage."""

import gc
import re
import threading
import types
import weakref
from pathlib import Path

import pytest

import clsm
import standins
from CLSMSegmentationLib import Background, Job, Kernels
from CLSMSegmentationLib.Background import Runner


@pytest.fixture
def runner():
    runner = Runner(lambda share: None)
    yield runner
    runner.close()


def run(runner, work):
    done = []
    runner.start(lambda progress, cancel: work(), done.append)
    standins.waitUntil(lambda: done)
    return done[0].result()


def test_compiling_sends_nothing_to_slicers_log(runner):
    numba = pytest.importorskip("numba")
    assert run(runner, lambda: numba.njit(lambda number: number + 1)(1)) == 2
    standins.raiseCallbackErrors()


def test_garbage_is_collected_on_the_main_thread_only(runner):
    threads, collected = set(), threading.Event()

    class Widget:
        def __del__(self):
            threads.add(threading.current_thread())
            collected.set()

    def litter():
        for _ in range(5 * gc.get_threshold()[0]):
            widget = Widget()
            widget.cycle = widget
        return collected.wait(10)

    assert run(runner, litter)
    assert threads == {threading.main_thread()}
    standins.waitUntil(gc.isenabled, 60)


def test_closing_in_the_middle_of_a_run_gives_the_collector_back(runner):
    release = threading.Event()
    runner.start(lambda progress, cancel: release.wait(10), print)
    runner.close()
    release.set()
    standins.waitUntil(gc.isenabled, 60)


def test_a_cancelled_run_lets_go_of_its_nodes_on_the_main_thread(runner):
    class Job:
        def finish(self, future):
            raise AssertionError("The run was cancelled.")

    started, release, job = threading.Event(), threading.Event(), Job()
    runner.start(lambda progress, cancel: (started.set(), release.wait(10)), job.finish)
    standins.waitUntil(started.is_set)
    job = weakref.ref(job)
    runner.cancel()
    isGone = job() is None
    release.set()
    assert isGone


def test_runs_answer_from_numpy_until_a_child_process_has_compiled_the_kernels(panel, phantom, volume, monkeypatch):
    pytest.importorskip("numba")
    children, used, solve = [], [], Job.solve

    class Child:
        code = None

        def __init__(self, command, **options):
            children.append(self)

        def poll(self):
            return self.code

    monkeypatch.setattr(Kernels.subprocess, "Popen", Child)
    monkeypatch.setattr(Kernels, "_isReady", threading.Event())
    monkeypatch.setattr(Kernels, "_hasBegun", False)
    monkeypatch.setattr(Job, "solve", lambda *given, **named: (used.append(clsm.backend()), solve(*given, **named))[1])
    panel.paintObject(phantom.strokes)
    assert panel.preview and used == ["numpy"] and len(children) == 1
    children[0].code = 0
    standins.waitUntil(Kernels._isReady.is_set)
    panel.paint("Inside", phantom.strokes == 1)
    assert used == ["numpy", "numba"]


def test_every_part_of_scipy_that_clsm_uses_is_imported_before_a_worker_starts(monkeypatch):
    imported = []
    monkeypatch.setattr(Background, "importlib", types.SimpleNamespace(import_module=imported.append))
    Background._importLibraries.__wrapped__()
    sources = "".join(path.read_text(encoding="utf-8") for path in Path(clsm.__file__).parent.rglob("*.py"))
    used = set(re.findall(r"(?:from scipy\.|from scipy import |import scipy\.)(\w+)", sources))
    assert used and used <= {name.split(".")[1] for name in imported}
