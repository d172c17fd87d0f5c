"""The workloads, and their databases, which are built under data/ on first use."""

from __future__ import annotations

import csv
import os
from pathlib import Path

import duckdb

from datasets import published, tpch
from relclust.base.quoting import literal
from relclust.cli.demo import save_flights

HERE = Path(__file__).parent
BUILT = Path(os.environ.get("RELCLUST_BUILT", HERE.parent / "data"))
_ON_FORUM = ("forum", "members")


def query(workload: str) -> str:
    return (HERE / "workloads" / f"{workload}.sql").read_text()


def reference() -> list[dict[str, str]]:
    """For scale="standard": the best radius known from earlier searches, and a proven bound."""
    with open(HERE / "workloads" / "reference.csv") as file:
        return [row for row in csv.DictReader(file) if is_available(row["workload"])]


def is_available(workload: str) -> bool:
    return workload not in _ON_FORUM or published.fetched("forum") is not None


def workload(name: str, scale: float = 1) -> tuple[str, str]:
    """The source and the query."""
    return database(name, scale), query(name)


def database(workload: str, scale: float = 1, suffix: str = ".duckdb") -> str:
    BUILT.mkdir(parents=True, exist_ok=True)
    if workload in ("chain", "market"):
        path = BUILT / f"tpch-{scale:g}{suffix}"
        if not path.exists():
            tpch.build(path, scale)
    elif workload in _ON_FORUM:
        path = BUILT / "forum.duckdb"
        if not path.exists():
            with duckdb.connect(path) as con:
                for table in Path(os.environ["RELCLUST_DATA"], "forum").glob("*.csv"):
                    con.execute(f"CREATE TABLE {table.stem} AS FROM {literal(str(table))}")
    elif not (path := BUILT / "nyc.duckdb").exists():
        save_flights(str(path))
    return str(path)
