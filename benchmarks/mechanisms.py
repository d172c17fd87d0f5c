"""What each mechanism of the k-center search buys: the same fits with it switched off.

A switch replaces one name inside the package, in a process of its own. The package has none.
"""

from __future__ import annotations

import math
import multiprocessing
import pkgutil
import signal
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import relclust
from benchmarks import data, planted, scaling
from benchmarks.harness import table
from relclust.api.compiling_ahead import load_kernels

_GIVE_UP = 40  # seconds of the processor
_INDEX, _CERTIFIED = "relclust.index", "relclust.solvers.center.certified"
_STARTING, _IMPROVE = f"{_CERTIFIED}.starting", f"{_CERTIFIED}.finding.improve"


def _on(workload: str, k: int, z: float = 0, **options: Any) -> Callable[[int], Any]:
    return lambda seed: relclust.cluster(
        *data.workload(workload), k, z, seed=seed, scale="standard", **options
    )


def _synthetic(
    shape: tuple[Any, ...], k: int, z: float = 0, **options: Any
) -> Callable[[int], Any]:
    return lambda seed: relclust.cluster(
        *scaling.join(*shape), k, z, seed=seed, scale="standard", **options
    )


def _planted(seed: int) -> Any:
    one = planted.instance(len(planted.SHAPES) * seed)
    z, sources = (one.wild_sets, one.sources) if one.sources else (one.wild_results, None)
    return relclust.cluster(
        one.tables, one.query, one.k, z, outliers_from=sources, seed=seed, scale="none"
    )


def _many_centers(seed: int) -> Any:
    points = np.random.default_rng(seed).normal(size=(5, 20_000))
    return relclust.cluster({"t": dict(zip("abcde", points, strict=True))}, "FROM t", 50, seed=seed)


def _mostly_noise(seed: int) -> Any:
    rng = np.random.default_rng(seed)
    clusters = np.repeat(rng.uniform(size=(3, 5)), 2000, axis=1) + rng.normal(0, 0.005, (3, 10_000))
    points = np.hstack([clusters, rng.uniform(size=(3, 190_000))])
    table = dict(zip("xyz", points, strict=True))
    return relclust.cluster({"t": table}, "FROM t", 5, 0.955, seed=seed)


def _small(seed: int) -> Any:
    points = np.random.default_rng(seed).uniform(size=(2, 200))
    return relclust.cluster(
        {"t": dict(zip("xy", points, strict=True))}, "FROM t", 10, seed=seed, gap=0
    )


CASES = {
    **{f"`{w}`, k = 10": _on(w, 10) for w in ("weather", "pairs", "market")},
    "`market`, k = 5": _on("market", 5),
    "`members`, k = 20": _on("members", 20),
    "clusters in 95% noise": _mostly_noise,
    "`weather`, 10 rows out": _on("weather", 5, 10, outliers_from=["f", "p", "w"]),
    "`pairs`, z = 100": _on("pairs", 5, 100),
    "`weather`, z = 1%": _on("weather", 5, 0.01),
    "`three_keys`, greedy": _on("three_keys", 20, method="greedy"),
    "`chain`, greedy": _on("chain", 10, method="greedy"),
    "`pairs`, greedy": _on("pairs", 10, method="greedy"),
    "`pairs`, greedy, k = 200": _on("pairs", 200, method="greedy"),
    "32 features, greedy": _synthetic(("uniform", 2, 16, True, 100_000), 10, method="greedy"),
    "10 tables, greedy": _synthetic(("normal", 10, 1, False, 100_000), 10, method="greedy"),
    "planted clusters": _planted,
    "200 points": _small,
    "20,000 points, k = 50": _many_centers,
}


@dataclass(frozen=True)
class Mechanism:
    name: str
    purpose: str
    case: str  # where it buys most, of all that were tried
    switch: dict[str, Any]  # by a dotted name inside the package, what replaces it
    seeds: int = 2  # more, where the gain is small beside the noise


def _never(*arguments: Any) -> bool:
    return False


def _no_results(problem: Any, search: Any, known: Any, *more: Any) -> Any:
    return known[:0]


