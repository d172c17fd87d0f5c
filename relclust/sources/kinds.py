"""What a kind of source, and a format of file, must provide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from relclust.base.quoting import fold_case
from relclust.plan.tokens import mentioned, tokenize
from relclust.sources.duck.session import Session
from relclust.sources.duck.settings import Settings
from relclust.sources.needs import Needs
from relclust.sources.text.options import CsvOptions, Forms, Precedent


@dataclass(frozen=True)
class Reading:
    query: str | None  # only what it names need be read; None asks for all of the source
    csv: CsvOptions
    meaning: Settings | None = None  # under which to read files, if not this process's
    precedent: Precedent = field(default_factory=Precedent)
    takes_signs: bool = True  # $5 and 5% are numbers
    defers_columns: bool = False  # the caller asks for whole rows through `copies.complete`
    max_memory: int | None = None  # for `Session.limit_memory`, before any table is copied

    @cached_property
    def words(self) -> set[str]:
        return mentioned(self.query or "")

    @cached_property
    def strings(self) -> set[str]:
        """The text constants of the query, in folded case."""
        return {fold_case(t.text) for t in tokenize(self.query or "").tokens if t.is_string}


@dataclass(frozen=True)
class UndecidedNa:
    """A text column of a CSV file that holds NA, which may be a gap or a code."""

    origin: str
    table: str
    name: str
    is_gap_elsewhere: bool  # in a column of numbers or dates of the same file


class FileSession(Session):
    """A private database of files, with what was learnt in reading them."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.needs = Needs()
        self.forms: Forms = {}
        self.empty: list[str] = []  # a sentence on each table that has no rows
        self.has_amounts = False
        self.undecided: list[UndecidedNa] = []
        self.indexes: set[tuple[str, str]] = set()  # (table, column) that only number the rows


@dataclass(frozen=True)
class SourceKind:
    takes: Callable[[Any], bool]
    open: Callable[[Any, Reading], Session]


@dataclass(frozen=True)
class FileFormat:
    title: str
    suffixes: tuple[str, ...]
    load: Callable[[FileSession, str, tuple[str, ...], Reading], None]  # makes a table of files
    gives_way: bool = False  # in a folder, to CSV or Parquet files of the same table
