"""relclust and its peers, each from the query text to k centers, with standard scaling."""

from __future__ import annotations

import functools
import importlib
from typing import Any

import duckdb
import numpy as np

import relclust
from benchmarks import data
from benchmarks.harness import after, measure
from relclust.api.compiling_ahead import load_kernels


def _load_peers() -> None:
    for name in ("fpsample", "k_center", "pyarrow"):
        importlib.import_module(name)


@after(load_kernels)
def ours(source: Any, query: str, k: int, z: float = 0, **options: Any) -> relclust.Clustering:
    return relclust.cluster(source, query, k, z, **{"scale": "standard", **options})


@after(_load_peers)
def baseline(source: str, query: str, k: int) -> dict[str, Any]:
    """Export as 32-bit floats, then fpsample. Gives the centers."""
    import fpsample

    points, scale = export(source, query, np.float32)
    return _centers(points[fpsample.fps_sampling(points, k, start_idx=0)], scale)


@after(_load_peers)
def k_center(source: str, query: str, k: int) -> float:
    """Export, then the package k-center. Gives its radius."""
    from k_center import KCenter

    return float(KCenter(n_clusters=k).fit(export(source, query, np.float64)[0]).objective_radius_)


@after(_load_peers)
def on_a_sample(source: str, query: str, k: int) -> tuple[dict[str, Any], float]:
    """fpsample on 100,000 results. Gives the centers, and the radius that the sample suggests."""
    import fpsample

    sampled = f"FROM ({query}) USING SAMPLE reservoir(100000 ROWS) REPEATABLE (1)"
    points, scale = export(source, sampled, np.float32)
    centers = points[fpsample.fps_sampling(points, k, start_idx=0)]
    claimed = np.linalg.norm(points[:, None] - centers, axis=2).min(axis=1).max()
    return _centers(centers, scale), float(claimed)


@functools.cache
def pairs_baseline(k: int = 10) -> float:
    """The seconds that most targets are set against."""
    repeats = 3 if k <= 10 else 1
    return measure(baseline, *data.workload("pairs"), k, repeats=repeats).seconds


def export(source: str, query: str, dtype: Any) -> tuple[np.ndarray, dict[str, float]]:
    with duckdb.connect(source, read_only=True) as con:
        con.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
        kind = "FLOAT" if dtype == np.float32 else "DOUBLE"
        sql = f"SELECT COLUMNS(*)::{kind} FROM ({query}) WHERE COLUMNS(*) IS NOT NULL"
        names, columns = con.sql(query).columns, con.sql(sql).to_arrow_table().columns
    points, scale = np.empty((len(columns[0]), len(names)), dtype, order="F"), {}
    for name, column in zip(names, points.T, strict=True):
        np.concatenate([chunk.to_numpy() for chunk in columns.pop(0).chunks], out=column)
        scale[name] = float(column.std())
        column /= scale[name]
    return points, scale


def _centers(points: np.ndarray, scale: dict[str, float]) -> dict[str, Any]:
    return {name: points[:, j].astype(float) * by for j, (name, by) in enumerate(scale.items())}
