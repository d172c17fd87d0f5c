"""What a command is given: its query, its join and its box."""

from __future__ import annotations

import codecs
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from relclust.api.join import Join
from relclust.api.schema import schema
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.cli.arguments import given
from relclust.options import words
from relclust.options.join import JoinOptions
from relclust.results.schema import Schema


def read_sql(argument: str) -> str:
    """The argument itself, or the text of the file that it names."""
    if not os.path.isfile(argument) and not re.fullmatch(
        r"[^\n;'\"]*\.sql", argument, re.IGNORECASE
    ):
        return argument
    try:
        data = Path(argument).read_bytes()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise RelclustError(f"Cannot read {argument}: {error.strerror}.") from error
    except UnicodeError as error:
        raise RelclustError(f"{argument} is not UTF-8 text. Save it as UTF-8.") from error


@contextmanager
def join_options(args: Namespace) -> Iterator[JoinOptions]:
    """With a client that lasts as long as the block, where a scheduler is named."""
    options = JoinOptions(args.source, read_sql(args.query), **given(args, JoinOptions))
    if not args.scheduler:
        yield options
        return
    from relclust.distributed.clients import connect_scheduler

    with connect_scheduler(args.scheduler) as client:
        yield replace(options, client=client)


@contextmanager
def opened_join(args: Namespace) -> Iterator[Join]:
    with join_options(args) as options, Join(**vars(options)) as join:
        yield join


def csv_options(args: Namespace) -> dict[str, Any] | None:
    return given(args, JoinOptions).get("csv")


def given_schema(args: Namespace) -> Schema | None:
    """The schema with the joins of --joins. Without those, a command finds its own."""
    return schema(args.source, args.joins, csv=csv_options(args)) if args.joins else None


def box(args: Namespace) -> dict[str, Any] | None:
    found: dict[str, Any] = {}
    for name, ends in words.pairs("--box", args.box or []):
        if find_name(name, found) is not None:
            raise RelclustError(f"--box names {name!r} twice. Give both ends at once: LOW:HIGH.")
        sides = ends.split(".." if ".." in ends else ":")
        found[name] = [words.number_or_text(side) if side else None for side in sides]
    return found or None
