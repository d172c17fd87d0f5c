"""How many planted faults `suspects` finds, how many sound rows it accuses, and how fast it is."""

from __future__ import annotations

import importlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import relclust
from benchmarks import clean_joins, contenders, data, faults
from benchmarks.harness import after, against, in_turns, table
from relclust.base.arrays import Floats

SEEDS = range(5)
_CLEAN_SEEDS = range(200, 225)
_NEIGHBOURS = 20
_PEERS = ("Isolation Forest", "local outlier factor", "k-th neighbour")
_JUDGING_MODULES = "api.suspects", "solvers.suspects.search"  # imported before the clock starts


def found_faults() -> str:
    """The flights and the forum."""
    return _found("faults", least_found=0.92, least_right=0.85)


def other_faults() -> str:
    """Four small schemas."""
    return _found("other_faults")


def false_suspects() -> str:
    def rows() -> Iterator[list[Any]]:
        for shape in clean_joins.SHAPES:
            judged = accused = 0
            for seed in _CLEAN_SEEDS:
                join = clean_joins.clean_join(shape, seed)
                with relclust.Join(join.tables, join.query, categories=join.categories) as prepared:
                    accused += prepared.suspects().standing_out
                    judged += sum(len(prepared.profiles(alias)) for alias in join.tables)
            yield [
                shape,
                len(_CLEAN_SEEDS),
                judged,
                accused,
                against(1e4 * accused / judged, most=1),
            ]

    with warnings.catch_warnings(action="ignore", category=relclust.RelclustWarning):
        return table(["shape", "joins", "rows", "stand out", "in 10,000"], rows())


def suspects_speed() -> str:
    """All tables of `market`."""
    small, large, greedy = in_turns(
        [
            (_judge, data.workload("market", 0.1), {}),
            (_judge, data.workload("market"), {}),
            (contenders.ours, (*data.workload("market"), 10), {"method": "greedy"}),
        ],
        repeats=3,
    )
    figures = [
        against(large.seconds / greedy.seconds, most=10),
        against(large.seconds / small.seconds, most=13),
        against(large.megabytes, most=1500),
    ]
    header = ["seconds", "stand out", 'against "greedy"', "against a tenth of the rows", "peak MB"]
    return table(header, [[large.seconds, large.answer, *figures]])


@after(lambda: [importlib.import_module(f"relclust.{name}") for name in _JUDGING_MODULES])
def _judge(source: str, query: str) -> int:
    return relclust.suspects(source, query).standing_out


def _found(file: str, least_found: float | None = None, least_right: float | None = None) -> str:
    names, total = ("planted", "found", "right column", "stand out", *_PEERS), Counter[str]()

    def rows() -> Iterator[list[Any]]:
        for case in faults.cases(file):
            tables, counts = faults.tables_of(case), Counter[str]()
            for seed in SEEDS:
                with faults.planted(case, tables, seed) as con:
                    counts.update(_counts(case, con))
            total.update(counts)
            yield [f"`{case.name}`", *(counts[name] for name in names)]
        yield ["all", *(total[name] for name in names)]
        shares = {name: total[name] / max(total["planted"], 1) for name in names}
        right = total["right column"] / max(total["found"], 1)
        yield [
            *("share", None, _beside(shares["found"], least_found), _beside(right, least_right)),
            *(shares[name] for name in names[3:]),
        ]

    return table(["fault", *names], rows())


def _beside(share: float, least: float | None) -> Any:
    return share if least is None else against(share, least=least)


def _counts(case: faults.Case, con: Any) -> dict[str, int]:
    """The planted rows among twice as many guesses."""
    with relclust.Join(con, case.query, categories=case.categories) as join:
        found = join.suspects(case.alias, 2 * case.rows)
        rows = join.profiles(case.alias)
    bad = [row for row in found.rows[case.alias].to_pylist() if row["bad"]]
    counts = {"planted": case.rows, "found": len(bad)}
    counts["right column"] = sum(row["feature"] == case.column for row in bad)
    counts["stand out"] = sum(row["score"] >= found.threshold for row in bad)
    own = _standardized([rows[f"mean_{name}"] for name in faults.own_columns(case)])
    for name, peer in zip(_PEERS, _peers(), strict=True):
        guesses = np.argsort(-peer(own), kind="stable")[: 2 * case.rows] if own.size else []
        counts[name] = int(rows["bad"].to_numpy()[guesses].sum())
    return counts


def _standardized(columns: list[Any]) -> Floats:
    points = np.array([column.to_numpy().astype(np.float64) for column in columns]).T
    return (
        (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
        if columns
        else points
    )


def _peers() -> list[Callable[[Floats], Floats]]:
    """Each scores the faulty table's rows by their own features, in scikit-learn."""
    from sklearn.ensemble import IsolationForest
    from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors

    def local_factor(points: Floats) -> Floats:
        with warnings.catch_warnings(action="ignore"):  # of rows that are equal
            return np.asarray(-LocalOutlierFactor().fit(points).negative_outlier_factor_)

    return [
        lambda points: -IsolationForest(random_state=0).fit(points).score_samples(points),
        local_factor,
        lambda points: NearestNeighbors(n_neighbors=_NEIGHBOURS).fit(points).kneighbors()[0][:, -1],
    ]
