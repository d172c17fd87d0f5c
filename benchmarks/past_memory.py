"""Joins that are larger than `max_memory`, against the same call without a limit."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

import relclust
from benchmarks import data
from benchmarks.harness import after, against, in_turns, table
from relclust.api.compiling_ahead import load_kernels

_ROWS = 40_000_000
_QUERY = "SELECT a, b, c, d, e FROM events JOIN users USING (user_id)"
_FITS = {
    "means": {"objective": "means"},
    "median": {"objective": "median"},
    "greedy": {"method": "greedy"},
}
_HEADER = ["no limit, s", "its MB", "with the limit, s", "its MB", "time ratio", "same answer"]
_POLL_SECONDS = 0.005


def past_memory() -> str:
    """40 million rows joined to 4 million, with max_memory=10**9."""
    source = _events()
    calls = [*_FITS, "count", "sample", "segment", "audit"]
    return table(["call", *_HEADER], ([c, *_compared(source, _QUERY, c, 10**9)] for c in calls))


def tpch_past_memory() -> str:
    """TPC-H at scale 10, with max_memory=2 * 10**9."""

    def rows() -> Iterator[list[Any]]:
        for name in ("chain", "market"):
            for call in ("means", "greedy"):
                yield [f"`{name}`", call, *_compared(*data.workload(name, 10), call, 2 * 10**9, 1)]

    return table(["workload", "call", *_HEADER], rows())


def _compared(source: str, query: str, call: str, limit: int, slack: float = 1.25) -> list[Any]:
    jobs = [(_watched, (source, query, call, given), {}) for given in (None, limit)]
    free, held = in_turns(jobs, repeats=1)
    return [
        *(free.seconds, free.answer[1]),
        *(held.seconds, against(held.answer[1], most=slack * limit / 1e6)),
        against(held.seconds / free.seconds, most=4),
        "yes" if free.answer[0] == held.answer[0] else "no, **missed**",
    ]


@after(load_kernels)
def _watched(source: str, query: str, call: str, limit: int | None) -> tuple[Any, float]:
    """The answer, and the peak of the memory that no file backs, in MB, as polled."""
    peak, is_done = [0.0], threading.Event()

    def watch() -> None:
        while not is_done.wait(_POLL_SECONDS):
            found = re.findall(r"Rss(?:Anon|Shmem):\s+(\d+)", Path("/proc/self/status").read_text())
            peak[0] = max(peak[0], sum(map(int, found)) * 1024 / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    answer = _answer(source, query, call, limit)
    is_done.set()
    return answer, peak[0]


def _answer(source: str, query: str, call: str, limit: int | None) -> Any:
    if call == "audit":
        return relclust.audit(source, max_memory=limit).findings.to_pydict()
    if call == "segment":
        return relclust.segment(source, "users", 4, max_memory=limit).sizes.to_pydict()
    with relclust.Join(source, query, max_memory=limit) as join:
        if call in _FITS:
            result = join.cluster(10, **_FITS[call])
            return result.centers.to_pydict(), result.cost
        return join.count() if call == "count" else join.sample(1000, seed=0).to_pydict()


def _events() -> str:
    data.BUILT.mkdir(parents=True, exist_ok=True)
    if not (path := data.BUILT / "events.duckdb").exists():
        unit = "hash(i, {}) / 2 ** 64".format
        with duckdb.connect(partial := path.with_suffix(".partial")) as con:
            con.execute(f"""
                CREATE OR REPLACE TABLE users AS SELECT i AS user_id, {unit(1)} + i % 3 AS d,
                    -ln(1 - {unit(2)}) AS e FROM range({_ROWS // 10}) r(i);
                CREATE OR REPLACE TABLE events AS SELECT
                    (hash(i) % {_ROWS // 10})::BIGINT AS user_id,
                    {unit(3)} + i % 4 AS a, -ln(1 - {unit(4)}) AS b, {unit(5)} AS c
                FROM range({_ROWS}) r(i);
            """)
        partial.rename(path)
    return str(path)
