"""`market` at scale factor 3 from Parquet files: one process, and four Dask workers."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import relclust
from benchmarks import data
from benchmarks.harness import against, measure, peak_megabytes, table


def memory() -> str:
    source = data.database("market", 3, suffix="")

    def rows() -> Iterator[list[Any]]:
        for method in ("greedy", "auto"):
            one = measure(_fit, source, method, repeats=1)
            many = measure(_on_workers, source, method, repeats=1)
            (seconds, radius), peaks, calls, latency = many.answer
            share = against(max(peaks) / one.megabytes, most=0.45)
            slower = seconds / one.answer[0]
            times = seconds, against(slower, most=2), radius
            memory = max(peaks), share, against(many.megabytes, most=500)
            yield [
                method,
                "one process",
                one.answer[0],
                None,
                one.answer[1],
                one.megabytes,
                *[None] * 4,
            ]
            yield [method, "four workers", *times, *memory, calls, latency]

    header = ["seconds", "of one process", "radius", "peak MB", "of one process", "client MB"]
    header += ["round trips", "ms each"]
    return table(["method", "on", *header], rows())


def _fit(source: str, method: str, client: Any = None) -> tuple[float, float]:
    started = time.perf_counter()
    options = {"method": method, "scale": "standard", "client": client}
    radius = relclust.cluster(source, data.query("market"), 10, **options).radius
    return time.perf_counter() - started, radius


def _on_workers(source: str, method: str) -> tuple[Any, ...]:
    """The fit, each worker's peak, the number of calls, and the milliseconds of a trivial call."""
    from distributed import Client, LocalCluster

    from relclust.distributed.on_dask import DaskShards

    calls, call = [], DaskShards.ask
    DaskShards.ask = lambda *given: calls.append(1) or call(*given)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=4, **options) as cluster, Client(cluster) as client:
        fitted, peaks = _fit(source, method, client), list(client.run(peak_megabytes).values())
        count = len(calls)
        with relclust.Join(source, "SELECT n_nationkey FROM nation", client=client) as join:
            started = time.perf_counter()
            for _ in range(50):
                join._prepared.choose(())
            return fitted, peaks, count, (time.perf_counter() - started) / 50 * 1000
