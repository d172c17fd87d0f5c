"""`Audit`: the wrong cells of a whole database, grouped into problems."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.auditing.listing import Cells, fetch_cells, listing_sql
from relclust.auditing.problem import Problem
from relclust.auditing.rows import Database
from relclust.auditing.run import Audited
from relclust.base.arrays import as_column, text_column
from relclust.options.audit import FINDINGS, PROBLEMS
from relclust.results.accepting import finding_id
from relclust.results.baseline import Baseline
from relclust.solvers.suspects.problems import counted, headline
from relclust.views import files, text
from relclust.views.problems import (
    EXAMPLES,
    Account,
    ProblemInWords,
    account_html,
    account_text,
    report_page,
)
from relclust.views.shift_plots import shifts_table

RULES = {"table": "VARCHAR", "rule": "VARCHAR", "sql": "VARCHAR", "share": "DOUBLE"}
_NOTED = 5  # things that were not judged, which the printed form names


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The wrong cells of a database, and the problems that they come from. See docs/audit.md."""

    findings: pa.Table  # one row for each wrong cell, worst first
    problems: pa.Table  # one row for the findings with one cause
    rules: pa.Table  # what was learnt, in words and as SQL
    shifts: pa.Table  # what has changed as a whole since the baseline
    judged: dict[str, int]  # by table, its rows that were judged
    skipped: dict[str, str]  # the tables and columns that were not, and why
    accepted: int  # the findings that were left out as reviewed
    threshold: float
    _account: Account
    _baseline: Baseline

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what was learnt as a baseline, by which later rows can be judged."""
        self._baseline.save(path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a single HTML page that needs no network. It has pictures with the extra `plot`."""
        facts = [(name, f"{counted(rows, 'row')} judged") for name, rows in self.judged.items()]
        facts += [(name, f"not judged: {why}") for name, why in self.skipped.items()]
        facts += [("threshold", f"a cell stands out from a score of {text.number(self.threshold)}")]
        numbers = as_column(np.array(self.findings["problem"].to_pylist(), np.int64) + 1)
        listed = self.findings.drop_columns(["problem"]).add_column(0, "problem", numbers)
        tables = [("Rules that were learnt", self.rules.drop_columns(["sql"]))]
        with files.replacing(path) as scratch:
            scratch.write_text(report_page(self._account, listed, facts, tables, None), "utf-8")

    def __len__(self) -> int:
        return len(self.findings)

    def __repr__(self) -> str:
        return account_text(self._account)

    def _repr_html_(self) -> str:
        return account_html(self._account)

    def _why_nothing_was_judged(self) -> str | None:
        """The message with which a data test fails, since it would else pass without looking."""
        return (
            None
            if any(self.judged.values())
            else " ".join([self._account.lead, *self._account.notes])
        )


@dataclass(frozen=True)
class _Listed:
    problem: Problem
    findings: list[tuple[Any, ...]]  # with the columns of FINDINGS, but for `problem`
    sql: str


def assemble_audit(
    database: Database, found: Audited, accept: frozenset[str], threshold: float
) -> Audit:
    listed, accepted = [], 0
    for name in dict.fromkeys(problem.table for problem in found.problems):
        table, ours = database.schema.tables[name], [p for p in found.problems if p.table == name]
        cells = fetch_cells(database, table, ours)
        for problem in ours:
            problem = problem[np.lexsort((problem.rows, -problem.scores))]
            findings = _findings(problem, cells)
            is_new = np.array([finding[-1] not in accept for finding in findings])
            accepted += int(np.count_nonzero(~is_new))
            if is_new.any():
                problem, findings = problem[is_new], [f for f in findings if f[-1] not in accept]
                listed.append(
                    _Listed(problem, findings, listing_sql(database, table, problem, cells))
                )
    listed.sort(key=lambda one: (-np.median(one.problem.scores), -len(one.problem)))
    problems = [_summary(one) for one in listed]
    findings = [(*f[:-1], place, f[-1]) for place, one in enumerate(listed) for f in one.findings]
    findings.sort(key=lambda finding: -finding[7])
    rules = [
        tuple(vars(r).values()) for name in found.judged for r in found.learnt.tables[name].rules
    ]
    in_words = [
        ProblemInWords(summary[4], _examples(one), len(one.problem), one.sql, one.problem.panel)
        for one, summary in zip(listed, problems, strict=True)
    ]
    account = Account(
        _lead(found, len(findings), len(listed)), found.shifts, in_words, _notes(found, accepted)
    )
    tables = _table(findings, FINDINGS), _table(problems, PROBLEMS), _table(rules, RULES)
    return Audit(
        *tables,
        shifts_table(found.shifts),
        found.judged,
        found.skipped,
        accepted,
        threshold,
        account,
        Baseline(found.learnt),
    )


