"""The tables, views and functions of a database, and which of them a name means."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from relclust.base.quoting import fold_case, literal, quote
from relclust.plan.model import Database
from relclust.plan.tokens import Span, tokenize

Place = tuple[str, str]  # a database and a schema, in folded case
_TEMPORARY = ("temp", "main")
_NO_CALLS = {"AND", "OR", "NOT", "ON", "USING", "IN", "AS", "FROM", "JOIN", "WHERE", "SELECT"}
_NO_CALLS |= {"CAST", "EXCLUDE", "REPLACE", "EXISTS", "WHEN", "THEN", "ELSE", "VALUES"}
# Listing DuckDB's functions takes longer than planning a view, so it is spared for these.
_COMMON = frozenset(
    """abs ceil ceiling coalesce concat concat_ws contains date_diff date_part date_trunc datediff
    day decimal epoch exp floor greatest hour least left length ln log lower ltrim md5 minute month
    nullif numeric pow power regexp_matches regexp_replace replace right round rtrim split_part sqrt
    strftime strptime substr substring to_days trim trunc try_cast upper varchar year""".split()  # noqa: SIM905
)
# What two plans share if they compute the same: operators, constants, functions and tables.
_TELLING = re.compile(
    r'"(?:type|join_type|value|name|catalog|schema|table)":(?!"LOGICAL_PROJECTION"|"BOUND_REF")'
    r'(?!"\w+_INFO")(?:"(?:[^"\\]|\\.)*"|[^{\[,}]+)'
    r'|"qname":\{[^}]*\}'
)


@dataclass(frozen=True)
class Entry:
    path: tuple[str, str, str]
    definition: str | None  # of a view: its CREATE statement, as DuckDB prints it

    @property
    def place(self) -> Place:
        return fold_case(self.path[0]), fold_case(self.path[1])


class Catalog:
    """Each listing is read when it is first needed."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def find(self, parts: Sequence[str], inside: Place | None = None) -> Entry | None:
        """What a name means in the query, or inside a view of that database and schema."""
        *qualifiers, name = map(fold_case, parts)
        found = self._tables.get(name, [])
        # Listing the views is slow, and a name that has row ids means none of them.
        if inside or not found or not self.has_row_ids(parts):
            found = found + self._views.get(name, [])
        entries = {entry.place: entry for entry in found}
        places = [_TEMPORARY, *([inside] if inside else []), *self._search_path]
        if len(qualifiers) == 1:
            (first,) = qualifiers
            places = [
                *(place for place in places[:1] if first in place),
                *([(inside[0], first)] if inside else []),
                *(place for place in places if first in place),
                (self._search_path[-1][0], first),
                (first, "main"),
            ]
        elif qualifiers:
            places = [(qualifiers[0], qualifiers[1])]
        return next((entries[place] for place in places if place in entries), None)

    def has_row_ids(self, parts: Sequence[str]) -> bool:
        """Tables do. DuckDB tells this much sooner than it lists them."""
        return self.database.binds(f"SELECT rowid FROM {'.'.join(map(quote, parts))}")

    def is_shared(self, name: str) -> bool:
        """Do several tables or views have this name?"""
        return sum(len(kind.get(fold_case(name), ())) for kind in (self._tables, self._views)) > 1

    def spelled(self, entry: Entry) -> str:
        """Its shortest name in the query, which also holds where the file has another name."""
        names = (entry.path[2:], entry.path[1:])
        return ".".join(map(quote, next((n for n in names if self.find(n) == entry), entry.path)))

    def volatile_call(self, span: Span) -> str | None:
        """The first function in it that differs from call to call, also through macros."""
        return next((name for name in rare_calls(span) if name in self._volatile), None)

    def plan(self, sql: str) -> list[str] | None:
        """What DuckDB binds a SELECT to, without its aliases. None where it cannot say."""
        ((text,),) = self.database.rows(
            f"SELECT json_serialize_plan({literal(sql)}, optimize := false)::VARCHAR"
        )
        return None if text.startswith('{"error":true') else _TELLING.findall(text)

    @functools.cached_property
    def rereads_division(self) -> bool:
        """DuckDB settles what / means when it parses, so a view keeps its earlier meaning."""
        return self.database.rows("SELECT current_setting('integer_division')")[0][0]

    @functools.cached_property
    def _tables(self) -> dict[str, list[Entry]]:
        return self._listed("table_name, NULL FROM duckdb_tables()")

    @functools.cached_property
    def _views(self) -> dict[str, list[Entry]]:
        return self._listed("view_name, sql FROM duckdb_views() WHERE NOT internal")

    def _listed(self, rest: str) -> dict[str, list[Entry]]:
        entries: dict[str, list[Entry]] = {}
        rows = self.database.rows(f"SELECT database_name, schema_name, {rest}")
        for database, schema, name, definition in rows:
            entry = Entry((database, schema, name), definition)
            entries.setdefault(fold_case(name), []).append(entry)
        return entries

    @functools.cached_property
    def _search_path(self) -> list[Place]:
        ((setting, current),) = self.database.rows(
            "SELECT current_setting('search_path'), current_database()"
        )
        entries = [[current, *part.names()] for part in tokenize(setting).commas() if part.names()]
        return [(fold_case(e[-2]), fold_case(e[-1])) for e in (*entries, [current, "main"])]

    @functools.cached_property
    def _volatile(self) -> set[str]:
        found = self.database.rows(
            "SELECT function_name, macro_definition FROM duckdb_functions() "
            "WHERE stability = 'VOLATILE' OR (NOT internal AND macro_definition IS NOT NULL)"
        )
        volatile = {fold_case(name) for name, body in found if body is None}
        macros = [
            (fold_case(name), set(rare_calls(tokenize(body)))) for name, body in found if body
        ]
        while more := {name for name, calls in macros if calls & volatile} - volatile:
            volatile |= more
        return volatile


def rare_calls(span: Span) -> list[str]:
    """The functions that it calls, other than the most common built-in ones."""
    calls = [
        fold_case(token.text)
        for at, token in enumerate(span.tokens)
        if token.is_name and token.word not in _NO_CALLS and span.word(at + 1) == "("
    ]
    return [name for name in calls if name not in _COMMON]
