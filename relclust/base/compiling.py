"""Mark functions as kernels, which numba compiles to machine code.

numba is slow to import and slower to compile, so nothing happens until a kernel is first called. A
small join never calls one.
"""

from __future__ import annotations

import functools
import gc
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from relclust.base import kernel_files

Function = TypeVar("Function", bound=Callable[..., Any])

_handing_over = threading.Lock()
_LOADING_SECONDS = 0.5  # about what it takes to import numba and read a kernel from disk
_COMPILING_SECONDS = 10.0  # so long in a stand-in, and compiling the kernel will surely pay


def kernel(function: Function) -> Function:
    """Mark a function that Python calls and numba compiles.

    It may not allocate arrays or count an index from the end, and it runs without the
    interpreter's lock.
    """
    return cast(Function, _Compiled(function, is_kernel=True))


def helper(function: Function) -> Function:
    """Mark a function that is compiled and kept as a part of each kernel that calls it.

    Called from Python, it runs as plain Python.
    """
    return cast(Function, _Compiled(function, is_kernel=False))


def or_in_numpy(stand_in: Function) -> Callable[[Function], Function]:
    """Give a kernel a NumPy stand-in, whose outcome must be the same to the last bit.

    The stand-in serves until this process needs numba anyway, or has spent so long in the stand-in
    that loading or compiling the kernel pays.
    """
    return lambda compiled: cast(Function, _Either(compiled, stand_in))


class _Either:
    """Calls a kernel or its stand-in, as `or_in_numpy` describes."""

    def __init__(self, compiled: Callable[..., Any], stand_in: Callable[..., Any]) -> None:
        functools.update_wrapper(self, compiled, updated=())
        self._compiled, self._stand_in = compiled, stand_in
        self._spent, self._patience = 0.0, _LOADING_SECONDS

    def __call__(self, *arguments: Any) -> Any:
        if _Compiled.is_in_use or self._spent > self._patience:
            return self._compiled(*arguments)
        started = time.thread_time()
        outcome = self._stand_in(*arguments)
        self._spent += time.thread_time() - started
        if self._spent > self._patience and not kernel_files.is_kept(self):
            self._patience = _COMPILING_SECONDS
        return outcome


class _Compiled:
    """A function that is handed to numba when it is first needed."""

    is_in_use = False  # has any kernel been called?

    def __init__(self, function: Callable[..., Any], is_kernel: bool) -> None:
        functools.update_wrapper(self, function)
        self._function, self._is_kernel = function, is_kernel
        self._dispatcher: Any = None
        self._was_called = False

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from relclust.base.numba_cache import as_helper, as_kernel, see_through

            with _handing_over:
                if not _Compiled.is_in_use:
                    see_through(_Compiled)
                _Compiled.is_in_use = True
                hand_over = as_kernel if self._is_kernel else as_helper
                self._dispatcher = self._dispatcher or hand_over(self._function)
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_kernel:
            return self._function(*arguments)
        if self._was_called or not gc.isenabled():
            return self.dispatcher(*arguments)
        # The first call may compile, and numba would spend a tenth of that in the collector.
        try:
            gc.disable()
            return self.dispatcher(*arguments)
        finally:
            gc.enable()
            self._was_called = True
