"""Decorators that compile with Numba, and the disk cache behind them.

Kernels never allocate: a plain Python function makes the arrays and a kernel fills them. That lets Numba's reference
counting be switched off, whose atomic updates would otherwise make threads fight over every shared array.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ginkaku.base.folders import cache_folder, store_in_cache
from ginkaku.base.version import PACKAGE, source_digest

# Everything but reassociation, so that a sum is added up in the order that is written.
_FAST_MATH = {"nnan", "ninf", "nsz", "arcp", "contract", "afn"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if function.__module__.startswith("ginkaku."):
        dispatcher._cache = _DiskCache(f"{function.__module__}.{function.__qualname__}")
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call. It costs no call."""
    return numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)


def called(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call, and that does enough for the cost of a call not to matter."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)


@cache
def _kernel_folder() -> Path:
    """One folder for each state of the modules that hold compiled code.

    Numba's own cache looks only at a kernel's own file, and so runs stale code after a helper elsewhere is edited.
    Kernels therefore take their constants from such modules, or as arguments.
    """
    marks = (b"ginkaku.compute.kernels", b"numba")
    files = [file for file in PACKAGE.rglob("*.py") if any(mark in file.read_bytes() for mark in marks)]
    return cache_folder() / "kernels" / f"{source_digest(files)}-{numba.__version__}-{sys.implementation.cache_tag}"


class _DiskCache(NullCache):
    """One file for each kernel, signature and processor, with no index, so any number of ranks can fill it at once."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK))
        return _kernel_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        store_in_cache(self._path(signature, result.codegen), dumps(result._reduce()))


def processor() -> tuple[str, ...]:
    """The model and features of this machine's processor, for keys of what is tuned to it."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())
