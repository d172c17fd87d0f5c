"""method="auto" against the best radii known and against published optima."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import Any

import relclust
from benchmarks import data
from benchmarks.contenders import baseline, ours
from benchmarks.harness import Run, against, measure, table
from datasets import published


def default() -> str:
    """The worst radius and the median time of five seeds, with the baseline in between."""

    def rows() -> Iterator[list[Any]]:
        for row in data.reference():
            runs = []
            for seed in range(5):
                runs.append(_fit(row, seed=seed))
                if seed == 2:
                    peer = measure(baseline, *data.workload("pairs"), 10, repeats=1)
            worst = max(run.answer.radius for run in runs) / float(row["best_known"])
            seconds = statistics.median(run.seconds for run in runs)
            share = against(seconds / peer.seconds, most=0.5)
            gap = max(_gap(run) for run in runs)
            yield [*_title(row), against(worst, most=1.03), gap, seconds, share]

    header = ["radius / best known", "radius / bound", "seconds", "of the baseline on `pairs`"]
    return table(["workload", "k", "outliers", *header], rows())


def timed() -> str:
    """With time_limit=20 and gap=0.01."""

    def rows() -> Iterator[list[Any]]:
        gaps = []
        for row in data.reference():
            run, best = _fit(row, time_limit=20, gap=0.01), float(row["best_known"])
            radius, bound = run.answer.radius, run.answer.lower_bound
            assert bound <= best * 1.0001 and radius >= float(row["proven_above"]) * 0.9999
            assert run.answer.count == int(row["results"])
            gaps.append(_gap(run))
            ratios = against(radius / best, most=1.02), against(gaps[-1], most=1.05)
            yield [*_title(row), f"{radius:.4f}", f"{bound:.4f}", *ratios, run.seconds]
        row = {"workload": "three_keys", "k": "5", "z": "10", "outliers_from": "*"}
        run = _fit(row, time_limit=20, gap=0.01)
        figures = (f"{figure:.4f}" for figure in (run.answer.radius, run.answer.lower_bound))
        gaps.append(_gap(run))
        yield [*_title(row), *figures, None, against(gaps[-1], most=1.05), run.seconds]
        yield ["median", *[None] * 5, against(statistics.median(gaps), most=1.01), None]

    header = ["radius", "lower bound", "radius / best known", "radius / bound", "seconds"]
    return table(["workload", "k", "outliers", *header], rows())


def many_centers() -> str:
    """Sakila's rentals with k = 50. The worst radius and the median time of three seeds."""
    source, query = str(published.fetched("sakila")), data.query("rentals")
    fixed: dict[str, Any] = {"categories": ["rating", "genre"], "scale": "robust"}
    ways: dict[str, dict[str, Any]] = {
        '`"greedy"`': {"method": "greedy"},
        '`"auto"`, `time_limit=1`': {"time_limit": 1},
        '`"auto"`': {},
    }
    runs = {
        name: [
            measure(ours, source, query, 50, repeats=1, **options, **fixed, seed=s)
            for s in range(3)
        ]
        for name, options in ways.items()
    }

    def rows() -> Iterator[list[Any]]:
        for name, found in runs.items():
            radius = max(run.answer.radius for run in found)
            seconds, peer = (
                statistics.median(run.seconds for run in some)
                for some in (found, runs['`"greedy"`'])
            )
            shown = radius if ways[name] else against(radius, most=1.28)
            yield [name, shown, seconds, against(seconds / peer, most=40)]

    return table(["method", "radius", "seconds", 'against `"greedy"`'], rows())


def optima() -> str:
    """With time_limit=7."""

    def instances() -> Iterator[tuple[str, Any, str, int, float]]:
        for name, radii in published.TSPLIB.items():
            if path := published.fetched(f"tsplib/{name}.tsp"):
                points = published.read_tsplib(path)
                yield from ((name, points, "euclidean", *known) for known in radii.items())
        for name, radius in published.PMED.items():
            if path := published.fetched(f"orlib/{name}.txt"):
                between, k = published.read_pmed(path)
                yield name, between, "precomputed", k, radius

    def rows() -> Iterator[list[Any]]:
        for name, points, metric, k, best in instances():
            found = relclust.cso(points, [], k, 0, metric=metric, time_limit=7)
            figures = (f"{figure:.2f}" for figure in (best, found.radius, found.lower_bound))
            yield [name, k, *figures, against(found.radius / best, most=1.01)]

    return table(["instance", "k", "optimum", "radius", "lower bound", "radius / optimum"], rows())


def outliers() -> str:
    """Large z, with k = 5."""

    def rows() -> Iterator[list[Any]]:
        for name, z in ("pairs", 100), ("weather", 0.01), ("market", 10**6), ("market", 0.01):
            run = measure(ours, *data.workload(name), 5, z, repeats=1)
            found, ratio = run.answer, run.seconds / measure(ours, *data.workload(name), 5).seconds
            bounds = found.lower_bound, found.details.get("likely_lower_bound")
            times = run.seconds, against(ratio, most=5) if name == "weather" else ratio
            yield [name, found.z, found.radius, *bounds, f"{found.confidence:.2%}", *times]

    header = ["workload", "z", "radius", "lower bound", "likely bound", "confidence", "seconds"]
    return table([*header, "against z = 0"], rows())


def _fit(row: dict[str, str], **options: Any) -> Run:
    options |= {"outliers_from": row["outliers_from"].split() or None, "repeats": 1}
    return measure(ours, *data.workload(row["workload"]), int(row["k"]), int(row["z"]), **options)


def _title(row: dict[str, str]) -> list[str]:
    rows = f"{row['z']} of {row['outliers_from'].replace(' ', ', ')}" if int(row["z"]) else ""
    return [row["workload"], row["k"], rows]


def _gap(run: Run) -> float:
    return run.answer.radius / run.answer.lower_bound
