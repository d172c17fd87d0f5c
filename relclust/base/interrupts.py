"""Carry Ctrl-C to where Python does not deliver it: into DuckDB, and out to DuckDB's threads."""

from __future__ import annotations

import ctypes
import faulthandler
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_listening = threading.Lock()


def interruptible(work: Callable[[], Result], stop: Callable[[], None]) -> Result:
    """Wait for native work from the outside, because DuckDB may not look for signals meanwhile."""
    outcome: list[Any] = [None, None]
    done = threading.Event()

    def run() -> None:
        try:
            outcome[0] = work()
        except BaseException as error:
            outcome[1] = error
        done.set()

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not done.wait(_POLL_SECONDS):
            pass
    except BaseException:
        while thread.is_alive():
            stop()
            thread.join(_POLL_SECONDS)
        raise
    if outcome[1] is not None:
        raise outcome.pop()
    return outcome[0]


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """Raise KeyboardInterrupt in this thread too, though it is not the main one.

    faulthandler is the one way to hear of a signal from here. The usual handler still runs.
    """
    is_main = threading.current_thread() is threading.main_thread()
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    can_listen = hasattr(faulthandler, "register") and is_usual and not is_main
    if not can_listen or not _listening.acquire(blocking=False):
        yield
        return
    (heard, told), target = os.pipe(), threading.current_thread()

    def relay() -> None:
        if os.read(heard, 1):
            _interrupt(target)
        while os.read(heard, 4096):
            pass
        os.close(heard)

    threading.Thread(target=relay, daemon=True).start()
    try:
        faulthandler.register(signal.SIGINT, told, all_threads=True, chain=True)
        yield
    finally:
        faulthandler.unregister(signal.SIGINT)
        os.close(told)
        _listening.release()


def stop_thread(thread: threading.Thread) -> None:
    """Wait for a thread that was told to end. One that takes long gets a KeyboardInterrupt."""
    if thread.is_alive():
        thread.join(_POLL_SECONDS)
    if thread.is_alive():
        _interrupt(thread)
        thread.join()


def _interrupt(thread: threading.Thread) -> None:
    target = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(KeyboardInterrupt))
