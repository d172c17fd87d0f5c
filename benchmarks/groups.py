"""k-means, against the best costs known and beside scikit-learn and faiss."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import relclust
from benchmarks import data
from benchmarks.contenders import export
from benchmarks.harness import after, against, measure, table
from datasets import published

_SEEDS = range(5)
_BEST_KNOWN = {  # the least mean squared distance found by any tool, with scale="standard"
    "weather": {5: 2.2602, 20: 0.9835},
    "chain": {5: 2.4872, 20: 1.1903},
    "members": {5: 1.7792, 20: 0.5785},
}
_SMALL = {
    "chinook/chinook.sqlite": """SELECT l.UnitPrice, t.Milliseconds, t.Bytes, i.Total, i.InvoiceDate
        FROM InvoiceLine l JOIN Track t USING (TrackId) JOIN Invoice i USING (InvoiceId)""",
    "northwind": """SELECT d.UnitPrice, d.Quantity, d.Discount, o.Freight, p.UnitsInStock
        FROM OrderDetails d JOIN Orders o USING (OrderID) JOIN Products p USING (ProductID)""",
    "sakila": """SELECT p.amount, f.length, f.rental_rate, f.replacement_cost, f.rental_duration
        FROM payment p JOIN rental USING (rental_id) JOIN inventory USING (inventory_id)
        JOIN film f USING (film_id)""",
    "lahman": """SELECT s.salary, p.weight, p.height, t.W, t.attendance
        FROM Salaries s JOIN People p USING (playerID) JOIN Teams t USING (yearID, teamID)""",
}


def means_cost() -> str:
    """The worst of five seeds, measured on the listed join."""

    def rows() -> Iterator[list[Any]]:
        for name, known in _BEST_KNOWN.items():
            if data.is_available(name):
                points = export(*data.workload(name), np.float32)[0]
                for k, best in known.items():
                    cost, error = _worst(*data.workload(name), k, points)
                    ratios = against(cost / best, most=1.01), against(100 * error, most=1)
                    yield [name, k, f"{cost:.4f}", f"{best:.4f}", *ratios]
        for name, query in _SMALL.items():
            if source := published.fetched(name):
                points = _listed(source, query)
                for k in (5, 20):
                    best = _scikit_learn(points, k, n_init=10, random_state=0)[1]
                    cost, error = _worst(source, query, k, points)
                    ratios = against(cost / best, most=1.005), against(100 * error, most=1)
                    yield [name.split("/")[0], k, f"{cost:.4f}", f"{best:.4f}", *ratios]

    return table(["workload", "k", "cost", "best known", "ratio", "`cost_error`, %"], rows())


def means_speed() -> str:
    """With k = 20. Ours is the slowest of five seeds."""
    weather = data.workload("weather")
    peer, quick = (measure(tool, *weather, 20, repeats=1) for tool in (_with_sklearn, _with_faiss))
    points, rows = export(*weather, np.float32)[0], []
    for tool, run in ("scikit-learn", peer), ("faiss", quick):
        cost = _cost(points, run.answer)
        rows.append(["weather", tool, run.seconds, peer.seconds / run.seconds, run.megabytes, cost])
    for name, alias in (
        ("weather", None),
        ("market", None),
        ("three_keys", None),
        ("market", "orders"),
    ):
        runs = [measure(_ours, *data.workload(name), seed, alias, repeats=1) for seed in _SEEDS]
        seconds, peak = max(run.seconds for run in runs), max(run.megabytes for run in runs)
        lead = against(peer.seconds / seconds, least=5 if name == "weather" else 1)
        cost = max(run.answer[1] for run in runs)
        if name == "weather":
            cost = max(_cost(points, run.answer[0]) for run in runs)
        tool = f"relclust, and `label` of {alias}" if alias else "relclust"
        rows.append([name, tool, seconds, lead, against(peak, most=1000), cost])
    header = ["seconds", "faster than scikit-learn on `weather` by", "peak MB", "cost"]
    return table(["workload", "tool", *header], rows)


def _worst(source: Any, query: str, k: int, points: np.ndarray) -> tuple[float, float]:
    with relclust.Join(source, query, scale="standard") as join:
        results = [join.cluster(k, objective="means", seed=seed) for seed in _SEEDS]
    assert results[0].count == len(points)
    costs = (_cost(points, _scaled(result)) for result in results)
    return max(costs), max(result.cost_error / result.cost for result in results)


def _listed(source: Any, query: str) -> np.ndarray:
    with relclust.connect(source) as con:
        kinds = con.sql(query).types
        numbers = (
            f"epoch(#{i})" if "TIME" in str(kind) or "DATE" in str(kind) else f"#{i}::DOUBLE"
            for i, kind in enumerate(kinds, 1)
        )
        rows = con.sql(f"SELECT {', '.join(numbers)} FROM ({query})").fetchall()
    points = np.array([row for row in rows if None not in row])
    return points / points.std(axis=0)


def _scaled(result: relclust.Clustering) -> np.ndarray:
    return (result.model.centers + [f.origin for f in result.model.features]) / list(
        result.scale.values()
    )


def _cost(points: np.ndarray, centers: np.ndarray) -> float:
    from scipy.cluster.vq import vq

    parts = np.array_split(points, 1 + len(points) // 20_000)
    total = sum(
        (vq(np.array(part, float, order="C"), centers.astype(float), False)[1] ** 2).sum()
        for part in parts
    )
    return float(total / len(points))


def _scikit_learn(points: np.ndarray, k: int, **options: Any) -> tuple[np.ndarray, float]:
    from sklearn.cluster import KMeans

    fitted = KMeans(k, **options).fit(points)
    return fitted.cluster_centers_, fitted.inertia_ / len(points)


@after(lambda: relclust.cluster({"t": {"x": [0.0, 1]}}, "FROM t", 1, objective="means"))
def _ours(source: str, query: str, seed: int, alias: str | None) -> tuple[np.ndarray, float]:
    with relclust.Join(source, query, scale="standard") as join:
        result = join.cluster(20, objective="means", seed=seed)
        if alias:
            result.label(alias)
    return _scaled(result), result.cost


@after(lambda: importlib.import_module("sklearn.cluster"))
def _with_sklearn(source: str, query: str, k: int) -> np.ndarray:
    return _scikit_learn(export(source, query, np.float32)[0], k, random_state=0)[0]


@after(lambda: importlib.import_module("faiss"))
def _with_faiss(source: str, query: str, k: int) -> np.ndarray:
    import faiss

    points = np.ascontiguousarray(export(source, query, np.float32)[0])
    fitted = faiss.Kmeans(points.shape[1], k)
    fitted.train(points)
    return fitted.centroids
