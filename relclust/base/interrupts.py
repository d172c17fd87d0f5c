"""Make Ctrl-C work where Python does not deliver it: inside DuckDB, and on other threads."""

from __future__ import annotations

import ctypes
import faulthandler
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_listening = threading.Lock()


def interruptible(work: Callable[[], Result], stop: Callable[[], None]) -> Result:
    """Run `work` on a helper thread and return its result. On Ctrl-C, call `stop` until it ends.

    Python handles a signal only between its own instructions, so a thread that is inside a long
    DuckDB call would not notice one. This thread only waits, and does.
    """
    outcome: list[Any] = [None, None]
    done = threading.Event()

    def run() -> None:
        try:
            outcome[0] = work()
        except BaseException as error:
            outcome[1] = error
        done.set()

    thread = threading.Thread(target=copy_context().run, args=[run], daemon=True)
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
    """Within this block, let Ctrl-C raise KeyboardInterrupt in a thread that is not the main one.

    DuckDB runs our SQL functions on its own threads, and Python tells only the main thread of a
    signal. faulthandler can write to a pipe when one arrives, so a relay thread waits on that pipe.
    The usual handler still runs too.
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
            raise_in(target.ident, KeyboardInterrupt)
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
    """Wait for a thread that has been asked to end, and interrupt it if it takes long."""
    if thread.is_alive():
        thread.join(_POLL_SECONDS)
    if thread.is_alive():
        raise_in(thread.ident, KeyboardInterrupt)
        thread.join()


def raise_in(thread: int | None, error: type[BaseException] | None) -> None:
    """Make the thread with this identifier raise `error`. None withdraws one that is pending."""
    pending = ctypes.py_object(error) if error else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread or 0), pending)
