"""The rows that `relclust_suspects` gives."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

from relclust.base.errors import RelclustError
from relclust.views.files import json_rows

if TYPE_CHECKING:
    from relclust.results.suspects import Suspects

COLUMNS = {
    **{"source": "VARCHAR", "row": "JSON", "score": "DOUBLE", "feature": "VARCHAR"},
    **{"value": "DOUBLE", "expected": "DOUBLE", "results": "HUGEINT", "reason": "VARCHAR"},
    **{"value_text": "VARCHAR", "expected_text": "VARCHAR"},
}
_FINDING = 6  # columns, which follow the source's own


def ranking_as_json(found: Suspects) -> str:
    """A column has one type in SQL, so a time or a category is given only as text."""
    if why := found._why_nothing_was_judged():
        raise RelclustError(why)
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
    return json.dumps(listed)


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(float(value)) else None
