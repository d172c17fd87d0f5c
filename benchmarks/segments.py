"""Whether `segment` recovers planted kinds of customer, and how long it takes on TPC-H."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import relclust
from benchmarks import data
from benchmarks.harness import after, against, in_turns, table

_SEEDS = range(5)
_RANDOM_SHOPS = 30


@dataclass(frozen=True)
class Kind:
    share: float
    orders: float  # in the mean, and at least one unless this is 0
    amount: float  # the median
    days: tuple[int, int] = (0, 730)  # between which its orders lie
    age: tuple[int, int] = (18, 80)


NEVER = Kind(0.3, 0, 0)
SHOPS = {
    "loyal, big, lapsed": [
        *(NEVER, Kind(0.3, 25, 20), Kind(0.1, 4, 400, (500, 730)), Kind(0.3, 4, 30, (0, 200)))
    ],
    "all buy all year": [NEVER, Kind(0.08, 40, 30), Kind(0.3, 2, 25), Kind(0.3, 6, 300)],
    "only the amount differs": [NEVER, Kind(0.3, 8, 10), Kind(0.3, 8, 60), Kind(0.1, 8, 400)],
    "only the time differs": [
        *(NEVER, Kind(0.3, 8, 50, (0, 240)), Kind(0.2, 8, 50, (500, 730)), Kind(0.2, 20, 50))
    ],
    "only the number differs": [NEVER, Kind(0.4, 2, 50), Kind(0.3, 30, 50)],
    "only their age differs": [
        *(NEVER, Kind(0.4, 8, 50, age=(18, 30)), Kind(0.3, 8, 50, age=(55, 75)))
    ],
    "all have bought": [Kind(0.5, 3, 20), Kind(0.3, 20, 20), Kind(0.2, 10, 250, (0, 300))],
    "six kinds": [
        *(Kind(0.1, 0, 0), Kind(0.2, 30, 15), Kind(0.05, 30, 300), Kind(0.25, 3, 15, (0, 150))),
        *(Kind(0.25, 3, 15, (600, 730)), Kind(0.15, 3, 300, (300, 500))),
    ],
}


def shop(kinds: list[Kind], seed: int, size: int = 3000) -> tuple[dict[str, pa.Table], Any]:
    """The tables, and each customer's kind. Region, sign-up, items and tickets are noise."""
    rng = np.random.default_rng(seed)
    shares = np.array([kind.share for kind in kinds])
    truth = rng.choice(len(kinds), size, p=shares / shares.sum())
    mean, amount, days, age = (
        np.array([getattr(kind, name) for kind in kinds])[truth]
        for name in ("orders", "amount", "days", "age")
    )
    buyer = np.repeat(np.arange(size), (mean > 0) + rng.poisson(np.maximum(mean - 1, 0)))
    start = np.datetime64("2023-01-01")
    customers = {
        "id": np.arange(size) + 1,
        "age": rng.integers(*age.T),
        "region": rng.choice(["north", "south", "west"], size),
        "signed_up": start - rng.integers(0, 1000, size),
    }
    orders = {
        "id": np.arange(len(buyer)) + 1,
        "customer_id": buyer + 1,
        "placed": start + rng.integers(*days[buyer].T),
        "amount": np.round(amount[buyer] * rng.lognormal(0, 0.4, len(buyer)), 2),
        "items": rng.integers(1, 6, len(buyer)),
    }
    tickets = {
        "customer_id": rng.integers(1, size + 1, size // 2),
        "minutes": rng.random(size // 2),
    }
    tables = {"customers": customers, "orders": orders, "tickets": tickets}
    return {name: pa.table(columns) for name, columns in tables.items()}, truth


def planted_segments() -> str:
    """The adjusted Rand index, with no query and no k."""
    from sklearn.metrics import adjusted_rand_score

    def row(name: str, kinds: list[Kind]) -> list[Any]:
        scores, ks = [], set()
        for seed in _SEEDS:
            tables, truth = shop(kinds, seed)
            found = relclust.segment(tables, "customers")
            scores.append(adjusted_rand_score(truth, found.label("customers")["cluster_id"]))
            ks.add(found.k)
        return [name, len(kinds), ", ".join(map(str, sorted(ks))), against(min(scores), least=0.9)]

    header = ["shop", "kinds", "k found", "least adjusted Rand index"]
    return table(header, (row(*pair) for pair in SHOPS.items()))


def random_segments() -> str:
    """Shops whose kinds are drawn at random. Some overlap, such as two that buy once."""
    from sklearn.metrics import adjusted_rand_score

    def row(size: int) -> list[Any]:
        scores = []
        for seed in range(100, 100 + _RANDOM_SHOPS):
            tables, truth = shop(_random_kinds(np.random.default_rng(seed)), seed, size)
            found = relclust.segment(tables, "customers").label("customers")
            scores.append(adjusted_rand_score(truth, found["cluster_id"]))
        passed = f"{np.count_nonzero(np.array(scores) >= 0.9)} of {_RANDOM_SHOPS}"
        return [size, passed, float(np.median(scores)), float(min(scores))]

    header = ["customers", "shops with 0.9 or more", "median", "least"]
    return table(header, map(row, (500, 3000)))


def _random_kinds(rng: np.random.Generator) -> list[Kind]:
    """Two to five kinds that differ in their amount or their number of orders, and non-buyers."""
    pairs = [(orders, amount) for orders in (1.5, 8, 35) for amount in (15, 70, 400)]
    spans = [(0, 730), (0, 730), (600, 730), (0, 250)]
    return [NEVER] + [
        Kind(rng.uniform(0.07, 0.4), *pairs[at], spans[rng.integers(len(spans))])
        for at in rng.permutation(len(pairs))[: rng.integers(2, 6)]
    ]


def segment_speed() -> str:
    """The customers of TPC-H at scale 1. Ours includes finding the joins."""
    source = data.database("chain")

    def row(k: int | str, starts: int) -> list[Any]:
        ours, peer = in_turns([(_ours, (source, k), {}), (_by_hand, (source, k, starts), {})], 3)
        ratio = against(ours.seconds / peer.seconds, most=1)
        return [str(k), starts, ours.seconds, peer.seconds, ratio]

    header = ["k", "`n_init`", "`segment`, s", "GROUP BY and scikit-learn, s", "ratio"]
    return table(header, (row(*case) for case in (("auto", 1), (5, 10), (5, 1))))


@after(lambda: relclust.segment(shop(SHOPS["six kinds"], 0)[0], "customers", 3))
def _ours(source: str, k: int | str) -> None:
    relclust.segment(source, "customer", k)


@after(lambda: [importlib.import_module(f"sklearn.{name}") for name in ("cluster", "metrics")])
def _by_hand(source: str, k: int | str, starts: int) -> None:
    """The same figures, and KMeans. For "auto", the best silhouette of 2 to 16."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import silhouette_score

    with duckdb.connect(source, read_only=True) as con:
        columns = con.sql("""
            SELECT any_value(c_acctbal)::DOUBLE, ln(1 + count(o_orderkey)),
                ln(1 + coalesce(sum(o_totalprice), 0)), ln(1 + coalesce(avg(o_totalprice), 0)),
                coalesce(epoch(min(o_orderdate)), 0), coalesce(epoch(max(o_orderdate)), 0)
            FROM customer LEFT JOIN orders ON o_custkey = c_custkey GROUP BY c_custkey
        """).fetchnumpy()
    points = np.column_stack(list(columns.values()))
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    for tried in range(2, 17) if k == "auto" else [k]:
        labels = KMeans(tried, n_init=starts, random_state=0).fit_predict(points)
        if k == "auto":
            silhouette_score(points, labels, sample_size=1500, random_state=0)
