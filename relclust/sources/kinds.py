"""What a kind of source, and a format of file, must provide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from relclust.sources.csv_text import CsvOptions
from relclust.sources.duck.session import Session
from relclust.sources.duck.settings import Settings


@dataclass(frozen=True)
class Reading:
    query: str | None  # only what it names need be read; None asks for all of the source
    csv: CsvOptions
    meaning: Settings | None = None  # under which to read files, if not this process's


@dataclass(frozen=True)
class SourceKind:
    takes: Callable[[Any], bool]
    open: Callable[[Any, Reading], Session]


@dataclass(frozen=True)
class FileFormat:
    title: str
    suffixes: tuple[str, ...]
    load: Callable[[Session, str, tuple[str, ...], Reading], None]  # makes a table of some files
