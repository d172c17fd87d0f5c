"""How many true joins `schema` finds where nothing is declared, and how long it takes."""

from __future__ import annotations

import tomllib
from typing import Any

import duckdb

import relclust
from benchmarks import data
from benchmarks.harness import against, in_turns, table
from datasets import published

TRUE_JOINS = tomllib.loads((data.HERE / "workloads" / "true_joins.toml").read_text())


def undeclared(name: str) -> Any:
    """A source that declares no key, or None if its data was not fetched."""
    if name in ("tpch", "flights"):
        return data.database("chain" if name == "tpch" else "weather")
    folder = published.fetched(name)
    if folder is None or name != "chinook":
        return folder
    with relclust.connect(folder / "chinook.sqlite") as con:
        names = [row[0] for row in con.sql("SHOW TABLES").fetchall()]
        return {name: con.table(name).to_arrow_table() for name in names}


def written(found: relclust.Schema) -> set[str]:
    """Its joins, in the form of true_joins.toml."""
    return {
        f"{join['child']}({','.join(sorted(join['child_columns']))}) {join['parent']}"
        for join in found.joins.to_pylist()
    }


def found_joins() -> str:
    def row(name: str, source: Any) -> list[Any]:
        found, true = written(relclust.schema(source)), set(TRUE_JOINS[name])
        share = against(len(found & true) / len(true), least=0.9)
        return [name, len(true), share, against(len(found - true), most=1)]

    sources = ((name, undeclared(name)) for name in TRUE_JOINS)
    rows = (row(name, source) for name, source in sources if source is not None)
    return table(["database", "true joins", "share found", "false joins"], rows)


def schema_speed() -> str:
    """On TPC-H at scale 1. The peer hashes each value once, so that DuckDB must read it."""
    source = data.database("chain")
    ours, peer = in_turns([(_find, (source,), {}), (read_all, (source,), {})], 5)
    row = [ours.seconds, peer.seconds, against(ours.seconds / peer.seconds, most=5)]
    return table(["`schema`, s", "one read of all columns, s", "ratio"], [row])


def _find(source: str) -> None:
    relclust.schema(source)


def read_all(source: str) -> None:
    with duckdb.connect(source, read_only=True) as con:
        for (name,) in con.sql("SHOW TABLES").fetchall():
            con.sql(f"SELECT max(hash(COLUMNS(*))) FROM {name}").fetchall()
