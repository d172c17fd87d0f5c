"""How long an audit takes, and what a nightly check finds and costs."""

from __future__ import annotations

import importlib
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import relclust
from benchmarks import data
from benchmarks.harness import after, against, in_turns, table
from benchmarks.schemas import read_all

_QUERIES = {
    "flights": "SELECT dep_delay, arr_delay, air_time, distance FROM flights f",
    "with planes and weather": """
        SELECT dep_delay, arr_delay, air_time, distance, seats, temp, wind_speed FROM flights f
        JOIN planes USING (tailnum) JOIN weather USING (origin, time_hour)""",
}


def audit_speed() -> str:
    whole, tenth = data.database("chain"), data.database("chain", 0.1)
    jobs = [(_audit, (whole,), {}), (read_all, (whole,), {}), (_audit, (tenth,), {})]
    jobs += [(_audit_wide, (columns,), {}) for columns in (200, 20)]
    ours, read, small, wide, narrow = in_turns(jobs, 1)
    row = [
        *(ours.seconds, ours.answer, against(ours.seconds / read.seconds, most=30)),
        *(against(ours.megabytes, most=2000), against(ours.seconds / small.seconds, most=13)),
        against(wide.answer / narrow.answer, most=13),
    ]
    header = ["seconds", "problems", "against one read of all columns", "peak MB"]
    return table([*header, "against a tenth of the rows", "200 columns against 20"], [row])


def nightly() -> str:
    source, rows = data.database("weather"), []
    with tempfile.TemporaryDirectory() as folder:
        for name, query in _QUERIES.items():
            started, path = time.perf_counter(), Path(folder, "baseline")
            relclust.suspects(source, f"{query} WHERE f.month < 12").save(path)
            learning, started = time.perf_counter() - started, time.perf_counter()
            days = [
                relclust.suspects(
                    source, f"{query} WHERE f.month = 12 AND f.day = {day}", baseline=path
                )
                for day in range(1, 11)
            ]
            share = (time.perf_counter() - started) / len(days) / learning
            found, shifted = sum(map(len, days)), sum(len(day.shifts) > 0 for day in days)
            figures = against(found, most=10), against(shifted, most=2), against(share, most=0.2)
            rows.append([name, learning, path.stat().st_size / 1e6, *figures])
    header = ["query", "seconds to learn", "MB", "rows found", "days with a shift"]
    return table([*header, "a day's time, against learning"], rows)


def _import() -> None:
    importlib.import_module("relclust.api.audit")


@after(_import)
def _audit(source: Any) -> int:
    return len(relclust.audit(source).problems)


@after(_import)
def _audit_wide(columns: int, rows: int = 20_000) -> float:
    """The seconds for a table in which every fourth column is a category."""
    rng = np.random.default_rng(0)
    kinds = np.array([f"kind {letter * 3}" for letter in "abcdefgh"])
    wide = {
        f"c{j}": rng.normal(size=rows) if j % 4 else rng.choice(kinds, rows) for j in range(columns)
    }
    started = time.perf_counter()
    relclust.audit({"t": wide})
    return time.perf_counter() - started
