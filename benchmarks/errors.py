"""How well `audit` and `suspects` find the errors and the unusual rows that others have labelled.

The data is read from the folder that RELCLUST_DATA names. docs/benchmarks.md says where to get it.
"""

from __future__ import annotations

import csv
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import relclust
from benchmarks.harness import against, table
from datasets import published

Cells = set[tuple[int, int]]  # a row, and the place of a column
SETS = {  # by folder under errors/, the least F1 that we aim for
    **{"raha/hospital": 0.9, "raha/flights": 0.75, "raha/beers": None, "raha/rayyan": None},
    **{"typos": 0.7, "dependencies": 0.4, "numbers": 0.3},
}


def wrong_cells() -> str:
    """F1 over cells, pooled over a folder's tables, and the share of the clean cells accused."""

    def rows() -> Iterator[list[Any]]:
        for name, least in SETS.items():
            folders = tables_in(name)
            wrong = [differences(folder) for folder in folders]
            found = [accused(folder / "dirty.csv") for folder in folders]
            precision, recall, f1 = _scores(found, wrong)
            forest = _scores([_by_forest(folder / "dirty.csv") for folder in folders], wrong)[2]
            clean = sum(len(accused(folder / "clean.csv")) for folder in folders)
            share = 100 * clean / sum(_size(folder / "clean.csv") for folder in folders)
            yield [
                *(f"`{name}`", len(folders), sum(map(len, wrong)), precision, recall),
                *(against(f1, least=least) if least else f1, forest),
                share if "/" in name else against(share, most=0.5),
            ]

    header = ["data", "tables", "wrong cells", "precision", "recall", "F1", "Isolation Forest's F1"]
    return table([*header, "% of the clean side accused"], rows())


def unusual_rows() -> str:
    """Means over the sets of ADBench. Each method's time is summed.

    The scores need a rank and a reason for every row. The defaults give only those that stand out.
    """
    from sklearn.metrics import average_precision_score, roc_auc_score

    methods: dict[str, Callable[[pa.Table], Any]] = {
        "Isolation Forest": _forest_scores,
        '`by="row"`, all rows ranked': lambda rows: _our_scores(rows, "row"),
        '`by="value"`, all rows ranked': lambda rows: _our_scores(rows, "value"),
    }
    figures: dict[str, list[list[float]]] = {name: [] for name in methods}
    by_default = []
    paths = sorted(_folder("adbench").glob("*.parquet"))
    for path in [paths[0], *paths]:  # the first run pays for the imports, and is not counted
        labelled = pq.read_table(path)
        truth, rows = labelled["anomaly"].to_numpy(), labelled.drop_columns(["anomaly"])
        for name, method in methods.items():
            started = time.perf_counter()
            scores = method(rows)
            seconds = time.perf_counter() - started
            both = roc_auc_score(truth, scores), average_precision_score(truth, scores)
            figures[name].append([*both, seconds])
        started = time.perf_counter()
        relclust.suspects({"t": rows}, "FROM t")
        by_default.append(time.perf_counter() - started)
    forest, by_row, by_value = (np.mean(figures[name][1:], axis=0).tolist() for name in methods)
    lines = [
        [*forest[:2], 1.0],
        [*(against(by_row[i], least=round(forest[i], 3)) for i in (0, 1)), by_row[2] / forest[2]],
        [*by_value[:2], by_value[2] / forest[2]],
        [None, None, against(float(np.mean(by_default[1:])) / forest[2], most=5)],
    ]
    names = [*methods, "the defaults"]
    header = ["method", "ROC AUC", "average precision", "time, against Isolation Forest"]
    return table(header, ([name, *line] for name, line in zip(names, lines, strict=True)))


def tables_in(name: str) -> list[Path]:
    return sorted(path.parent for path in _folder(f"errors/{name}").rglob("dirty.csv"))


def differences(folder: Path) -> Cells:
    """The cells in which the two sides differ, other than in the spelling of one number."""
    dirty, clean = (_read(folder / f"{side}.csv") for side in ("dirty", "clean"))
    return {
        (row, place)
        for row, pair in enumerate(zip(dirty, clean, strict=True))
        for place, (ours, theirs) in enumerate(zip(*pair, strict=True))
        if ours != theirs and _number(ours) != _number(theirs)
    }


def accused(path: Path) -> Cells:
    with warnings.catch_warnings(action="ignore"):
        found = relclust.audit({"t": path}).findings
        with relclust.connect({"t": path}) as con:
            names = con.sql("FROM t").columns
    return set(
        zip(found["row"].to_pylist(), map(names.index, found["column"].to_pylist()), strict=True)
    )


def _folder(name: str) -> Path:
    if (found := published.fetched(name)) is None:
        raise SystemExit(f"Set RELCLUST_DATA to a folder that has {name}: see docs/benchmarks.md.")
    return found


def _read(path: Path) -> list[list[str]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:]


def _size(path: Path) -> int:
    return sum(map(len, _read(path)))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _scores(found: list[Cells], wrong: list[Cells]) -> tuple[float, float, float]:
    hits = sum(len(ours & theirs) for ours, theirs in zip(found, wrong, strict=True))
    guesses, errors = sum(map(len, found)), sum(map(len, wrong))
    return hits / max(guesses, 1), hits / errors, 2 * hits / (guesses + errors)


def _by_forest(path: Path) -> Cells:
    """It knows no cells, so each row that it calls an outlier gives its farthest number."""
    from sklearn.ensemble import IsolationForest

    numbers = np.array([[_number(text) for text in row] for row in _read(path)])
    numbers[~np.isfinite(numbers)] = np.nan
    places = np.flatnonzero(np.isnan(numbers).mean(axis=0) < 0.5)
    if not len(places):
        return set()
    points = numbers[:, places] - np.nanmedian(numbers[:, places], axis=0)
    points = np.nan_to_num(points / np.maximum(np.nanstd(points, axis=0), 1e-300))
    rows = np.flatnonzero(IsolationForest(random_state=0).fit_predict(points) < 0)
    return set(
        zip(rows.tolist(), places[np.abs(points[rows]).argmax(axis=1)].tolist(), strict=True)
    )


def _forest_scores(rows: pa.Table) -> Any:
    from sklearn.ensemble import IsolationForest

    points = np.column_stack([column.to_numpy() for column in rows.columns])
    return -IsolationForest(random_state=0).fit(points).score_samples(points)


def _our_scores(rows: pa.Table, by: str) -> Any:
    source = {"t": rows.append_column("position", pa.array(range(len(rows))))}
    found = relclust.suspects(source, "FROM t", n=len(rows), by=by, features=rows.column_names)
    scores = np.zeros(len(rows))
    scores[found.rows["t"]["position"].to_numpy()] = found.rows["t"]["score"].to_numpy()
    return scores
