"""Mark functions as kernels. numba is not even imported until one of them is called."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_handing_over = threading.Lock()


def kernel(function: Function) -> Function:
    """A compiled function that allocates nothing, and runs without the interpreter's lock."""
    return cast(Function, _Compiled(function, is_kernel=True))


def helper(function: Function) -> Function:
    """A part of a kernel, which Python never calls and which is cached with its caller."""
    return cast(Function, _Compiled(function, is_kernel=False))


class _Compiled:
    def __init__(self, function: Callable[..., Any], is_kernel: bool) -> None:
        functools.update_wrapper(self, function)
        self._function, self._is_kernel = function, is_kernel
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from relclust.base.numba_cache import as_helper, as_kernel

            with _handing_over:
                hand_over = as_kernel if self._is_kernel else as_helper
                self._dispatcher = self._dispatcher or hand_over(self._function)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """By this, numba takes it for its dispatcher where another kernel calls it."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)
