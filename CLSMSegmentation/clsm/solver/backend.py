"""Chooses between the numba kernels and their NumPy twins.

numba is imported on first use only, so that `import clsm` stays quick and works where numba is missing or broken.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import importlib
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar, cast

from .errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

NUMBA_REQUIREMENT = "numba>=0.60,<0.69"
"""As in pyproject.toml. The kernels use private options, so the cap is the newest release that was tested."""

_numpy_only = contextvars.ContextVar("numpy_only", default=False)
_failures: list[str] = []
_lock = threading.Lock()


class BackendWarning(RuntimeWarning):
    """numba is installed but does not work, so the slower NumPy kernels run."""


def _give_up(error: Exception) -> None:
    with _lock:
        _failures.append(f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"[:200])
        if len(_failures) > 1:
            return
    warnings.warn(
        f"numba does not work here ({_failures[0]}), so NumPy is used, which is several times slower. Reinstall "
        "numba, or set CLSM_BACKEND=numpy to do without it.",
        BackendWarning,
        stacklevel=2,
    )


@functools.cache
def _numba_imports() -> bool:
    try:
        importlib.import_module("numba")
    except Exception as error:  # A numba built for another NumPy or LLVM fails in many ways.
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            _give_up(error)
        return False
    return True


def backend() -> Literal["numba", "numpy"]:
    """The kernels in use: numba where it works, unless the environment has `CLSM_BACKEND=numpy`."""
    wanted = os.environ.get("CLSM_BACKEND", "").lower()
    if wanted not in ("", "numba", "numpy"):
        raise InputError(f"CLSM_BACKEND is {wanted!r}. Set it to 'numba' or 'numpy', or unset it.")
    if _numpy_only.get():
        return "numpy"
    compiles = os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")  # The kernels cannot run as plain Python.
    return "numba" if wanted != "numpy" and compiles and not _failures and _numba_imports() else "numpy"


@contextlib.contextmanager
def numpy_only() -> Iterator[None]:
    """Run on NumPy in this thread, for example while another one compiles the kernels."""
    token = _numpy_only.set(True)
    try:
        yield
    finally:
        _numpy_only.reset(token)


def refresh_backend() -> Literal["numba", "numpy"]:
    """Look for numba again, after installing it into a running interpreter."""
    importlib.invalidate_caches()
    _numba_imports.cache_clear()
    _failures.clear()
    return backend()


def kernels(package: str, stem: str) -> Any:
    """The module `<stem>_numba` or `<stem>_numpy` of `package`. Twins offer the same functions."""
    name = f"{package}.{stem}"
    return _compiled(name) if backend() == "numba" else _module(f"{name}_numpy")


class _Compiled:
    """Stands in for a numba module. numba compiles a function when it is first called, so any call can fail."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, function: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            failure = None
            try:
                if not _failures:
                    return getattr(_module(f"{self._name}_numba"), function)(*arguments)
            except MemoryError:
                raise
            except Exception as error:
                failure = error
            result = getattr(_module(f"{self._name}_numpy"), function)(*arguments)
            if failure:  # Had the twin failed too, the fault would not be numba's.
                _give_up(failure)
            return result

        setattr(self, function, call)
        return call


_compiled, _module = functools.cache(_Compiled), functools.cache(importlib.import_module)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with numba: GIL released, and cached on disk wherever a cache folder is writable."""
    import numba

    def decorate(function: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:
            return cast(Function, numba.njit(**settings)(function))

    return decorate
