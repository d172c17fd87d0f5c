"""Hand a function to numba, and keep what it compiles on disk. Importing this imports numba."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

_OPTIONS = {"error_model": "numpy", "_nrt": False}  # without reference counts, calls are cheap


def as_kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    for attempt in range(2):
        try:
            compiled._cache = _Cache(function)
            break
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            if attempt or not _use_temporary_cache():
                break
    return compiled


def as_helper(function: Callable[..., Any]) -> Any:
    unwrapped = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**_OPTIONS, **unwrapped)(function)  # type: ignore[call-overload]


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler, which doubles the time to start."""
        return super().load_overload(signature, _Loaded(context))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches a kernel's own file, but not the files of its helpers and constants."""
        return super()._index_key(signature, codegen), _sources()


class _Loaded:
    """A numba context that takes itself to be up to date."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@functools.cache
def _sources() -> str:
    package = Path(__file__).parents[1]
    paths = [package / "space/oracle.py", package / "space/distance.py"]
    paths += sorted(package.glob("index/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _use_temporary_cache() -> bool:
    """Cached kernels are code, so the folder must belong to this user alone."""
    if not hasattr(os, "getuid"):
        return False
    try:
        folder = os.path.join(tempfile.gettempdir(), f"relclust-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        found = os.lstat(folder)
    except OSError:
        return False
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        return False
    numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    return True


class _Notice(event.Listener):
    shown = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.shown and module.startswith("relclust."):
            self.shown = True
            print("relclust: compiling kernels. Later runs load them from disk.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
