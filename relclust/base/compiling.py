"""Mark functions as kernels. numba is not even imported until one of them is called."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from relclust.base import kernel_files

Function = TypeVar("Function", bound=Callable[..., Any])

_handing_over = threading.Lock()
_LOADING_SECONDS = 0.5  # about what it takes to import numba and read a kernel from disk
_COMPILING_SECONDS = 10.0  # in NumPy, after which compiling will surely pay


def kernel(function: Function) -> Function:
    """A compiled function that allocates nothing, and runs without the interpreter's lock."""
    return cast(Function, _Compiled(function, is_kernel=True))


def helper(function: Function) -> Function:
    """A part of a kernel, which Python never calls and which is cached with its caller."""
    return cast(Function, _Compiled(function, is_kernel=False))


def or_in_numpy(stand_in: Function) -> Callable[[Function], Function]:
    """Give a kernel a stand-in with the same outcome to the last bit, which spares compiling it.

    The stand-in serves until this process needs numba anyway, or has spent long without it.
    """
    return lambda compiled: cast(Function, _Either(compiled, stand_in))


class _Either:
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
    is_in_use = False  # has any kernel been called?

    def __init__(self, function: Callable[..., Any], is_kernel: bool) -> None:
        functools.update_wrapper(self, function)
        self._function, self._is_kernel = function, is_kernel
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from relclust.base.numba_cache import as_helper, as_kernel

            with _handing_over:
                _Compiled.is_in_use = True
                hand_over = as_kernel if self._is_kernel else as_helper
                self._dispatcher = self._dispatcher or hand_over(self._function)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """By this, numba takes it for its dispatcher where another kernel calls it."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)
