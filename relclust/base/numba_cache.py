"""Hand a function to numba, and keep what it compiles on disk. Importing this imports numba."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from relclust.base import background, kernel_files

_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,  # without reference counts, calls are cheap
    "no_cfunc_wrapper": True,
}
_ANY_PROCESSOR = ("generic", "")  # the name and the features, under NUMBA_CPU_NAME=generic
_SHORTCUTS_FIT = (0, 68), (0, 69)  # numba_pipeline relies on the insides of this version


def be_strict() -> None:
    """From now on, use only kernels for this very processor, and raise if one cannot be kept."""
    _Cache.is_strict = True


def as_kernel(function: Callable[..., Any]) -> Any:
    compiled = _jitted(function, "KernelCompiler", nogil=True)
    compiled._cache = _Cache(function)
    return compiled


def as_helper(function: Callable[..., Any]) -> Any:
    return _jitted(function, "HelperCompiler", forceinline=True, no_cpython_wrapper=True)


def _jitted(function: Callable[..., Any], compiler: str, **options: Any) -> Any:
    if _SHORTCUTS_FIT[0] <= numba.version_info.short < _SHORTCUTS_FIT[1]:
        from relclust.base import numba_pipeline

        options["pipeline_class"] = getattr(numba_pipeline, compiler)
    return numba.njit(**_OPTIONS, **options)(function)  # type: ignore[call-overload]


class _Cache(NullCache):
    """numba's own watches only a kernel's file, and cannot use a folder that is read-only."""

    is_strict = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The context is not refreshed: that imports the whole compiler, and doubles the start."""
        system, *processor = context.codegen().magic_tuple()
        background.wait_for(self._function)
        for target in [processor] if self.is_strict else [processor, _ANY_PROCESSOR]:
            for content in kernel_files.read(self._function, _variant(signature, system, *target)):
                return CompileResult._rebuild(context, *pickle.loads(content))
        background.announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        variant = _variant(signature, *compiled.codegen.magic_tuple())
        with suppress(*() if self.is_strict else (OSError,)):  # the next run compiles it again
            kernel_files.write(self._function, variant, serialize.dumps(compiled._reduce()))


def _variant(signature: Any, *target: str) -> str:
    return kernel_files.digest(repr((signature, target, numba.__version__)).encode())
