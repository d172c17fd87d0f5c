"""How the time of method="greedy" grows with the data, k, the features and the tables."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import relclust
from benchmarks import data
from benchmarks.contenders import ours
from benchmarks.harness import after, against, in_turns, measure, table

PICTURE = data.HERE.parent / "docs" / "scaling.png"
_GIVE_UP = 20  # seconds
_ROWS = 100_000
_Curves = dict[str, dict[int, float]]


def size() -> str:
    """`market` at three TPC-H scale factors, with k = 10."""
    jobs = {s: (ours, (*data.workload("market", s), 10), {"method": "greedy"}) for s in (0.3, 1, 3)}
    runs = dict(zip(jobs, in_turns(list(jobs.values()), 5), strict=True))
    rows: list[list[Any]] = [
        [
            f"{s:g}",
            run.answer.count,
            run.seconds,
            against(run.megabytes, most=1000) if s == 1 else run.megabytes,
        ]
        for s, run in runs.items()
    ]
    small, big = runs[0.3], runs[3]
    ratios = (
        against(r, most=13) for r in (big.seconds / small.seconds, big.megabytes / small.megabytes)
    )
    rows.append(["3 against 0.3", big.answer.count / small.answer.count, *ratios])
    return table(["scale factor", "results", "seconds", "peak MB"], rows)


def shape() -> str:
    """Also draws docs/scaling.png."""
    ks, features, tables = (5, 10, 20, 50, 100, 200), (2, 4, 8, 16, 32), (2, 4, 6, 8, 10)
    panels: dict[str, _Curves] = {
        "k": {
            name: {
                k: measure(ours, *data.workload(name), k, method="greedy", repeats=1).seconds
                for k in ks
            }
            for name in ("chain", "pairs", "market", "three_keys")
        },
        "features": {
            f"two tables, {kind}": _until_slow({d: (kind, 2, d // 2, True) for d in features})
            for kind in ("lognormal", "normal", "uniform")
        },
        "tables": {
            title: _until_slow({t: ("normal", t, 1, shared) for t in tables})
            for title, shared in (("on one key", True), ("each on another key", False))
        },
    }
    _draw(panels)
    steps = zip(panels.items(), (ks, features, tables), strict=True)
    times = [table([axis, *map(str, xs)], _rows(curves, xs)) for (axis, curves), xs in steps]
    uniform, chain = (
        panels["features"]["two tables, uniform"],
        panels["tables"]["each on another key"],
    )
    ratios = [
        ["32 uniform features against 8", against(_ratio(uniform, 32, 8), most=3)],
        ["a chain of 10 tables against 4", against(_ratio(chain, 10, 4), most=10)],
    ]
    return "\n\n".join([*times, table(["growth", "times as long"], ratios)])


def _ratio(seconds: dict[int, float], large: int, small: int) -> float:
    return seconds.get(large, math.inf) / seconds[small]


def _rows(curves: _Curves, xs: tuple[int, ...]) -> Iterator[list[Any]]:
    for name, seconds in curves.items():
        yield [name, *(seconds.get(x, f"> {_GIVE_UP}") for x in xs)]


def _until_slow(cases: dict[int, tuple[Any, ...]]) -> dict[int, float]:
    seconds = {}
    for x, arguments in cases.items():
        run = measure(_synthetic, *arguments, repeats=1)
        if run.answer is None:
            break
        seconds[x] = run.answer
    return seconds


def join(kind: str, tables: int, width: int, shared: bool, rows: int) -> tuple[Any, str]:
    """Tables of independent features, with 100 rows for each key, and their query."""
    rng = np.random.default_rng(0)
    source = {
        f"t{t}": {key: rng.integers(rows // 100, size=rows) for key in "ab"}
        | {f"x{t}_{j}": getattr(rng, kind)(size=rows) for j in range(width)}
        for t in range(tables)
    }
    joins = (f"JOIN t{t} ON t{t}.a = t{t - 1}.{'a' if shared else 'b'}" for t in range(1, tables))
    return source, f"SELECT COLUMNS('^x') FROM t0 {' '.join(joins)}"


def _load_kernels() -> None:
    for case in (("normal", 2, 8, True), ("normal", 4, 1, False), ("normal", 8, 1, False)):
        relclust.cluster(*join(*case, _ROWS // 50), 4, method="greedy")


@after(_load_kernels)
def _synthetic(kind: str, tables: int, width: int, shared: bool) -> float | None:
    """The seconds for k = 10."""
    source, query = join(kind, tables, width, shared, _ROWS)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(_GIVE_UP)
    started = time.perf_counter()
    try:
        relclust.cluster(source, query, 10, method="greedy", scale="standard")
    except KeyboardInterrupt:
        return None
    signal.alarm(0)
    return time.perf_counter() - started


def _draw(panels: dict[str, _Curves]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 3.6), layout="constrained")
    for axes, (axis, curves) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        for name, seconds in curves.items():
            axes.plot(list(seconds), list(seconds.values()), "o-", label=name)
        ticks = sorted({x for seconds in curves.values() for x in seconds})
        axes.set(xlabel=axis, xscale="linear" if axis == "tables" else "log", yscale="log")
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left")
    figure.axes[0].set_ylabel("seconds")
    figure.suptitle(
        f'method="greedy". A line that ends early ran past {_GIVE_UP} seconds.', size=11
    )
    figure.savefig(PICTURE, dpi=100)
