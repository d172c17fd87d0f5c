"""The paper's algorithms: their time on real joins, and how it grows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import relclust
from benchmarks import data
from benchmarks.contenders import ours, pairs_baseline
from benchmarks.harness import after, against, measure, table


def methods() -> str:
    """With k = 5 and z = 10."""

    def rows() -> Iterator[list[Any]]:
        for method, name, sources in (
            ("rcro", "weather", None),
            ("rcto1", "chain", "customer"),
            ("rcto", "weather", "*"),
        ):
            options = {"method": method, "outliers_from": sources, "repeats": 1}
            run = measure(ours, *data.workload(name), 5, 10, **options)
            used = len(run.answer.centers), run.answer.outliers_used, run.answer.radius
            yield [
                method,
                name,
                *used,
                run.seconds,
                against(run.seconds / pairs_baseline(), most=5),
            ]

    header = ["centers", "outliers", "radius", "seconds", "of the baseline on `pairs`"]
    return table(["method", "workload", *header], rows())


def growth() -> str:
    def rows() -> Iterator[list[Any]]:
        options = {"method": "rcto1", "outliers_from": "customer"}
        runs = [measure(ours, *data.workload("chain", s), 5, 10, **options) for s in (0.1, 1)]
        timings = [("rcto1 on `chain`", "150,000 customers", runs)]
        for method, size in ("mwu", 10**5), ("coreset", 10**6):
            runs = [measure(_boxed, points, method) for points in (size // 10, size)]
            timings.append((f"gcso, {method}", f"{size:,} points", runs))
        for title, size, (small, big) in timings:
            yield [
                title,
                size,
                small.seconds,
                big.seconds,
                against(big.seconds / small.seconds, most=15),
            ]

    return table(["method", "input", "a tenth of it, s", "all of it, s", "ratio"], rows())


@after(lambda: _boxed(200, "coreset"))
def _boxed(size: int, method: str) -> Any:
    """Five clusters and 50 strays in three dimensions. Each of 1,000 slabs is a box."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(size, 3)) + 20 * rng.random((5, 3))[rng.integers(5, size=size)]
    points[:, 0] = rng.random(size)
    points[:50] = np.column_stack([rng.integers(5, size=50) / 5 + 1e-4, 300 * rng.random((50, 2))])
    boxes = np.tile([[-np.inf], [np.inf]], (1000, 1, 3))
    boxes[:, 0, 0] = np.arange(1000) / 1000
    boxes[:, 1, 0] = np.nextafter(np.arange(1, 1001) / 1000, 0)
    return relclust.gcso(points, boxes, 5, 10, method=method)
