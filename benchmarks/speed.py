"""method="greedy" beside its peers, from the query text."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

import relclust
from benchmarks import contenders, data
from benchmarks.contenders import ours, pairs_baseline
from benchmarks.harness import against, in_turns, measure, table

_TARGETS = {"weather": 10, "chain": 2, "pairs": 40}


def peers() -> str:
    header = ["workload", "tool", "seconds", "relclust is faster by", "peak MB", "true radius"]
    return table(header, (row for name in _TARGETS for row in _beside_peers(name)))


def large() -> str:
    """Joins that no peer can export, and many centers, against the baseline on `pairs`."""

    def rows() -> Iterator[list[Any]]:
        for k, names in (
            (10, ["forum", "market", "three_keys"]),
            (100, ["pairs", "market", "three_keys"]),
        ):
            for name in filter(data.is_available, names):
                run = measure(ours, *data.workload(name), k, method="greedy")
                ratio = against(pairs_baseline(k) / run.seconds, least=5 if name == "pairs" else 1)
                yield [
                    name,
                    run.answer.count,
                    k,
                    run.seconds,
                    run.megabytes,
                    pairs_baseline(k),
                    ratio,
                ]

    header = [
        "workload",
        "results",
        "k",
        "seconds",
        "peak MB",
        "baseline on `pairs`, s",
        "faster by",
    ]
    return table(header, rows())


def startup() -> str:
    """A tiny fit from the command line, with a warm kernel cache."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tiny.duckdb")
        with duckdb.connect(path) as con:
            con.execute("CREATE TABLE t AS SELECT i % 5 AS k, sin(i) AS x FROM range(20) r(i)")
        query = "SELECT a.x, b.x AS y FROM t a JOIN t b USING (k)"
        commands = (
            ["-c", "import duckdb, highspy, networkx, numba, numpy, pyarrow, scipy, sqlglot"],
            ["-m", "relclust", "fit", str(path), query, "-k", "3"],
        )
        times = [[_seconds(command) for command in commands] for _ in range(9)]
    imports, fit = map(statistics.median, zip(*times, strict=True))
    header = ["importing the dependencies, s", "`relclust fit`, s", "ratio"]
    return table(header, [[imports, fit, against(fit / imports, most=2)]])


def _beside_peers(name: str) -> Iterator[list[Any]]:
    given = *data.workload(name), 10
    others = contenders.baseline, contenders.k_center, contenders.on_a_sample
    jobs = [(ours, given, {"method": "greedy"}), *((peer, given, {}) for peer in others)]
    own, base, rust, sampled = in_turns(jobs, 5)
    with relclust.Join(*data.workload(name), scale="standard") as join:
        true, of_sample = (
            join.farthest(centers)["center_distance"][0].as_py()
            for centers in (base.answer, sampled.answer[0])
        )
    lead = against(base.seconds / own.seconds, least=_TARGETS[name])
    misled = f"{of_sample:.3g} (claims {sampled.answer[1]:.3g})"
    for tool, run, ratio, radius in (
        ("relclust", own, None, own.answer.radius),
        ("baseline", base, lead, true),
        ("k-center", rust, rust.seconds / own.seconds, rust.answer),
        ("sample", sampled, sampled.seconds / own.seconds, misled),
    ):
        yield [name, tool, run.seconds, ratio, run.megabytes, radius]


def _seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started
