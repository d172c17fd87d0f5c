"""The rows that look wrong, and why."""

from __future__ import annotations

import copy
import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.base.errors import printable, warn
from relclust.engine.outlier_sources import Source
from relclust.engine.prepared import Prepared
from relclust.engine.suspects import Judged
from relclust.options.suspects import EVERY_TABLE, SuspectOptions
from relclust.plan.filtering import without_rows
from relclust.plan.model import Query
from relclust.results.suspect_rows import (
    Suspect,
    panels,
    ranked_suspects,
    suspect_names,
    with_findings,
)
from relclust.solvers.suspects.sheet import FEWEST_ROWS
from relclust.space.kinds import NUMBER
from relclust.views import files, html, plots, text
from relclust.views.suspect_plots import Panel, plot_suspects
from relclust.views.unused import unused_facts, unused_sentences

_PRINTED = 20  # suspects, unless n asks for more
_REPORTED = 50
_GROUPS = 6  # of one table and feature, that the summary names
_PICTURE = "Each suspect among the ordinary rows of its table"


@dataclass(frozen=True, eq=False, repr=False)
class Suspects:
    """Rows that look wrong, worst first, each with its reason. See docs/suspects.md."""

    rows: dict[str, pa.Table]  # by alias: the source's columns, and the six of a finding
    ranking: pa.Table  # across the tables: source, row, and those six
    standing_out: int  # how many reach the threshold, whatever n is
    threshold: float
    skipped: dict[str, str]  # the tables that could not be judged, and why
    judged: int  # the rows or values that were judged; with 0, finding nothing proves nothing
    unused: dict[str, dict[str, int]]  # by table: the rows in no result, by cause
    _summary: list[str]
    _lines: list[str]  # for each row of the ranking
    _are_numbers: list[bool]  # and whether its feature is a number
    _printed: int
    _facts: list[tuple[str, str]]
    _panels: list[Panel]
    _query: str
    _clean_sql: str

    def clean_sql(self) -> str:
        """Plain DuckDB SQL for the query without the results of these rows."""
        return self._clean_sql

    def plot(self) -> Any:
        """A Matplotlib figure: each suspect among the ordinary rows of its table."""
        return plot_suspects(self._panels, self._summary[0])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a single HTML page that needs no network."""
        picture = (plots.as_png(self.plot()), _PICTURE) if self._panels else None
        findings = html.Findings(self._summary, self._lines[:_REPORTED], self._more(_REPORTED))
        tables = [(f"Suspects in {alias}", rows) for alias, rows in self.rows.items()]
        page = html.page([findings], self._facts, picture, tables, self._query)
        with files.replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def __len__(self) -> int:
        return len(self.ranking)

    def __repr__(self) -> str:
        width = len(str(min(len(self), self._printed)))
        listed = [f"{i:>{width}}. {line}" for i, line in enumerate(self._lines[: self._printed], 1)]
        parts = [self._summary, [*listed, *self._more(self._printed)]]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines)

    def _repr_html_(self) -> str:
        lines = self._lines[: self._printed]
        return html.findings(html.Findings(self._summary, lines, self._more(self._printed)))

    def _why_nothing_was_judged(self) -> str | None:
        """The message with which a data test fails, since it would else pass without looking."""
        return None if self.judged else " ".join(self._summary)

    def _more(self, shown: int) -> list[str]:
        return [f"... and {len(self) - shown:,} more, in the ranking."] * (len(self) > shown)


def assemble_suspects(prepared: Prepared, options: SuspectOptions, judged: Judged) -> Suspects:
    query, suspects = prepared.query, ranked_suspects(prepared, judged)
    rows: dict[str, pa.Table] = {}
    conditions: dict[int, list[str]] = {}
    positions, names = np.zeros(len(suspects), np.int64), suspect_names(prepared, suspects)
    for relation in dict.fromkeys(source.relation for source in judged.units):
        ranks = [rank for rank, s in enumerate(suspects) if s.source.relation == relation]
        worst = {id_: rank for rank in reversed(ranks) for id_ in suspects[rank].ids}
        ids = np.array(sorted(worst, key=lambda id_: (worst[id_], id_)), np.int64)
        table = prepared.whole_rows(relation, np.sort(ids)).take(as_column(ids.argsort().argsort()))
        alias = query.relations[relation].alias
        rows[alias] = with_findings(table, [suspects[worst[id_]] for id_ in ids.tolist()])
        places = {id_: place for place, id_ in enumerate(ids.tolist())}
        positions[ranks] = [places[suspects[rank].ids[0]] for rank in ranks]
        for source in dict.fromkeys(suspects[rank].source for rank in ranks):
            firsts = np.sort([s.ids[0] for s in suspects if s.source == source])
            matching = prepared.source_rows(relation, firsts, source.column)[1]
            conditions.setdefault(relation, []).extend(matching)
    aliases = text_column(query.relations[s.source.relation].alias for s in suspects)
    skipped = skipped_sources(prepared, judged, options)
    standing_out = sum(verdict.standing_out for verdict in judged.verdicts.values())
    return Suspects(
        rows,
        with_findings(
            pa.Table.from_arrays([aliases, as_column(positions)], ["source", "row"]), suspects
        ),
        standing_out,
        options.threshold,
        skipped,
        sum(_judged_sizes(judged).values()),
        copy.deepcopy(prepared.unused),
        [
            *_summary(prepared, judged, options, suspects),
            *map(_not_judged, skipped.items()),
            *unused_sentences(prepared.unused),
        ],
        [_line(name, s, options) for name, s in zip(names, suspects, strict=True)],
        [s.feature.kind is NUMBER and not s.feature.category for s in suspects],
        _PRINTED if options.n is None else len(suspects),
        _facts(prepared, judged, options),
        panels(prepared, judged, suspects),
        prepared.options.query,
        without_rows(query, conditions.values()),
    )


def removal_details(prepared: Prepared, options: SuspectOptions, judged: Judged) -> dict[str, Any]:
    """What a fit with z="auto" keeps of the suspects: the worst few in words."""
    skipped = skipped_sources(prepared, judged, options)
    worst = ranked_suspects(prepared, judged)[:_PRINTED]
    names = suspect_names(prepared, worst)
    lines = [_line(name, s, options) for name, s in zip(names, worst, strict=True)]
    return {"suspects": lines, "skipped": skipped, "judged": sum(_judged_sizes(judged).values())}


def skipped_sources(prepared: Prepared, judged: Judged, options: SuspectOptions) -> dict[str, str]:
    """Why some could not be judged. It is a warning too, if the user named them or none is left."""
    skipped = {}
    for source, unit in judged.units.items():
        size, noun = len(judged.oracle.relations[unit]), "value" if source.column else "row"
        if source not in judged.verdicts:
            skipped[source.title(prepared.query)] = (
                f"it is too small, with {size} {noun}{'s' * (size != 1)} in the join where "
                f"{FEWEST_ROWS} are needed"
            )
        elif not judged.verdicts[source].has_evidence and not options.n:
            skipped[source.title(prepared.query)] = (
                "the query has no feature of it, nor of rows that belong to it"
            )
    if len(skipped) == len(judged.units) or not {"*", EVERY_TABLE} & set(options.of):
        for pair in skipped.items():
            warn(_not_judged(pair))
    return skipped


def _judged_sizes(judged: Judged) -> dict[Source, int]:
    """The number of rows or values of each source on which there was any evidence."""
    return {
        source: len(judged.oracle.relations[judged.units[source]])
        for source, verdict in judged.verdicts.items()
        if verdict.has_evidence or verdict.standing_out
    }


def _not_judged(pair: tuple[str, str]) -> str:
    return "{} was not judged: {}.".format(*pair)


def _line(name: str, suspect: Suspect, options: SuspectOptions) -> str:
    mild = "" if suspect.score >= options.threshold else " It does not stand out."
    return f"{name}: {suspect.reason}{mild}"


def _summary(
    prepared: Prepared, judged: Judged, options: SuspectOptions, suspects: list[Suspect]
) -> list[str]:
    count = sum(verdict.standing_out for verdict in judged.verdicts.values())
    sizes = _judged_sizes(judged).values()
    noun = "value" if all(source.column for source in judged.units) else "row"
    if not sizes:
        return [f"Nothing was judged, so any {noun} may be wrong."]
    if not count:
        return [f"No {noun} stands out among the {sum(sizes):,} that were judged."]
    lead = f"{count:,} of {sum(sizes):,} {noun}s stand{'s' * (count == 1)} out"
    groups = Counter((s.source, s.feature.name) for s in suspects if s.score >= options.threshold)
    if count == 1 or groups.total() < count:
        return [f"{lead}."]
    parts = [_group(prepared.query, *pair) for pair in groups.most_common(_GROUPS)]
    rest = count - sum(size for _, size in groups.most_common(_GROUPS))
    return [f"{lead}.", f"By column: {', '.join(parts + [f'{rest:,} others'] * bool(rest))}."]


def _group(query: Query, group: tuple[Source, str], size: int) -> str:
    return f"{size:,} of {group[0].title(query)} for {group[1]}"


def _facts(prepared: Prepared, judged: Judged, options: SuspectOptions) -> list[tuple[str, str]]:
    sizes = (
        f"{size:,} of {source.title(prepared.query)}"
        for source, size in _judged_sizes(judged).items()
    )
    return [
        ("join", f"{prepared.count:,} results"),
        ("judged", ", ".join(sizes) or "nothing"),
        ("evidence", ", ".join(dict.fromkeys(feature.column for feature in prepared.features))),
        ("threshold", f"a row stands out from a score of {text.number(options.threshold)}"),
        *unused_facts(prepared.unused, prepared.missing, prepared.options.nulls),
    ]
