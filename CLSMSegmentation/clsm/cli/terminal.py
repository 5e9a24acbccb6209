"""Messages, progress and Ctrl-C."""

from __future__ import annotations

import contextlib
import io
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

from tqdm import tqdm

from ..solver.backend import BackendWarning
from ..strokes import Solution

Progress = Callable[[float], None]

interrupted = threading.Event()
"""Set by Ctrl-C, so that the solver's threads stop too."""


def accept_any_text() -> None:
    """A name that the terminal's code page lacks must not end the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    print(_printable(text))


def warn(text: str) -> None:
    tqdm.write(f"clsm: warning: {_printable(text)}", sys.stderr)


def error(text: str) -> None:
    tqdm.write(f"clsm: error: {_printable(text)}", sys.stderr)


def _printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def watch(solve: Callable[[Progress], Solution]) -> Solution:
    """Run with a progress bar, which shows on a terminal only, after a second."""
    with (
        tqdm(total=1.0, bar_format="{l_bar}{bar}| {elapsed}", delay=1, leave=False, disable=None) as bar,
        collecting_warnings() as raised,
    ):
        solution = solve(lambda share: bar.update(max(min(share, 1.0) - bar.n, 0)))
    return replace(solution, warnings=(*solution.warnings, *raised))


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Afterwards the list holds the package's own Python warnings, such as that numba failed."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        yield texts
    texts += [str(each.message) for each in caught if issubclass(each.category, BackendWarning)]


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Treat a request to end, as a job scheduler sends it, like Ctrl-C."""

    def stop(number: int, frame: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        interrupted.clear()
        for number, handler in previous.items():
            signal.signal(number, handler)
