"""The options of an audit, and the columns of its answer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from relclust.base.errors import RelclustError
from relclust.options import words
from relclust.options.declaring import Checked, Flag, option
from relclust.options.join import memory_option
from relclust.options.suspects import accept_option, baseline_option, names, threshold_option

# The columns of what it gives, with their types in SQL.
FINDINGS = {
    **{"table": "VARCHAR", "row": "BIGINT", "key": "JSON", "column": "VARCHAR", "kind": "VARCHAR"},
    **{"value": "VARCHAR", "expected": "VARCHAR", "score": "DOUBLE", "reason": "VARCHAR"},
    **{"problem": "BIGINT", "id": "VARCHAR"},
}
PROBLEMS = {
    **{"table": "VARCHAR", "column": "VARCHAR", "kind": "VARCHAR", "rows": "BIGINT"},
    **{"reason": "VARCHAR", "sql": "VARCHAR"},
}


def _conditions(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(
        isinstance(v, str) and v.strip() for v in value.values()
    ):
        raise RelclustError(
            f"{name} needs a condition by table, such as {{'orders': 'placed >= current_date'}}."
        )
    return dict(value)


def _by_table(flag: str, uses: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for use in uses:
        cut = min((use.index(mark) for mark in "=:" if mark in use), default=0)
        table, condition = use[:cut].strip(), use[cut + 1 :]
        if not table:
            raise RelclustError(f"{flag} takes TABLE=CONDITION, not {use!r}.")
        found[table] = f"({found[table]}\n) AND ({condition}\n)" if table in found else condition
    return found


@dataclass(frozen=True)
class AuditOptions(Checked):
    tables: str | Iterable[str] | None = option(
        None,
        "judge only these tables; the others still serve as their partners",
        names,
        Flag(metavar="A,B", parts=words.names),
    )
    threshold: float = threshold_option()
    schema: Any = option(None, "the keys and joins (default: found anew)", in_sql=False)
    _: KW_ONLY
    joins: Iterable[str] | None = option(
        None,
        "joins to add to those that are found, each as child.column = parent.column",
        flag=Flag(metavar="JOIN", parts=lambda flag, uses: uses),
    )
    baseline: Any = baseline_option()
    where: Mapping[str, str] | None = option(
        None,
        "by table, a condition for the rows to judge",
        _conditions,
        Flag(metavar="TABLE=CONDITION", parts=_by_table),
    )
    accept: Any = accept_option()
    max_memory: int | None = memory_option()
