"""Segments in words and tables, for a terminal, a notebook and a report."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column, text_column
from relclust.engine.objectives import OBJECTIVES
from relclust.results.fitted import Fitted
from relclust.results.segments.assembling import own_column
from relclust.results.segments.model import SegmentModel
from relclust.results.segments.traits import rounded
from relclust.space.features import Feature
from relclust.views import terminal
from relclust.views.html import Facts, Findings, Tables
from relclust.views.text import cell, number, percent
from relclust.views.values import values

_LONGEST = 20  # characters of a category
_DAY = len("2000-01-01")
_MIDDLES = {"means": "Means", "median": "Medians", "center": "The figures of the centers"}


def facts(fitted: Fitted) -> Facts:
    assert isinstance(fitted.model, SegmentModel)
    pairs = zip(fitted.features, fitted.model.axes, strict=True)
    logged = ", ".join(name for name, axis in pairs if axis.knee)
    outliers = f"{fitted.outliers_used:,} rows, beyond {number(fitted.radius or 0.0, 3)}"
    cost = (
        f"{number(fitted.cost, 4)}, {OBJECTIVES[fitted.objective].minimises} to the nearest center"
    )
    why = fitted.details.get("why_k", "").replace("results", "rows")
    if why and (lacking := fitted.details["without"]):
        why = f"one has the rows with no {lacking}. For the rest, {why}"
    latest = sorted(
        {str(np.datetime64(int(at), "s"))[:10] for at in fitted.details["latest"].values()}
    )
    found = [
        ("table", f"{fitted.details['table']}: {fitted.count:,} rows, each counted once"),
        ("segments", f"{len(fitted.centers):,}"),
        ("why that k", why),
        ("outliers", outliers * bool(fitted.outliers_used)),
        ("logarithms", logged),
        ("days", f"counted back from the latest date, {' or '.join(latest)}" * bool(latest)),
        ("cost", cost),
        *(
            ("filled", f"{n:,} rows lack a measure, and get its mean")
            for n in fitted.missing.values()
        ),
    ]
    return [(name, fact) for name, fact in found if fact]


def segments_in_words(fitted: Fitted) -> list[str]:
    assert fitted.sizes is not None and fitted.traits is not None
    rows = zip(fitted.sizes.to_pylist(), fitted.traits, strict=True)
    return [f"{percent(row['share'])} ({row['size']:,}): {traits}" for row, traits in rows]


def findings(fitted: Fitted) -> list[Findings]:
    k, table = len(fitted.centers), fitted.details["table"]
    lead = f"The {fitted.count:,} rows of {table} fall into {k:,} segment{'s' * (k > 1)}."
    return [Findings([lead], segments_in_words(fitted), [], first=0)]


def cells(fitted: Fitted) -> list[list[str]]:
    """For each feature, its typical value in each segment and then in all, as text."""
    typical, agreeing = (
        np.array(fitted.details[name], float).T for name in ("typical", "agreeing")
    )
    return list(map(_texts, fitted.model.features, typical, agreeing))


def titled_tables(fitted: Fitted) -> Tables:
    assert fitted.examples is not None
    names = [*map(str, range(len(fitted.centers))), "all"]
    profile = {
        "feature": text_column(fitted.features),
        "weight": text_column(f"{weight:.2f}" for weight in fitted.details["weights"]),
    }
    for name, column in zip(names, zip(*cells(fitted), strict=True), strict=True):
        width = max(map(terminal.width, (name, *column)))
        profile[name.rjust(width)] = text_column(text.rjust(width) for text in column)
    firsts = np.unique(fitted.examples[0].to_pylist(), return_index=True)[1]
    tables = [
        (f"{_MIDDLES[fitted.objective]}, by segment", pa.table(profile)),
        ("A real row near each center", fitted.examples.take(as_column(firsts))),
        ("Outliers", fitted.outliers),
    ]
    return [(title, table) for title, table in tables if len(table)]


def as_text(fitted: Fitted) -> str:
    lines = (terminal.wrapped(f"{c:>3}  ", s) for c, s in enumerate(segments_in_words(fitted)))
    parts = [terminal.facts_text(facts(fitted)), "\n".join(["Segments", *lines])]
    (title, profile), *others = titled_tables(fitted)
    parts.append(f"{title}\n{_in_blocks(profile)}")
    for title, table in others:
        first = [*table.column_names[:2], *table.column_names[-1:] * (title == "Outliers")]
        parts.append(f"{title}\n{terminal.table_text(table, first)}")
    return "\n\n".join(parts)


def _in_blocks(profile: pa.Table) -> str:
    """All of the table. Columns that do not fit come in another block, beside the names again."""
    blocks = [[0, 1]]
    for i in range(2, profile.num_columns):
        lines = terminal.table_in_full(profile.select([*blocks[-1], i])).split("\n")
        fits = max(map(terminal.width, lines)) <= terminal.terminal_width()
        blocks += [] if fits else [[0]]
        blocks[-1].append(i)
    return "\n\n".join(terminal.table_in_full(profile.select(block)) for block in blocks)


def _texts(feature: Feature, typical: Floats, agreeing: Floats) -> list[str]:
    def text(value: Any, share: float) -> str:
        if feature.category:
            return f"{cell(value)[:_LONGEST]} ({share:.0%})"
        if value is None:
            return "-"
        return (
            rounded(value)
            if isinstance(value, float)
            else cell(value)[: _DAY if feature.is_time else None]
        )

    return list(map(text, values(own_column(feature, typical)), agreeing))
