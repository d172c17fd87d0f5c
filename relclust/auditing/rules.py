"""Write the rules that were learnt as SQL that a user can run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from relclust.auditing.problem import LearntRule
from relclust.schemas.description import TableSchema
from relclust.solvers.suspects.check import Check, Words
from relclust.solvers.suspects.steps.consensus import Consensus
from relclust.solvers.suspects.steps.dependency import Dependency
from relclust.solvers.suspects.steps.rule import Rule


def condition_of(check: Check, columns: Sequence[str]) -> str:
    """SQL for the rows that break a law, given SQL for each feature. Other checks have none."""
    if not isinstance(check, Rule):
        return ""
    law = check.stated
    whole, *parts = (columns[key.feature] for key in law.keys)
    if law.operator == "*":  # whole numbers might overflow
        parts[0] += "::DOUBLE"
    other = f" {law.operator} ".join(parts)
    if not law.slack:
        return f"{whole} { {'=': '<>', '>=': '<', '<=': '>'}[law.comparison] } {other}"
    gap = f"{whole}::DOUBLE - ({other})"
    excess = {"=": f"abs({gap})", ">=": f"-({gap})", "<=": gap}[law.comparison]
    return f"{excess} > {law.slack:g} + {law.rounding:g} * abs({whole})"


def rules_of(
    table: TableSchema, checks: Sequence[Check], columns: Sequence[str], words: Words
) -> Iterator[LearntRule]:
    for check in {check.law: check for check in checks}.values():
        if isinstance(check, Rule):
            sql = f"SELECT * FROM {table.sql} t WHERE {condition_of(check, columns)}"
            yield LearntRule(table.name, check.rule(words), sql, check.kept)
        elif isinstance(check, Dependency | Consensus):
            given, value = columns[check.lookup.given.feature], columns[check.feature]
            sql = (
                f"SELECT * FROM {table.sql} t WHERE {given} IS NOT NULL "
                f"QUALIFY {value} <> mode({value}) OVER (PARTITION BY {given})"
            )
            yield LearntRule(table.name, check.rule(words), sql, check.lookup.kept)
