"""`market` behind dbt's views and in Ibis's subqueries, beside the flat query."""

from __future__ import annotations

import math
import shutil
import tempfile
from pathlib import Path

import duckdb

from benchmarks import data
from benchmarks.contenders import ours
from benchmarks.harness import against, in_turns, table

_FORMS = {"flat": "market", "dbt views": "market_dbt", "Ibis": "market_ibis"}
_MOST = 1.3  # times as long as the flat query


def nested(scale: float = 1, repeats: int = 5) -> str:
    """k = 10 with method="greedy", from the query text. The forms take turns."""
    with tempfile.TemporaryDirectory() as folder:
        source = str(Path(folder, "market.duckdb"))  # dbt writes the file's name into its views
        shutil.copy(data.database("market", scale), source)
        with duckdb.connect(source) as con:
            con.execute(data.query("market_models"))
        queries = map(data.query, _FORMS.values())
        runs = in_turns([(ours, (source, q, 10), {"method": "greedy"}) for q in queries], repeats)
    flat, rows = runs[0], []
    for form, run in zip(_FORMS, runs, strict=True):
        found, wanted = run.answer, flat.answer
        if found.count != wanted.count or not all(
            map(math.isclose, found.scale.values(), wanted.scale.values())
        ):
            raise AssertionError(f"The form {form!r} gives another join than the flat query.")
        ratio = None if run is flat else against(run.seconds / flat.seconds, most=_MOST)
        rows.append([form, found.count, run.seconds, ratio, run.megabytes, found.radius])
    return table(["query", "results", "seconds", "against flat", "peak MB", "radius"], rows)
