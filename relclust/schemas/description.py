"""What is known of a source's schema: its tables, their keys, and the joins between them."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, quote
from relclust.space.kinds import NUMBER, kind_of


@dataclass(frozen=True)
class TableSchema:
    name: str  # with its schema in front, where SQL needs that
    path: tuple[str, ...]  # the parts of that name
    columns: Mapping[str, str]  # DuckDB's type of each
    rows: int
    key: tuple[str, ...] = ()  # empty if it has none
    is_key_declared: bool = False
    key_faults: int = 0  # the rows whose key is missing, or is that of an earlier row
    identifiers: frozenset[str] = frozenset()  # columns that name a thing, and measure nothing
    sparse: frozenset[str] = frozenset()  # columns that are NULL in most of the first rows
    doubtful: frozenset[str] = frozenset()  # text that a file failed to give as numbers or dates

    @property
    def sql(self) -> str:
        return ".".join(map(quote, self.path))


@dataclass(frozen=True)
class Link:
    """A join from a child table to the parent that its rows refer to."""

    child: str
    child_columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    declared: bool = False  # by the database or the user, and not inferred
    referring: int = 0  # the child's rows with no NULL in these columns
    orphans: int = 0  # those of them that have no parent


@dataclass(frozen=True)
class Description:
    tables: Mapping[str, TableSchema]  # by name
    links: tuple[Link, ...]

    def table(self, name: object) -> TableSchema:
        """The table that a user means by this name."""
        found = name if isinstance(name, str) and name in self.tables else None
        found = found or find_name(name, self.tables)
        ends = [t for t in self.tables.values() if find_name(name, t.path[-1:])]
        if found is not None or len(ends) == 1:
            return ends[0] if found is None else self.tables[found]
        close = difflib.get_close_matches(str(name), self.tables, 1)
        raise RelclustError(
            f"There is no table {name!r}.{f' Did you mean {close[0]!r}?' if close else ''} "
            f"The source has: {', '.join(self.tables)}."
        )

    def parents_of(self, table: str) -> list[Link]:
        return [link for link in self.links if link.child == table]

    def children_of(self, table: str) -> list[Link]:
        return [link for link in self.links if link.parent == table]

    def condition(
        self, link: Link, child: str, parent: str, name: Callable[[str], str] = quote
    ) -> str:
        """SQL that joins the link's tables under these aliases, which are SQL themselves."""
        return " AND ".join(map(" = ".join, self.sides(link, child, parent, name)))

    def sides(
        self, link: Link, child: str, parent: str, name: Callable[[str], str] = quote
    ) -> list[tuple[str, str]]:
        """For each column of the link, SQL for the child's side and for the parent's."""
        own, other = self.tables[link.child].columns, self.tables[link.parent].columns
        return [
            (
                in_type_of(f"{child}.{name(a)}", own[a], other[b]),
                in_type_of(f"{parent}.{name(b)}", other[b], own[a]),
            )
            for a, b in zip(link.child_columns, link.parent_columns, strict=True)
        ]


def in_type_of(column: str, own: str, other: str) -> str:
    """SQL for a column as it is compared with one of another type."""
    if own != "VARCHAR" or other == "VARCHAR" or other.startswith("ENUM"):
        return column
    # A cast to an integer would round 1.5 to 2, and a double would round a long key.
    is_number = kind_of(other) is NUMBER
    return f"TRY_CAST({column} AS {'DECIMAL(38, 9)' if is_number else other})"
