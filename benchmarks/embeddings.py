"""Two tables of vectors, joined many to many, against exporting the join."""

from __future__ import annotations

import importlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import relclust
from benchmarks.harness import Job, after, against, in_turns, table

_VECTORS, _KEYS, _TOPICS, _K = 20_000, 200, 20, 10  # so there are 2 million results
_QUERY = "SELECT a.vector AS first, b.vector AS second FROM a JOIN b USING (key)"
_MOST_EXPORTED = 1 << 28  # numbers; of a larger join the baseline takes a part
_TRANSPOSED = 1024  # rows at a time, which then stay in the cache
_FITS: dict[str, dict[str, Any]] = {
    '"greedy"': {"method": "greedy"},
    '"auto"': {},
    '"means"': {"objective": "means"},
}


def embeddings() -> str:
    """k = 10 on two tables of 20,000 vectors around 20 topics, with 2 million results."""
    header = [
        "numbers in a vector",
        "method",
        "seconds",
        "peak MB",
        "times as fast",
        "radius / bound",
    ]
    with tempfile.TemporaryDirectory() as folder:
        return table(header, (row for n in (64, 768) for row in _rows(Path(folder), n)))


def _rows(folder: Path, numbers: int) -> Iterator[list[Any]]:
    source = _database(folder / f"vectors{numbers}.duckdb", numbers)
    per_key = (_VECTORS // _KEYS) ** 2 * 2 * numbers
    keys = min(_KEYS, _MOST_EXPORTED // per_key)
    jobs: list[Job] = [(_baseline, (source, keys), {}), (_ours, (source,), _FITS['"greedy"'])]
    peer, *runs = in_turns(jobs, 3 if keys == _KEYS else 1)
    runs += in_turns([(_ours, (source,), options) for options in list(_FITS.values())[1:]], 1)
    seconds = peer.seconds * _KEYS / keys
    name = "baseline" if keys == _KEYS else f"baseline, estimated from {keys} of {_KEYS} keys"
    yield [numbers, name, seconds, peer.megabytes * _KEYS / keys, None, None]
    for method, run in zip(_FITS, runs, strict=True):
        ratio = seconds / run.seconds
        shown = against(ratio, least=5) if method == '"greedy"' else ratio
        yield [numbers, method, run.seconds, run.megabytes, shown, run.answer]


def _database(path: Path, numbers: int) -> str:
    rng = np.random.default_rng(0)
    with duckdb.connect(path) as con:
        for name in "ab":
            topics = rng.normal(size=(_TOPICS, numbers)).astype(np.float32)
            vectors = topics[rng.integers(_TOPICS, size=_VECTORS)]
            vectors += rng.standard_normal(vectors.shape, np.float32)
            columns = {
                "key": rng.permutation(_VECTORS) % _KEYS,
                "vector": pa.FixedSizeListArray.from_arrays(vectors.ravel(), numbers),
            }
            con.from_arrow(pa.table(columns)).create(name)
    return str(path)


def _load_kernels() -> None:
    rng = np.random.default_rng(0)
    columns = {f"x{j}": rng.normal(size=4000) for j in range(8)}
    source = {"t": {"key": np.arange(4000) % 20, **columns}}
    query = (
        "SELECT COLUMNS('^x') FROM t a JOIN (SELECT key, x0 AS xa, x1 AS xb FROM t) b USING (key)"
    )
    for options in ({"gap": 0.9}, {"objective": "means"}):
        relclust.cluster(source, query, 3, **options)


@after(_load_kernels)
def _ours(source: str, **options: Any) -> float | None:
    """Gives radius / lower_bound, where there is a radius."""
    result = relclust.cluster(source, _QUERY, _K, scale="none", **options)
    return result.radius / result.lower_bound if result.radius and result.lower_bound else None


@after(lambda: importlib.import_module("fpsample"))
def _baseline(source: str, keys: int) -> None:
    """Export as 32-bit floats, then fpsample."""
    import fpsample

    with duckdb.connect(source, read_only=True) as con:
        con.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
        exported = con.sql(f"{_QUERY} WHERE key < {keys}").to_arrow_table()
    numbers, done = exported.schema[0].type.list_size, 0
    points = np.empty((len(exported), 2 * numbers), np.float32, order="F")  # as fpsample wants them
    for batch in exported.to_batches(_TRANSPOSED):
        for half, column in zip(
            np.hsplit(points[done : done + len(batch)], 2), batch.columns, strict=True
        ):
            half[:] = column.flatten().to_numpy().reshape(-1, numbers)
        done += len(batch)
    fpsample.fps_sampling(points, _K, start_idx=0)