MECHANISMS = [
    Mechanism(
        "sums",
        "far results under many features",
        "32 features, greedy",
        {f"{_INDEX}.searcher.Searcher.share_of_boxes": lambda *_: math.inf},
    ),
    Mechanism(
        "mixtures",
        "the same on long chains",
        "10 tables, greedy",
        {f"{_INDEX}.sum_search.SumSearch.uses_mixtures": _never},
    ),
    Mechanism(
        "product trees",
        "many-to-many edges on several keys",
        "`three_keys`, greedy",
        {f"{_INDEX}.box_index.BoxIndex._suits_product": _never},
    ),
    Mechanism(
        "tiles",
        "boxes around rows with few partners",
        "`chain`, greedy",
        {f"{_INDEX}.shape._TILE_BITS": 0},
    ),
    Mechanism(
        "hubs", "tables that share one key", "`pairs`, greedy", {f"{_INDEX}.shape.add_hubs": _never}
    ),
    Mechanism(
        "lists of far results",
        "several centers from one search",
        "`pairs`, greedy, k = 200",
        {"relclust.solvers.center.greedy._MANY": math.inf},
    ),
    Mechanism(
        "summary",
        "clusters that wild rows hide",
        "planted clusters",
        {
            f"{_STARTING}.first_answer.needs_summary": _never,
            f"{_CERTIFIED}.search._WIDE_GAP": math.inf,
        },
    ),
    Mechanism(
        "dense start",
        "z that is most of the join",
        "clusters in 95% noise",
        {f"{_STARTING}.first_answer.dense_start": lambda problem: problem.draw(1)},
        seeds=6,
    ),
    Mechanism(
        "swaps",
        "centers in the wrong cluster",
        "`weather`, k = 10",
        {f"{_IMPROVE}._MOST_SWAP_WORK": -1, f"{_IMPROVE}._LEAST_SWAP_WORK": -1},
    ),
    Mechanism(
        "centering", "centers off the middle", "`weather`, k = 10", {f"{_IMPROVE}._SWEEPS": 0}, 6
    ),
    Mechanism(
        "pricing", "new candidates for the swaps", "`members`, k = 20", {f"{_IMPROVE}._PRICED": 0}
    ),
    Mechanism(
        "free centers",
        "dense joins",
        "`market`, k = 10",
        {f"{_CERTIFIED}.finding.free_centers.suits": _never},
    ),
    Mechanism(
        "covering",
        "many centers on a small join",
        "20,000 points, k = 50",
        {f"{_CERTIFIED}.finding.covering.suits": _never},
    ),
    Mechanism(
        "release",
        "centers that sit on outliers",
        "`weather`, 10 rows out",
        {f"{_IMPROVE}.Improver.release": lambda self, at: self._filled(at.centers, at.removed)[0]},
        6,
    ),
    Mechanism(
        "witnesses far apart",
        "several mistakes from one measuring",
        "`pairs`, z = 100",
        {f"{_CERTIFIED}.scouting.far_apart": _no_results},
        4,
    ),
    Mechanism(
        "witnesses in other sets",
        "the same with removals",
        "`weather`, 10 rows out",
        {f"{_CERTIFIED}.scouting.in_other_sets": _no_results},
        6,
    ),
    Mechanism(
        "weights (the LP)",
        "proofs on sparse joins",
        "`pairs`, k = 10",
        {f"{_CERTIFIED}.proving.lp_bound.LpProver.step": _never},
    ),
    Mechanism(
        "assignments",
        "proofs on dense joins",
        "`market`, k = 5",
        {f"{_CERTIFIED}.proving.assignment_bound.suits": _never},
    ),
    Mechanism(
        "neighborhoods",
        "proofs with a moderate z",
        "`pairs`, z = 100",
        {f"{_CERTIFIED}.bound_search._LEAST_NEIGHBORS": math.inf},
    ),
    Mechanism(
        "cells",
        "proofs with a large z",
        "`weather`, z = 1%",
        {f"{_CERTIFIED}.checking.cells.has_cells": _never},
    ),
    Mechanism(
        "branching",
        "exact answers on tiny joins",
        "200 points",
        {f"{_CERTIFIED}.radius_search._BRANCHED": 0},
    ),
]


def mechanisms() -> str:
    """Geometric means over the seeds, without the mechanism against with it."""

    def rows() -> Iterator[list[Any]]:
        for found in MECHANISMS:
            yield [
                found.name,
                found.purpose,
                found.case,
                _effect(compared(found.switch, found.case, range(found.seeds))),
            ]

    return table(["mechanism", "what it is for", "on", "without it"], rows())


def compared(switch: dict[str, Any], case: str, seeds: range) -> tuple[float, ...]:
    """The ratios of the radius, of radius / bound, and of the processor's time."""
    pairs = [(_run(case, seed, switch), _as_it_is(case, seed)) for seed in seeds]
    return tuple(
        math.exp(
            statistics.mean(math.log(off[i] / on[i]) if off[i] != on[i] else 0 for off, on in pairs)
        )
        for i in range(3)
    )


def _effect(ratios: tuple[float, ...]) -> str:
    radius, gap, seconds = ratios
    if seconds == math.inf:
        return f"over {_GIVE_UP} seconds"
    parts = [f"radius × {radius:,.{3 if radius < 10 else 0}f}"] * (radius >= 1.01)
    parts += ["no bound" if gap == math.inf else f"radius / bound × {gap:.3g}"] * (
        gap >= 1.01 * max(radius, 1)
    )
    return ", ".join(parts + [f"time × {seconds:.2g}"] * (seconds >= 1.2)) or "**missed**"


@cache
def _as_it_is(case: str, seed: int) -> tuple[float, ...]:
    return _run(case, seed, {})


def _run(case: str, seed: int, switch: dict[str, Any]) -> tuple[float, ...]:
    """A forked process has the kernels loaded, and inherits the switch, which need not pickle."""
    global _switch
    _load_once()
    _switch = switch
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        return pool.submit(_fit, case, seed).result()


_switch: dict[str, Any] = {}


@cache
def _load_once() -> None:
    load_kernels()


def _fit(case: str, seed: int) -> tuple[float, ...]:
    for name, replacement in _switch.items():
        owner, _, attribute = name.rpartition(".")
        getattr(pkgutil.resolve_name(owner), attribute)  # a name that has moved must not pass
        setattr(pkgutil.resolve_name(owner), attribute, replacement)
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, _GIVE_UP)
    started = time.process_time()
    try:
        fit = CASES[case](seed)
    except KeyboardInterrupt:
        return 1.0, 1.0, math.inf
    gap = fit.radius / fit.lower_bound if fit.lower_bound else math.inf
    return fit.radius, gap, time.process_time() - started
