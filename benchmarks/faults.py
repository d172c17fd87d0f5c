"""Real tables in which a few records are made wrong."""

from __future__ import annotations

import sqlite3
import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import duckdb
import pyarrow as pa
import sqlglot

import relclust
from benchmarks import data
from datasets import published

_FOLDERS = {"chinook": "chinook/chinook.sqlite", "members": "forum"}
_FLIGHTS = ("weather", "routes", "seasons")


@dataclass(frozen=True)
class Case:
    name: str
    schema: str
    query: str
    categories: list[str] | None
    alias: str
    table: str
    rows: int
    eligible: str
    fault: str
    column: str


def cases(file: str) -> list[Case]:
    """Those of a file in workloads/ whose data is at hand."""
    content = tomllib.loads((data.HERE / "workloads" / f"{file}.toml").read_text())
    found = []
    for name, case in content["cases"].items():
        query = case.pop("query")
        schema, categories = query.split("_")[0], content.get("categories", {}).get(query)
        if _source(schema):
            found.append(Case(name, schema, content["queries"][query], categories, **case))
    return found


def tables_of(case: Case) -> dict[str, pa.Table]:
    names = {table.name for table in sqlglot.parse_one(case.query).find_all(sqlglot.exp.Table)}
    source = str(_source(case.schema))
    if source.endswith(".sqlite"):
        with closing(sqlite3.connect(f"file:{source}?mode=ro", uri=True)) as lite:
            lite.row_factory = sqlite3.Row
            rows = {name: lite.execute(f"SELECT * FROM {name}").fetchall() for name in names}
        return {name: pa.Table.from_pylist(list(map(dict, rows[name]))) for name in names}
    with relclust.connect(source) as con:
        return {name: con.sql(f"FROM {name}").to_arrow_table() for name in names}


def own_columns(case: Case) -> list[str]:
    """The query's numbers and times that come from the faulty table."""
    return [
        output.alias_or_name
        for output in sqlglot.parse_one(case.query).expressions
        if {column.table for column in output.find_all(sqlglot.exp.Column)} == {case.alias}
        and output.alias_or_name not in (case.categories or ())
    ]


@contextmanager
def planted(case: Case, tables: dict[str, pa.Table], seed: int) -> Iterator[Any]:
    """A copy of the tables, in which `bad` marks the rows that the fault has made wrong."""
    with duckdb.connect() as con:
        for name, table in tables.items():
            con.register("given", table.append_column("rid", pa.array(range(len(table)))))
            con.execute(f"CREATE TABLE {name} AS SELECT *, false AS bad FROM given")
        con.execute(
            f"UPDATE {case.table} SET bad = true WHERE rid IN (SELECT rid FROM {case.table} "
            f"WHERE {case.eligible} ORDER BY md5(rid || '/' || {seed}) LIMIT {case.rows})"
        )
        con.execute(case.fault)
        yield con


def _source(schema: str) -> str | None:
    if schema in _FLIGHTS:
        return data.database("weather")
    path = published.fetched(_FOLDERS.get(schema, schema))
    return str(path) if path else None