def _findings(problem: Problem, cells: Cells) -> list[tuple[Any, ...]]:
    found, parts = [], (problem.rows.tolist(), problem.columns, problem.scores.tolist())
    for i, (place, row, column, score) in enumerate(
        zip(cells.places(problem.rows), *parts, strict=True)
    ):
        # A source's value is a mean over other rows, and changes with each of them.
        own = cells.columns[column][place] if problem.values is None else None
        value = own if problem.values is None else problem.values[i]
        said = problem.kind, value, problem.expected[i], score, f"{problem.reasons[i]}."
        id_ = finding_id(problem.table, cells.identities[place], column, own)
        found.append((problem.table, row, cells.keys[place], column, *said, id_))
    return found


def _summary(one: _Listed) -> tuple[Any, ...]:
    problem, rows = one.problem, len(np.unique(one.problem.rows))
    names, counts = np.unique(problem.columns, return_counts=True)
    reason = headline(rows, problem.table, problem.fault)
    return problem.table, names[counts.argmax()], problem.kind, rows, reason, one.sql


def _examples(one: _Listed) -> list[str]:
    """The worst findings, with a different reason each where there are enough of those."""
    by_reason: dict[str, tuple[Any, ...]] = {}
    for finding in one.findings:
        if by_reason.setdefault(finding[8], finding) and len(by_reason) == EXAMPLES:
            break
    lines = []
    for _, row, key, *_, reason, _ in by_reason.values():
        named = ", ".join(f"{name} {text.cell(value)}" for name, value in json.loads(key).items())
        lines.append(f"{named or f'row {row:,}'}: {reason}")
    return lines


def _lead(found: Audited, findings: int, problems: int) -> str:
    rows, tables = sum(found.judged.values()), sum(map(bool, found.judged.values()))
    if not rows:
        return "Nothing was judged, so any row may be wrong."
    among = f"among {counted(rows, 'row')} of {counted(tables, 'table')}"
    shifts = f", and {counted(len(found.shifts), 'shift')}" * bool(found.shifts)
    if not problems:
        return f"No wrong cell was found {among}{shifts.replace('and', 'but')}."
    return f"{counted(problems, 'problem')} in {counted(findings, 'cell')} {among}{shifts}."


def _notes(found: Audited, accepted: int) -> list[str]:
    notes = [f"{counted(accepted, 'finding')} had been accepted."] * bool(accepted)
    by_reason: dict[str, list[str]] = {}
    for name, why in found.skipped.items():
        by_reason.setdefault(why, []).append(name)
    for why, names in by_reason.items():
        more = f" and {len(names) - _NOTED:,} more" * (len(names) > _NOTED)
        notes.append(f"Not judged in full: {', '.join(names[:_NOTED])}{more}, as {why}.")
    return notes


def _table(rows: list[tuple[Any, ...]], types: dict[str, str]) -> pa.Table:
    numeric = {"BIGINT": np.int64, "DOUBLE": np.float64}
    columns = [
        as_column(np.array([row[i] for row in rows], numeric[kind]))
        if kind in numeric
        else text_column(row[i] for row in rows)
        for i, kind in enumerate(types.values())
    ]
    return pa.Table.from_arrays(columns, list(types))
