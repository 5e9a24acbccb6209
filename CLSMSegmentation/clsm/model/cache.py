"""Results kept between runs, so that a new stroke costs only what it changes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")
_Entry = tuple[list[np.ndarray], Any]


class Cache:
    """Pass one `Cache()` to successive runs, and what a new stroke leaves alone is not solved again.

    It notices any change of the image or the settings. The labels are those of a fresh run, except that a large object
    keeps the parts of its border that would barely move. It holds copies of what the last two runs solved, and may be
    shared by threads.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: dict[Hashable, list[_Entry]] = {}
        self._older: dict[Hashable, list[_Entry]] = {}

    def begin_run(self) -> None:
        """Forget what the run before last used and the last one did not."""
        with self._lock:
            if self._recent:
                self._older, self._recent = self._recent, {}

    def recall(self, key: Hashable) -> Any:
        """What the last run gave to `keep`, or None."""
        with self._lock:
            entries = self._recent.get(key) or self._older.get(key)
        return entries[-1][1] if entries else None

    def keep(self, key: Hashable, value: object) -> None:
        with self._lock:
            self._recent[key] = [([], value)]

    def remember(self, key: Hashable, arrays: list[np.ndarray], compute: Callable[[], Value]) -> Value:
        """`compute()`, which must depend on `key` and `arrays` alone."""
        with self._lock:
            known = self._recent.get(key, []) + self._older.get(key, [])
        entry = next((entry for entry in known if all(map(_same, entry[0], arrays))), None)
        if entry is None:
            entry = [array.copy() for array in arrays], compute()
        with self._lock:
            self._recent.setdefault(key, []).append(entry)
        return entry[1]


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.dtype == b.dtype and np.array_equal(a, b)


def remembered(cache: Cache | None, key: Hashable, arrays: list[np.ndarray], compute: Callable[[], Value]) -> Value:
    """`Cache.remember`, if there is a cache."""
    return compute() if cache is None else cache.remember(key, arrays, compute)
