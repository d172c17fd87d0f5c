"""An allocator for NumPy that puts large arrays in mapped files, for Linux.

The system keeps as much of such a file in memory as it has room for, and the rest on disk. To our
code it is an array like any other, so a join that is larger than memory runs the same passes and
gives the same answer. Each file is deleted as soon as it is made, and so goes with its array or
with the process, however that ends.

NumPy takes an allocator as four C functions (NEP 49). They are compiled, since a function in Python
would swallow a Ctrl-C that came while it ran. NumPy holds the GIL when it calls them.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

# An array stays in memory if it takes at most this part of the room that is left there. So a few
# long columns never crowd out the many short-lived arrays, for which a file would be slow.
_FAIR_PART = 8
_SMALLEST_FILE = 1 << 19  # bytes; the blocks of a pass are smaller
_HEADER = 64  # bytes before each array, for its size and for whether it is in a file
_SIZE, _IS_MAPPED = range(2)
_ROOM, _ERROR, _PATTERN = range(3)  # the words of an allocator's state
_SET_HANDLER = 304  # the place of PyDataMem_SetHandler in NumPy's table of C functions
_READ_WRITE, _SHARED = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED
_NAME = b"mem_handler"
_WORD, _INT = numba.intp, numba.intc
_kept: list[object] = []  # an array may outlive its join, and needs its allocator to be freed


class Allocator:
    """Keeps up to `room` bytes of arrays in memory, and the others in files in `folder`."""

    def __init__(self, room: int, folder: str) -> None:
        pattern = ctypes.create_string_buffer(os.fsencode(os.path.join(folder, "arrayXXXXXX")))
        self._state = (ctypes.c_ssize_t * 3)(room, 0, ctypes.addressof(pattern))
        addresses = ctypes.addressof(self._state), *(f.address for f in _functions())
        handler = _Handler(b"relclust", 1, addresses)
        new = _c_api("PyCapsule_New", ctypes.py_object, *[ctypes.c_void_p] * 3)
        self._handler = new(ctypes.addressof(handler), _NAME, None)
        _kept.append((pattern, self._state, handler))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make NumPy allocate with this one. The choice is a context variable of NumPy's."""
        before = _set_handler()(self._handler)
        try:
            yield
        finally:
            _set_handler()(before)

    def take_error(self) -> str | None:
        """Say why the last file could not be made, if one could not, and forget it."""
        code, self._state[_ERROR] = self._state[_ERROR], 0
        return os.strerror(code) if code else None


class _Handler(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 127),
        ("version", ctypes.c_uint8),
        ("state_and_functions", ctypes.c_void_p * 5),
    )


def _c_api(name: str, *types: Any) -> Any:
    return ctypes.PYFUNCTYPE(*types)((name, ctypes.pythonapi))


@functools.cache
def _set_handler() -> Callable[[object], object]:
    """Find the function as every compiled extension of NumPy does."""
    table = _c_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
        np._core._multiarray_umath._ARRAY_API,  # type: ignore[attr-defined]
        None,
    )
    address = ctypes.cast(table, ctypes.POINTER(ctypes.c_void_p))[_SET_HANDLER]
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(address)


@functools.cache
def _functions() -> list[Any]:
    """Compile malloc, calloc, realloc and free. Each takes the allocator's state first."""

    def malloc(state: int, size: int) -> int:
        return _allocate(state, size, False)

    def calloc(state: int, count: int, each: int) -> int:
        return _allocate(state, count * each, True)

    def realloc(state: int, old: int, size: int) -> int:
        new = _allocate(state, size, False)
        if new and old:
            _memcpy(new, old, min(size + _HEADER, _words(old - _HEADER)[_SIZE]) - _HEADER)
            _release(state, old)
        return new

    def free(state: int, array: int, _: int) -> int:
        if array:
            _release(state, array)
        return 0

    return [
        numba.cfunc(_WORD(*[_WORD] * function.__code__.co_argcount))(function)
        for function in (malloc, calloc, realloc, free)
    ]


def _libc(name: str, result: Any, *arguments: Any) -> Any:
    return numba.types.ExternalFunction(name, result(*arguments))


_malloc, _calloc = _libc("malloc", _WORD, _WORD), _libc("calloc", _WORD, _WORD, _WORD)
_free, _memcpy = _libc("free", numba.void, _WORD), _libc("memmove", _WORD, _WORD, _WORD, _WORD)
_strdup, _mkostemp = _libc("strdup", _WORD, _WORD), _libc("mkostemp", _INT, _WORD, _INT)
_unlink, _close = _libc("unlink", _INT, _WORD), _libc("close", _INT, _INT)
_fallocate = _libc("posix_fallocate", _INT, _INT, _WORD, _WORD)
_mmap = _libc("mmap", _WORD, _WORD, _WORD, _INT, _INT, _INT, _WORD)
_munmap, _madvise = _libc("munmap", _INT, _WORD, _WORD), _libc("madvise", _INT, _WORD, _WORD, _INT)
_errno = _libc("__errno_location", numba.types.CPointer(_INT))
_CLOSE_ON_EXEC, _HUGE_PAGES = os.O_CLOEXEC, mmap.MADV_HUGEPAGE


def _as_words(_: Any, address: Any) -> Any:
    """Tell numba how to view an address as a pointer to words."""
    pointer = numba.types.CPointer(_WORD)
    return pointer(_WORD), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(pointer)
    )


_words: Any = intrinsic(_as_words)


@register_jitable
def _allocate(state: int, size: int, is_zeroed: bool) -> int:
    """Return the address of room for an array, or 0 if there is none."""
    size += _HEADER
    is_mapped = size >= _SMALLEST_FILE and size > _words(state)[_ROOM] // _FAIR_PART
    start = (
        _map_file(state, size) if is_mapped else _calloc(1, size) if is_zeroed else _malloc(size)
    )
    if not start:
        return 0
    _words(start)[_SIZE], _words(start)[_IS_MAPPED] = size, is_mapped
    _words(state)[_ROOM] -= 0 if is_mapped else size
    return start + _HEADER


@register_jitable
def _release(state: int, array: int) -> None:
    start = array - _HEADER
    if _words(start)[_IS_MAPPED]:
        _munmap(start, _words(start)[_SIZE])
    else:
        _words(state)[_ROOM] += _words(start)[_SIZE]
        _free(start)


@register_jitable
def _map_file(state: int, size: int) -> int:
    """The blocks are reserved first, since a write that found the disk full would be a crash."""
    path = _strdup(_words(state)[_PATTERN])
    file, start = _mkostemp(path, _CLOSE_ON_EXEC), -1
    error = _errno()[0]
    if file >= 0:
        _unlink(path)
        error = _fallocate(file, 0, size)
        if not error:
            start = _mmap(0, size, _READ_WRITE, _SHARED, file, 0)
            error = _errno()[0]
        _close(file)
    _free(path)
    if start == -1:
        _words(state)[_ERROR] = error
        return 0
    _madvise(start, size, _HUGE_PAGES)
    return start
