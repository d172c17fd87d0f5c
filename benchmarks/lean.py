"""The first run with an empty kernel cache, and the memory that each further row costs."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from benchmarks import contenders, data
from benchmarks.harness import against, measure, table

_SCALES = 0.1, 1  # of TPC-H


def first_run() -> str:
    """From the command line."""
    header = ["command", "first run, s", "second run, s", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        return table(header, _first_runs(Path(folder)))


def bytes_per_row() -> str:
    """On `chain`, whose join does not grow: the rise in peak memory between two sizes."""

    def rows() -> Iterator[list[Any]]:
        for form, suffix in ("DuckDB", ".duckdb"), ("Parquet", ""):
            sizes = [(data.database("chain", s, suffix), data.query("chain")) for s in _SCALES]
            runs = {
                "farthest-first": [
                    measure(contenders.ours, *w, 10, method="greedy") for w in sizes
                ],
                '`"auto"`': [measure(contenders.ours, *w, 10) for w in sizes],
                "k-means": [measure(contenders.ours, *w, 10, objective="means") for w in sizes],
            }
            few, many = (run.answer.count for run in runs["k-means"])
            if suffix:
                runs["baseline"] = [measure(contenders.baseline, *w, 10) for w in sizes]
            for tool, (small, large) in runs.items():
                each = 1e6 * (large.megabytes - small.megabytes) / (many - few)
                shown = each if tool == "baseline" else against(each, most=60)
                yield [form, tool, small.megabytes, large.megabytes, shown]

    sizes = [f"peak MB at scale {scale}" for scale in _SCALES]
    return table(["source", "tool", *sizes, "bytes for each further row"], rows())


def _first_runs(folder: Path) -> Iterator[list[Any]]:
    path = folder / "small.duckdb"
    with duckdb.connect(path) as con:
        con.execute("CREATE TABLE t AS SELECT i % 5 AS k, sin(i) AS x FROM range(300) r(i)")
    small = [str(path), "SELECT a.x, b.x AS y FROM t a JOIN t b USING (k)"]
    for title, command, most in (
        ("`fit`, 300 rows", ["fit", *small, "-k", "3"], 2),
        ("`fit`, `weather`", ["fit", *data.workload("weather"), "-k", "5"], 3),
        ("`demo`", ["demo"], 3),
    ):
        with tempfile.TemporaryDirectory() as cache:
            first, second = (_seconds(command, cache) for _ in range(2))
        yield [title, first, second, against(first / second, most=most)]


def _seconds(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command, started = [sys.executable, "-m", "relclust", *arguments], time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started
