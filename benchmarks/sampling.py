"""How the time of Join.sample grows with the sample."""

from __future__ import annotations

import statistics
import time

import relclust
from benchmarks import data
from benchmarks.harness import against, table

_LIMITS = {100: None, 10_000: 2, 1_000_000: 10}  # times as long as the smallest sample


def sampling() -> str:
    """On `weather`, prepared once. The sizes take turns."""
    seconds: dict[int, list[float]] = {n: [] for n in _LIMITS}
    with relclust.Join(*data.workload("weather")) as join:
        for seed in range(7):
            for n, times in seconds.items():
                started = time.perf_counter()
                join.sample(n, seed=seed)
                times.append(time.perf_counter() - started)
    medians = {n: statistics.median(times) for n, times in seconds.items()}
    rows = (
        [n, medians[n], most and against(medians[n] / medians[100], most=most)]
        for n, most in _LIMITS.items()
    )
    return table(["results drawn", "seconds", "against 100"], rows)
