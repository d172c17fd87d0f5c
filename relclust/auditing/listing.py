"""Fetch the cells of a table's findings, and write the SQL that lists each problem's rows."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.auditing.problem import Problem
from relclust.auditing.rows import Database
from relclust.base.arrays import Ints, from_arrow
from relclust.base.quoting import free_name, literal, quote
from relclust.schemas.description import TableSchema

_MOST_VALUES = 200  # in a condition that a person is to read


@dataclass(frozen=True)
class Cells:
    """Some rows of a table, as text."""

    rows: Ints  # ascending
    columns: dict[str, list[str | None]]
    keys: list[str]  # JSON
    identities: list[str]  # the key, or for a table without one a digest of the whole row

    def places(self, rows: Ints) -> list[int]:
        return list(np.searchsorted(self.rows, rows).tolist())


def fetch_cells(database: Database, table: TableSchema, problems: Sequence[Problem]) -> Cells:
    wanted = {name for problem in problems for name in (*set(problem.columns), *problem.telling)}
    names = [name for name in table.columns if name in wanted or name in table.key]
    whole = ", ".join(f"{quote(name)}::VARCHAR" for name in sorted(table.columns))
    outputs = ["_rc_row", "''" if table.key else f"md5([{whole}]::VARCHAR)"]
    outputs += [f"{quote(name)}::VARCHAR" for name in names]
    with database.at(table.name, np.concatenate([problem.rows for problem in problems])) as rows:
        found = database.session.arrow(
            f"SELECT {', '.join(outputs)} FROM {rows} ORDER BY _rc_row ASC"
        )
    columns = {name: found[2 + i].to_pylist() for i, name in enumerate(names)}
    parts = [[_in_json(text, table.columns[name]) for text in columns[name]] for name in table.key]
    keys = [
        json.dumps(dict(zip(table.key, key, strict=True)), ensure_ascii=False)
        for key in zip(*parts, strict=True)
    ]
    digests = found[1].to_pylist()
    return Cells(
        from_arrow(found[0], np.int64), columns, keys or ["{}"] * len(found), keys or digests
    )


def listing_sql(database: Database, table: TableSchema, problem: Problem, cells: Cells) -> str:
    """The plainest condition that is seen to give just these rows, and else their positions."""
    rows, start = np.unique(problem.rows), f"SELECT * FROM {table.sql} t WHERE"
    alias, where = quote(table.path[-1]), database.where.get(table.name)
    if where:
        start = f"SELECT * FROM (FROM {table.sql} AS {alias} WHERE {where}\n) t WHERE"
    for condition in _conditions(table, problem, cells, cells.places(rows)):
        counted = f"SELECT count(*) FROM ({start} {condition})"
        if database.session.binds(counted) and database.session.value(counted) == len(rows):
            return f"{start} {condition}"
    position = free_name("position", table.columns)
    return (
        f'SELECT * EXCLUDE ("{position}") FROM (SELECT *, row_number() OVER () - 1 AS "{position}" '
        f'FROM {table.sql}) WHERE "{position}" IN ({", ".join(map(str, rows.tolist()))})'
    )


def _conditions(
    table: TableSchema, problem: Problem, cells: Cells, places: list[int]
) -> Iterator[str]:
    """Each holds for all of the problem's rows, and maybe for others."""
    if problem.condition:
        yield problem.condition
    own = list(set(problem.columns)) if problem.values is None else []
    tried = [own, own + list(problem.telling[:1])] if len(own) == 1 else []
    for names in dict.fromkeys(map(tuple, [*tried, table.key])):
        keys = list(dict.fromkeys(tuple(cells.columns[name][p] for name in names) for p in places))
        is_short = len(keys) <= _MOST_VALUES or names == table.key
        if names and is_short and not any(None in key for key in keys):
            yield _is_among(table, names, keys)  # type: ignore[arg-type]


def _is_among(table: TableSchema, names: tuple[str, ...], keys: list[tuple[str, ...]]) -> str:
    def constant(name: str, text: str) -> str:
        kind = table.columns[name]
        if isinstance(_in_json(text, kind), int):
            return text
        return literal(text) if kind == "VARCHAR" or len(names) == 1 else f"{literal(text)}::{kind}"

    tuples = [", ".join(map(constant, names, key)) for key in keys]
    if len(names) == 1:
        return f"{quote(names[0])} IN ({', '.join(tuples)})"
    return f"({', '.join(map(quote, names))}) IN (VALUES ({'), ('.join(tuples)}))"


def _in_json(text: str | None, kind: str) -> object:
    return int(text) if text is not None and kind.endswith(("INT", "INTEGER")) else text
