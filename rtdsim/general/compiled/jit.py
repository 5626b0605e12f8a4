"""The one place that imports Numba."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])
# Nothing here makes an array, and counting the references to the arguments would cost more than the work.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}, "_nrt": False}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Numba's cache watches only a function's own file, so its name is made to follow all of them.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def inner(function: F) -> F:
    """One that only compiled code calls."""
    return numba.njit(**_INNER)(function)


def inlined(function: F) -> F:
    return numba.njit(forceinline=True, **_INNER)(function)


def long_sum(function: F) -> F:
    """Its terms may be added in any order, several at a time. That only slows a short one."""
    return numba.njit(**_INNER | {"fastmath": {"contract", "reassoc"}})(function)


def entry(function: F) -> F:
    """Compiled once for each installation, or for each process if there is no folder for the machine code."""
    function.__qualname__ += f"_{_SOURCES:x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


class _Notice(numba.core.event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        ours = event.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.said and sys.stderr and sys.stderr.isatty():
            print("rtdsim: compiling the solver for reactions, which is needed only once", file=sys.stderr)
            self.said = True

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Notice())
