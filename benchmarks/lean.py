"""The first run with an empty kernel cache, and the memory that each further row costs."""

from __future__ import annotations

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from benchmarks import contenders, data
from benchmarks.harness import against, measure, table

_FIRST_RELEASE = "6c5f00b"  # it compiled every kernel in turn, for any join
_SCALES = 0.1, 1  # of TPC-H


def first_run() -> str:
    """From the command line. The demo's peer is the first release's, where git has that."""
    header = ["command", "first run, s", "peer", "its time, s", "ratio"]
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
    tree, path = data.HERE.parent, folder / "small.duckdb"
    with duckdb.connect(path) as con:
        con.execute("CREATE TABLE t AS SELECT i % 5 AS k, sin(i) AS x FROM range(300) r(i)")
    fit = ["fit", str(path), "SELECT a.x, b.x AS y FROM t a JOIN t b USING (k)", "-k", "3"]
    first, second = (_seconds(tree, fit, folder / "fit") for _ in range(2))
    yield ["`fit`, 300 rows", first, "the second run", second, against(first / second, most=2)]
    first = _seconds(tree, ["demo"], folder / "demo")
    if released := _first_release(tree, folder):
        before = _seconds(released, ["demo"], folder / "before")
        yield ["`demo`", first, "the first release", before, against(first / before, most=0.5)]
    second = _seconds(tree, ["demo"], folder / "demo")
    yield ["`demo`", first, "the second run", second, first / second]


def _first_release(tree: Path, folder: Path) -> Path | None:
    archive = folder / "released.tar"
    command = ["git", "archive", "-o", str(archive), _FIRST_RELEASE, "relclust"]
    try:
        subprocess.run(command, cwd=tree, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(archive) as files:
        files.extractall(folder / "released", filter="data")
    return folder / "released"


def _seconds(tree: Path, arguments: list[str], cache: Path) -> float:
    """Of the command line of the package in `tree`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(tree)}
    command, started = [sys.executable, "-m", "relclust", *arguments], time.perf_counter()
    subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started
