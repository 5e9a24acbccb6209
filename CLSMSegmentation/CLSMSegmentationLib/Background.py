"""Runs one piece of work at a time in a worker thread, and reports to the main thread."""

from __future__ import annotations

import functools
import gc
import importlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any

import qt

# Slicer's idle event loop keeps the GIL, so the worker advances only while the main thread waits in Python.
# A timer that waits most of the time gives it nearly a whole core, and delays input by no more than this.
_WAIT_SECONDS = 0.015
_QUICK_SECONDS = 0.2  # A wait that does not yet feel like a freeze.
_SILENT_SECONDS = 0.3  # Each step of a progress bar repaints the window, which would slow a quick run down.

# One thread for all runs: cancelled work ends before the next begins.
_worker = futures.ThreadPoolExecutor(max_workers=1, thread_name_prefix="CLSMSegmentation")

# Slicer logs every debug message through Qt, and numba's compiler would send it tens of thousands from the worker.
if logging.getLogger("numba").level == logging.NOTSET:
    logging.getLogger("numba").setLevel(logging.WARNING)

Work = Callable[[Callable[[float], None], Callable[[], bool]], Any]
"""Takes the `progress` and `cancel` functions of `clsm`. It must not touch the scene, Qt or the log."""


@dataclass
class _SharedState:
    """All that the worker shares. It may be the last to let go of this, so nothing here may lead to a node."""

    cancelled: threading.Event = field(default_factory=threading.Event)
    progress: float = 0.0
    started: float = field(default_factory=time.monotonic)

    def report(self, share: float) -> None:
        self.progress = share


@functools.cache
def _importLibraries() -> None:
    """`clsm` imports these on first use. If two threads did so at once, one could fail with a deadlock."""
    for name in ("ndimage", "sparse.csgraph", "sparse.linalg", "spatial.transform", "special"):
        importlib.import_module(f"scipy.{name}")


class Runner:
    """New work supersedes the running one, whose result is dropped."""

    def __init__(self, onProgress: Callable[[float], None], worker: futures.Executor = _worker) -> None:
        self._worker = worker
        self._onProgress = onProgress
        self._current: tuple[_SharedState, futures.Future, Callable[[futures.Future], None]] | None = None
        self._unfinished: list[futures.Future] = []
        self._holdsCollector, self._wasQuick = False, True
        self._timer = qt.QTimer()
        self._timer.interval = 1
        self._timer.connect("timeout()", self._poll)

    def start(self, work: Work, onDone: Callable[[futures.Future], None], isDraft: bool = False) -> None:
        """A draft is expected to be quick, however long the last run took."""
        _importLibraries()
        self.cancel()
        self._wasQuick |= isDraft
        run = _SharedState()
        self._collectGarbageHere()
        self._unfinished.append(self._worker.submit(work, run.report, run.cancelled.is_set))
        self._current = run, self._unfinished[-1], onDone
        self._timer.start()

    def waitIfQuick(self) -> None:
        """Finish the run now if the last one was quick. The worker stands still while Slicer draws."""
        if self._current and self._wasQuick:
            futures.wait([self._current[1]], _QUICK_SECONDS)
            self._poll()

    def cancel(self) -> None:
        """Returns at once. The worker stops at its next check."""
        if self._current:
            (run, future, _onDone), self._current = self._current, None
            run.cancelled.set()
            future.cancel()

    def close(self) -> None:
        self.cancel()
        for future in self._unfinished:
            future.cancel()
        self._rest()
        self._timer.disconnect("timeout()", self._poll)

    def _poll(self) -> None:
        futures.wait(self._unfinished[-1:], _WAIT_SECONDS)
        self._unfinished = [future for future in self._unfinished if not future.done()]
        if self._unfinished:
            self._collectGarbageHere()
        else:
            self._rest()
        if self._current:
            run, future, onDone = self._current
            seconds = time.monotonic() - run.started
            if future.done():
                self._current, self._wasQuick = None, seconds < 3 * _QUICK_SECONDS  # Drawing made it look slower.
                onDone(future)
            elif seconds > _SILENT_SECONDS:
                self._onProgress(run.progress)

    def _collectGarbageHere(self) -> None:
        """Python collects in whichever thread allocates, and PythonQt would then delete any module's widgets there."""
        if gc.isenabled():
            gc.disable()
            self._holdsCollector = True
        if self._holdsCollector and gc.get_count()[0] > gc.get_threshold()[0]:
            gc.collect(1)

    def _rest(self) -> None:
        self._timer.stop()
        if self._holdsCollector:
            gc.enable()
            self._holdsCollector = False
