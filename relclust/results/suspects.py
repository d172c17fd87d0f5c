"""The rows that look wrong, and why."""

from __future__ import annotations

import copy
import os
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.base.errors import warn
from relclust.engine.later_rows import JoinBaseline
from relclust.engine.outlier_sources import Source
from relclust.engine.prepared import Prepared
from relclust.engine.suspects import Judged, table_name
from relclust.options.suspects import EVERY_TABLE, SuspectOptions
from relclust.plan.filtering import without_rows
from relclust.results.baseline import Baseline
from relclust.results.suspect_problems import problems_of, shifts_of
from relclust.results.suspect_rows import Suspect, ranked_suspects, source_name, with_findings
from relclust.solvers.suspects.problems import counted
from relclust.solvers.suspects.sheet import FEWEST_ROWS
from relclust.space.kinds import NUMBER
from relclust.views import files, plots, text
from relclust.views.problems import Account, account_html, account_text, report_page
from relclust.views.shift_plots import shifts_table
from relclust.views.suspect_plots import PANELS, plot_suspects
from relclust.views.unused import unused_facts, unused_sentences

_KEPT = 20  # suspects, in words, by a fit that removes them


@dataclass(frozen=True, eq=False, repr=False)
class Suspects:
    """Rows that look wrong, worst first, each with its reason. See docs/suspects.md."""

    rows: dict[str, pa.Table]  # by alias: the source's columns, and the six of a finding
    ranking: pa.Table  # across the tables: source, row, those six, and id
    standing_out: int  # how many reach the threshold, whatever n is
    threshold: float
    skipped: dict[str, str]  # the tables that could not be judged, and why
    judged: int  # the rows or values that were judged; with 0, finding nothing proves nothing
    unused: dict[str, dict[str, int]]  # by table: the rows in no result, by cause
    problems: pa.Table  # one row for the suspects with one cause
    shifts: pa.Table  # what has changed as a whole since the baseline
    accepted: int  # the suspects that were left out as reviewed
    _account: Account
    _names: list[str]  # for each row of the ranking
    _are_numbers: list[bool]  # and whether its feature is a number
    _facts: list[tuple[str, str]]
    _query: str
    _clean_sql: str
    _baseline: Baseline

    def clean_sql(self) -> str:
        """Plain DuckDB SQL for the query without the results of these rows."""
        return self._clean_sql

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what was learnt as a baseline, by which later rows can be judged."""
        self._baseline.save(path)

    def plot(self) -> Any:
        """A Matplotlib figure: each suspect among the ordinary rows of its table."""
        panels = [problem.panel for problem in self._account.problems if problem.panel]
        return plot_suspects(panels[:PANELS], self._account.lead)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a single HTML page that needs no network."""
        plots.check_installed()
        tables = [(f"Suspects in {alias}", rows) for alias, rows in self.rows.items()]
        listed = self.ranking.set_column(1, "row", text_column(self._names))
        page = report_page(self._account, listed, self._facts, tables, self._query)
        with files.replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def __len__(self) -> int:
        return len(self.ranking)

    def __repr__(self) -> str:
        return account_text(self._account)

    def _repr_html_(self) -> str:
        return account_html(self._account)

    def _why_nothing_was_judged(self) -> str | None:
        """The message with which a data test fails, since it would else pass without looking."""
        return None if self.judged else " ".join([self._account.lead, *self._account.notes])


def assemble_suspects(
    prepared: Prepared,
    options: SuspectOptions,
    judged: Judged,
    accept: frozenset[str],
    old: JoinBaseline | None,
    emptied: frozenset[str] = frozenset(),
) -> Suspects:
    """`emptied` are the columns that were left out of the join, since they have no value."""
    ranked = ranked_suspects(prepared, judged)
    new = [suspect for suspect in ranked if suspect.id not in accept]
    standing_out, before = (
        sum(s.score >= options.threshold for s in some) for some in (new, ranked)
    )
    suspects = new if options.n is None else _first_of_each_source(new, options.n)
    rows, positions, conditions = _source_rows(prepared, judged, suspects)
    aliases = text_column(prepared.query.relations[s.source.relation].alias for s in suspects)
    ranking = with_findings(
        pa.Table.from_arrays([aliases, as_column(positions)], ["source", "row"]), suspects
    )
    skipped, shifts = (
        skipped_sources(prepared, judged, options),
        shifts_of(prepared, judged, old, emptied),
    )
    problems, in_words = problems_of(prepared, judged, suspects, options)
    notes = [f"{counted(before - standing_out, 'suspect')} had been accepted."] * (
        before > standing_out
    )
    notes += [*map(_not_judged, skipped.items()), *unused_sentences(_unused_by_table(prepared))]
    return Suspects(
        rows,
        ranking.append_column("id", text_column(suspect.id for suspect in suspects)),
        standing_out,
        options.threshold,
        skipped,
        sum(_judged_sizes(judged).values()),
        copy.deepcopy(prepared.unused),
        problems,
        shifts_table(shifts),
        before - standing_out,
        Account(_lead(judged, standing_out, len(shifts)), shifts, in_words, notes),
        [suspect.name for suspect in suspects],
        [s.feature.kind is NUMBER and not s.feature.category for s in suspects],
        _facts(prepared, judged, options),
        prepared.options.query,
        without_rows(prepared.query, conditions),
        Baseline(old or judged.baseline(options.by, prepared)),
    )


