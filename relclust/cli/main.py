"""The entry point of the command line. A user's mistake ends in one message."""

from __future__ import annotations

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from relclust.base.errors import RelclustError, hide_passwords, printable
from relclust.cli.arguments import parser


def run() -> None:
    """The process. Its objects are mostly modules, on which the garbage collector wastes time."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from relclust.cli import commands

            status = getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (RelclustError, OSError) as error:
        print(f"relclust: {hide_passwords(printable(str(error)))}", file=sys.stderr)
        return 1
    except MemoryError:
        print("relclust: out of memory. Filter the tables, or ask for fewer rows.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("relclust: interrupted.", file=sys.stderr)
        return 130
    return int(status or 0)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"relclust: warning: {printable(str(message))}", file=sys.stderr)
