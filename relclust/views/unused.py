"""Say how many rows of each table took no part in a join, and why."""

from __future__ import annotations

from collections.abc import Mapping

Unused = Mapping[str, Mapping[str, int]]
_CAUSES = {
    "filtered": "filtered out by the query",
    "null_key": "with a NULL key",
    "no_partner": "with no partner",
    "null_feature": "dropped for a NULL, NaN or infinite feature",
    "null_in_partner": "dropped for a missing feature of another table",
}


def unused_sentences(unused: Unused | None) -> list[str]:
    """One for each table that has such rows.

    >>> unused_sentences({"c": {"rows": 1000, "unused": 300, "no_partner": 300}})
    ['300 of the 1,000 rows of c took no part: 300 with no partner.']
    """
    return [f"{rows} took no part: {causes}." for rows, causes in _tables(unused or {})]


def unused_facts(
    unused: Unused | None, missing: Mapping[str, int], nulls: str
) -> list[tuple[str, str]]:
    """The same as lines of a summary, and a line on filled values.

    `unused` is None for a model file that does not have it.
    """
    facts = []
    if unused is not None:
        lines = [f"{rows}: {causes}" for rows, causes in _tables(unused)]
        lines = lines or ["none: every row of every table takes part"]
        facts = [("" if i else "unused rows", line) for i, line in enumerate(lines)]
    if missing and (unused is None or nulls != "drop"):
        fate = "dropped" if nulls == "drop" else "filled with the mean"
        rows = ", ".join(f"{count:,} of {table}" for table, count in missing.items())
        facts.append(("missing", f"rows with a missing feature were {fate}: {rows}"))
    return facts


def _tables(unused: Unused) -> list[tuple[str, str]]:
    return [
        (
            f"{counts['unused']:,} of the {counts['rows']:,} rows of {alias}",
            ", ".join(f"{counts[c]:,} {words}" for c, words in _CAUSES.items() if counts.get(c)),
        )
        for alias, counts in unused.items()
        if counts["unused"]
    ]