def removal_details(prepared: Prepared, options: SuspectOptions, judged: Judged) -> dict[str, Any]:
    """What a fit with z="auto" keeps of the suspects: the worst few in words."""
    skipped = skipped_sources(prepared, judged, options)
    few = {source: replace(v, findings=v.findings[:_KEPT]) for source, v in judged.verdicts.items()}
    worst = ranked_suspects(prepared, replace(judged, verdicts=few))[:_KEPT]
    lines = [
        f"{source_name(prepared, replace(s.source, column=None))} ({s.name}): {s.reason}"
        for s in worst
    ]
    return {"suspects": lines, "skipped": skipped, "judged": sum(_judged_sizes(judged).values())}


def _unused_by_table(prepared: Prepared) -> dict[str, dict[str, int]]:
    relations = prepared.query.relations
    names = {relation.alias: table_name(relations, r) for r, relation in enumerate(relations)}
    return {names.get(alias, alias): counts for alias, counts in prepared.unused.items()}


def _first_of_each_source(suspects: list[Suspect], most: int) -> list[Suspect]:
    seen, kept = Counter[Source](), []
    for suspect in suspects:
        seen[suspect.source] += 1
        kept += [suspect] * (seen[suspect.source] <= most)
    return kept


def _source_rows(
    prepared: Prepared, judged: Judged, suspects: list[Suspect]
) -> tuple[dict[str, pa.Table], Any, list[list[str]]]:
    """The whole rows by alias, each suspect's position among them, and SQL that tells them."""
    rows: dict[str, pa.Table] = {}
    conditions: dict[int, list[str]] = {}
    positions = np.zeros(len(suspects), np.int64)
    for relation in dict.fromkeys(source.relation for source in judged.units):
        ranks = [rank for rank, s in enumerate(suspects) if s.source.relation == relation]
        worst = {id_: rank for rank in reversed(ranks) for id_ in suspects[rank].ids}
        ids = np.array(sorted(worst, key=lambda id_: (worst[id_], id_)), np.int64)
        table = prepared.whole_rows(relation, np.sort(ids)).take(as_column(ids.argsort().argsort()))
        alias = prepared.query.relations[relation].alias
        rows[alias] = with_findings(table, [suspects[worst[id_]] for id_ in ids.tolist()])
        places = {id_: place for place, id_ in enumerate(ids.tolist())}
        positions[ranks] = [places[suspects[rank].ids[0]] for rank in ranks]
        for source in dict.fromkeys(suspects[rank].source for rank in ranks):
            firsts = np.sort([s.ids[0] for s in suspects if s.source == source])
            matching = prepared.source_rows(relation, firsts, source.column)[1]
            conditions.setdefault(relation, []).extend(matching)
    return rows, positions, list(conditions.values())


def skipped_sources(prepared: Prepared, judged: Judged, options: SuspectOptions) -> dict[str, str]:
    """Why some could not be judged. It is a warning too, if the user named them or none is left."""
    skipped = {}
    for source, unit in judged.units.items():
        size, noun = len(judged.oracle.relations[unit]), "value" if source.column else "row"
        if source not in judged.verdicts and judged.oracle.first_id:
            skipped[source.title(prepared.query)] = "the baseline has learnt nothing of it"
        elif source not in judged.verdicts:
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


def _lead(judged: Judged, count: int, shifts: int) -> str:
    sizes = _judged_sizes(judged).values()
    noun = "value" if all(source.column for source in judged.units) else "row"
    shifted = f" The batch has {counted(shifts, 'shift')}." * bool(shifts)
    if not sizes:
        return f"Nothing was judged, so any {noun} may be wrong.{shifted}"
    if not count:
        return f"No {noun} stands out among the {sum(sizes):,} that were judged.{shifted}"
    return f"{count:,} of {counted(sum(sizes), noun)} stand{'s' * (count == 1)} out.{shifted}"


def _facts(prepared: Prepared, judged: Judged, options: SuspectOptions) -> list[tuple[str, str]]:
    sizes = (
        f"{size:,} of {source_name(prepared, source)}"
        for source, size in _judged_sizes(judged).items()
    )
    return [
        ("join", f"{prepared.count:,} results"),
        ("judged", ", ".join(sizes) or "nothing"),
        ("evidence", ", ".join(dict.fromkeys(feature.column for feature in prepared.features))),
        ("threshold", f"a row stands out from a score of {text.number(options.threshold)}"),
        *unused_facts(prepared.unused, prepared.missing, prepared.options.nulls),
    ]
