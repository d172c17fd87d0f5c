"""Time a task in a fresh process, and set the figures out as a table."""

from __future__ import annotations

import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Job = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]  # a task and its arguments


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    answer: Any


def measure(task: Callable[..., Any], *arguments: Any, repeats: int = 3, **options: Any) -> Run:
    """The median time and the greatest peak memory. Imports and loading kernels are not timed."""
    return in_turns([(task, arguments, options)], repeats)[0]


def in_turns(jobs: list[Job], repeats: int) -> list[Run]:
    """`measure` for several jobs. They take turns, so that a slow minute slows them all."""
    rounds = [[_in_a_new_process(job) for job in jobs] for _ in range(repeats)]
    return [
        Run(
            statistics.median(run.seconds for run in runs),
            max(run.megabytes for run in runs),
            runs[0].answer,
        )
        for runs in zip(*rounds, strict=True)
    ]


def peak_megabytes() -> float:
    """Of this process, on Linux."""
    return int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Markdown. Each row is printed as it comes."""
    names, lines = list(header), []
    for cells in (names, ["---"] * len(names)), rows:
        for row in cells:
            lines.append(f"| {' | '.join(map(_cell, row))} |")
            print(lines[-1], flush=True)
    print()
    return "\n".join(lines)


def against(value: float, *, least: float | None = None, most: float | None = None) -> str:
    """A ratio beside its target."""
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"≥ {least:g}" if least is not None else f"≤ {most:g}"
    return f"{_cell(value)} ({target}{'' if met else ', **missed**'})"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:,.0f}"
            if value >= 99.95
            else f"{value:.3f}"
            if 0.95 < value < 1.5
            else f"{value:#.3g}"
        )
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def _in_a_new_process(job: Job) -> Run:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, *job).result()


def _timed(task: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Run:
    warnings.simplefilter("ignore")
    getattr(task, "warm_up", lambda: None)()
    started = time.perf_counter()
    answer = task(*arguments, **options)
    return Run(time.perf_counter() - started, peak_megabytes(), answer)


def after(warm_up: Callable[[], Any]) -> Callable[[Any], Any]:
    """Name what must run before a task's clock starts."""

    def mark(task: Any) -> Any:
        task.warm_up = warm_up
        return task

    return mark
