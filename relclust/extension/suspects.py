"""The rows that `relclust_suspects`, `relclust_audit` and `relclust_problems` give.

A data test passes when it gets no rows. So a shift is a row too, and it is an error if nothing
could be judged.
"""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import relclust
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, literal
from relclust.extension import files, models
from relclust.sources.connections import Busy, writing_beside_busy
from relclust.views.files import json_rows

if TYPE_CHECKING:
    from relclust.results.audit import Audit
    from relclust.results.suspects import Suspects

COLUMNS = {
    **{"source": "VARCHAR", "row": "JSON", "score": "DOUBLE", "feature": "VARCHAR"},
    **{"value": "DOUBLE", "expected": "DOUBLE", "results": "HUGEINT", "reason": "VARCHAR"},
    **{"value_text": "VARCHAR", "expected_text": "VARCHAR", "id": "VARCHAR"},
}
KEEPING = ("name", "save")  # arguments that keep what was learnt: in `relclust`, and in a file
_KEPT_TABLES = ("ranking", "findings", "problems", "rules", "shifts")
_FINDING = 6  # columns, which follow the source's own


def ranking_as_json(busy: Busy, query: Any = None, **options: Any) -> str:
    """A column has one type in SQL, so a time or a category is given only as text."""
    found: Suspects = _judged(busy, partial(relclust.suspects, busy, query), options)
    rows = {
        alias: json_rows(table.select(range(table.num_columns - _FINDING)))
        for alias, table in found.rows.items()
    }
    listed = json_rows(found.ranking)
    for entry, is_number in zip(listed, found._are_numbers, strict=True):
        entry["row"], entry["results"] = rows[entry["source"]][entry["row"]], str(entry["results"])
        for name in ("value", "expected"):
            value = entry[name]
            entry[f"{name}_text"] = None if value is None else str(value)
            entry[name] = _finite(value) if is_number else None
    shifts = [(s["table"], s["column"], s["reason"]) for s in found.shifts.to_pylist()]
    return json.dumps([{"source": t, "feature": c, "reason": r} for t, c, r in shifts] + listed)


def findings_as_json(busy: Busy, **options: Any) -> str:
    found: Audit = _judged(busy, partial(relclust.audit, busy), options)
    listed = [row | {"key": json.loads(row["key"])} for row in found.findings.to_pylist()]
    return json.dumps(_shifts(found) + listed)


def problems_as_json(busy: Busy, **options: Any) -> str:
    found: Audit = _judged(busy, partial(relclust.audit, busy), options)
    return json.dumps(_shifts(found) + found.problems.to_pylist())


def _shifts(found: Audit) -> list[dict[str, Any]]:
    return [shift | {"kind": "shift"} for shift in found.shifts.to_pylist()]


def _judged(busy: Busy, judge: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Judge, with names and files resolved, and keep what was learnt where that is asked for."""
    name, path = (options.pop(option, None) for option in KEEPING)
    name, path = name and models.check_name(name), path and files.allowed(busy, path)
    if "baseline" in options:
        options["baseline"] = _baseline(busy, options["baseline"])
    if "accept" in options:
        options["accept"] = _accepted(busy, options["accept"])
    found = judge(**options)
    if not len(found.shifts) and (why := found._why_nothing_was_judged()):
        raise RelclustError(why)
    if path:
        found.save(path)
    if name:
        tables = {t: vars(found)[t] for t in _KEPT_TABLES if t in vars(found)}
        with writing_beside_busy(busy) as session:
            models.store_baseline(session, name, found._baseline, tables)
    return found


def _baseline(busy: Busy, given: Any) -> Any:
    """The baseline of this name, or else the file."""
    from relclust.results.loading import from_content

    with writing_beside_busy(busy) as session:
        if find_name(given, models.names(session)):
            return from_content(json.loads(models.file_of(session, given)), given)
        if not os.path.exists(path := files.allowed(busy, given)):
            raise RelclustError(f"There is no file {given}. {models.unknown(session, given)}")
    return path


def _accepted(busy: Busy, given: Any) -> Any:
    """Ids as they are, and else the name of a table or a file."""
    if isinstance(given, list):
        return [_accepted(busy, one) for one in given]
    if not isinstance(given, str) or re.fullmatch(r"rc[0-9a-f]{16}", given):
        return given
    ids = f"SELECT id::VARCHAR AS id FROM query_table({literal(given)})"
    with writing_beside_busy(busy) as session:
        if not os.path.isfile(given) and session.binds(ids):
            return session.arrow(ids)["id"]
    return files.allowed(busy, given)


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(float(value)) else None
