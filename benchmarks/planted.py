"""method="auto" on clusters that were planted among wild results or wild rows."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

import relclust
from benchmarks.harness import against, table

INSTANCES = 100
SHAPES = ("one table", "two tables", "two tables, both wild", "values")
_SPACING = 30  # between clusters, whose spread is at most 1


@dataclass(frozen=True)
class Instance:
    tables: dict[str, pa.Table]
    query: str
    k: int
    sources: list[str]
    wild_sets: int
    wild_results: int
    coords: np.ndarray  # of every result
    cluster: np.ndarray  # of every result, or -1 for a wild one

    def radius(self) -> float:
        """Of the planted clusters, each around its result that is nearest to its mean."""
        radii = []
        for c in range(self.k):
            members = self.coords[self.cluster == c]
            center = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
            radii.append(np.linalg.norm(members - center, axis=1).max())
        return float(max(radii))


def instance(seed: int, largest: int = 20_000, most_wild: int = 5000) -> Instance:
    """Clusters of 5 to `largest` rows in table a, each row joined to a few rows of table b."""
    rng = np.random.default_rng(seed)
    shape, k, dims = SHAPES[seed % len(SHAPES)], int(rng.integers(1, 9)), int(rng.integers(2, 7))
    sizes = np.exp(rng.uniform(np.log(5), np.log(largest), k)).astype(int)
    sizes[0] = rng.integers(largest // 4, largest)
    wild = int(np.exp(rng.uniform(0, np.log(most_wild))))
    spots = _SPACING * rng.normal(size=(k, dims))
    spots[:, 0] = _SPACING * rng.permutation(k)
    cluster = np.repeat(np.arange(k), sizes)
    noise = (rng.normal if rng.random() < 0.5 else rng.uniform)(size=(len(cluster), dims))
    points = spots[cluster] + noise * rng.uniform(0.3, 1, k)[cluster, None]
    reach = 10 ** rng.uniform(2.7, 4.5)
    points = np.vstack([points, rng.uniform(-reach, reach, (wild, dims))])
    cluster = np.append(cluster, np.full(wild, -1))
    a = {f"x{j}": points[:, j] for j in range(dims)}
    if shape == "one table":
        return Instance({"a": pa.table(a)}, "FROM a", k, ["a"], wild, wild, points, cluster)

    keys, fan_out = len(points) // 5, int(rng.integers(2, 6))
    key, y = rng.integers(keys, size=len(points)), rng.normal(size=(keys, fan_out)) / 2
    is_wild = np.zeros(y.shape, bool)
    sources, wild_sets = ["a"], wild
    if shape == "two tables, both wild":
        is_wild[rng.permutation(np.unique(key))[: wild // 2 + 1], 0] = True
        y[is_wild] = rng.uniform(reach / 2, reach, is_wild.sum())
        sources, wild_sets = ["a", "b"], wild + int(is_wild.sum())
    # A sensor has about three rows, and they are all wild or all in one cluster.
    sensor = (cluster + 1) * len(points) + np.arange(len(points)) // 3
    if shape == "values":
        sources, wild_sets = ["a.sensor"], len(np.unique(sensor[cluster < 0]))
    tables = {
        "a": pa.table(a | {"id": key, "sensor": sensor}),
        "b": pa.table({"id": np.repeat(np.arange(keys), fan_out), "y": y.ravel()}),
    }
    coords = np.column_stack([np.repeat(points, fan_out, axis=0), y[key].ravel()])
    cluster = np.where(is_wild[key].ravel(), -1, np.repeat(cluster, fan_out))
    query = f"SELECT {', '.join(a)}, y FROM a JOIN b USING (id)"
    return Instance(tables, query, k, sources, wild_sets, int((cluster < 0).sum()), coords, cluster)


def ratio(case: Instance, by_rows: bool, spare: float, seed: int = 0) -> float:
    """The radius over the planted one, with 1 + `spare` times the planted outliers."""
    z = int((case.wild_sets if by_rows else case.wild_results) * (1 + spare))
    z, sources = (min(z, 10_000), case.sources) if by_rows else (z, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = relclust.cluster(
            case.tables, case.query, case.k, z, outliers_from=sources, scale="none", seed=seed
        )
    return found.radius / case.radius()


def spare_of(seed: int) -> float:
    """Two in five instances have just enough outliers."""
    return (0.0, 0.02, 0.0, 0.3, 1.0)[seed % 5]


def planted() -> str:
    """Each instance with result outliers, and with row outliers."""

    def rows() -> Iterator[list[Any]]:
        for start, shape in enumerate(SHAPES):
            seeds = range(start, INSTANCES, len(SHAPES))
            for by_rows in False, True:
                ratios = [ratio(instance(seed), by_rows, spare_of(seed), seed) for seed in seeds]
                figures = float(np.median(ratios)), against(max(ratios), most=1.1)
                yield [shape, "rows" if by_rows else "results", len(ratios), *figures]

    return table(["shape", "outliers", "instances", "median radius / planted", "worst"], rows())
