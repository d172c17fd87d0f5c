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

SEEDS = range(3)
_GIVE_UP = 30  # seconds of the processor
_INDEX, _CERTIFIED = "relclust.index", "relclust.solvers.center.certified"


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


def _planted(number: int, **sizes: int) -> Callable[[int], Any]:
    def fit(seed: int) -> Any:
        one = planted.instance(number + 4 * seed, **sizes)
        z, sources = (one.wild_sets, one.sources) if one.sources else (one.wild_results, None)
        return relclust.cluster(
            one.tables, one.query, one.k, z, outliers_from=sources, seed=seed, scale="none"
        )

    return fit


def _small(seed: int) -> Any:
    points = np.random.default_rng(seed).uniform(size=(2, 200))
    return relclust.cluster(
        {"t": dict(zip("xy", points, strict=True))}, "FROM t", 10, seed=seed, gap=0
    )


def _blobs(seed: int) -> Any:
    """Five tight clusters that hold a twentieth of the rows."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(3, 60_000))
    points[:, :3000] = rng.uniform(size=(3, 5)).repeat(600, axis=1) + rng.normal(
        0, 0.004, (3, 3000)
    )
    return relclust.cluster(
        {"t": dict(zip("xyz", points, strict=True))}, "FROM t", 5, 0.955, seed=seed
    )


CASES = {
    **{
        f"`{w}`, k = {k}": _on(w, k)
        for w in ("weather", "pairs", "forum", "chain", "market")
        for k in (5, 10)
    },
    "`weather`, 10 rows out": _on("weather", 5, 10, outliers_from=["f", "p", "w"]),
    "`pairs`, 10 rows out": _on("pairs", 5, 10, outliers_from="p"),
    "`forum`, 10 rows out": _on("forum", 5, 10, outliers_from="u"),
    "`chain`, 10 rows out": _on("chain", 5, 10, outliers_from="customer"),
    "`weather`, z = 100": _on("weather", 5, 100),
    "`weather`, z = 0.1%": _on("weather", 5, 0.001),
    "`weather`, z = 1%": _on("weather", 5, 0.01),
    "`members`, k = 20": _on("members", 20),
    '`three_keys`, `"greedy"`': _on("three_keys", 20, method="greedy"),
    '`market`, `"greedy"`, k = 100': _on("market", 100, method="greedy"),
    '`chain`, `"greedy"`': _on("chain", 10, method="greedy"),
    '`pairs`, `"greedy"`': _on("pairs", 10, method="greedy"),
    '`pairs`, `"greedy"`, k = 200': _on("pairs", 200, method="greedy"),
    '32 features, `"greedy"`': _synthetic(("uniform", 2, 16, True, 100_000), 10, method="greedy"),
    'a chain of 10 tables, `"greedy"`': _synthetic(
        ("normal", 10, 1, False, 100_000), 10, method="greedy"
    ),
    "`weather`, z = 90%": _on("weather", 5, 0.9),
    "`members`, z = 70%": _on("members", 5, 0.7),
    **{
        f"few wild, {shape}": _planted(number, most_wild=12)
        for number, shape in enumerate(planted.SHAPES)
    },
    "200 points": _small,
    "95% outliers": _blobs,
    **{f"planted, {shape}": _planted(number) for number, shape in enumerate(planted.SHAPES)},
}


@dataclass(frozen=True)
class Mechanism:
    purpose: str
    switch: dict[str, Any]  # by the dotted name of something in the package, what replaces it
    case: str  # where it buys most


def _never(*arguments: Any) -> bool:
    return False


def _first_argument(*arguments: Any, **options: Any) -> Any:
    return arguments[1]


MECHANISMS: dict[str, Mechanism] = {}


def mechanisms() -> str:
    """Geometric means over the seeds, without the mechanism against with it."""

    def rows() -> Iterator[list[Any]]:
        for name, found in MECHANISMS.items():
            yield [name, found.purpose, found.case, _effect(compared(found.switch, found.case))]

    return table(["mechanism", "what it is for", "on", "without it"], rows())


def compared(switch: dict[str, Any], case: str, seeds: range = SEEDS) -> tuple[float, ...]:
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
    parts = [f"radius × {radius:.3g}"] * (radius >= 1.01)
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
