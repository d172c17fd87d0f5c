"""Audit one table: first by the checks in SQL, and then by the steps of evidence."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from relclust.auditing import evidence, rules
from relclust.auditing.baseline import TableBaseline
from relclust.auditing.counted import duplicates, orphans, unreadable
from relclust.auditing.layout import Columns, slots_of
from relclust.auditing.problem import Problem, cells_of
from relclust.auditing.reading import Block, Faults, Reader
from relclust.auditing.rows import Database
from relclust.auditing.wording import in_words
from relclust.solvers.suspects.lessons import Lesson, failing_shares
from relclust.solvers.suspects.sheet import FEWEST_ROWS, LATER
from relclust.solvers.suspects.shifts import Shift, learn_habits
from relclust.views.reasons import FeatureWords
from relclust.views.shift_plots import ShiftInWords

_MORE, _FEWEST_MORE = 0.3, 8  # the share of a batch, past history's, and the rows that are a shift
_LOOSE, _LOOSE_ROWS = 0.002, 100  # where history had so many orphans, a join is known to be loose


@dataclass
class TableAudit:
    name: str
    learnt: TableBaseline
    sample: Block
    words: FeatureWords
    problems: list[Problem]
    shifts: list[ShiftInWords] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


def audit_table(
    database: Database,
    name: str,
    columns: Columns,
    faults: Faults,
    old: TableBaseline | None,
    threshold: float,
    advance: Callable[[int], None],
) -> TableAudit:
    """`faults` has the wrong cells of the tables before it. `advance` is told of judged rows."""
    table, schema = database.schema.tables[name], database.schema
    counted = _each_cell_once(list(_counted(database, name, columns)))
    slots = old.slots if old else slots_of(name, schema, columns)
    hidden = cells_of(problem for problem in counted if problem.kind != "duplicate")
    reader = Reader(database, name, slots, columns, {**faults, name: hidden}, LATER if old else 0)
    words = FeatureWords(reader.features, dict.fromkeys(range(len(slots)), name))
    sample, runs = reader.sample(of_chosen=old is not None)
    shifts: list[Shift] = []
    if old:
        lesson = old.lesson
        gone = [j for j in sample.sheet.stated if slots[j].columns(name, columns) is None]
        shifts = lesson.shifts(sample.sheet, gone) if len(sample.sheet) or gone else []
    else:
        habits = learn_habits(runs) if len(runs) else {}
        lesson = Lesson(reader.fields, tuple(evidence.learn(sample.sheet)), habits, {})
    is_whole = len(sample.sheet) == database.size(name) and (old or name not in database.where)
    parts = []
    blocks = [sample] if is_whole else reader.blocks() if lesson.checks else ()
    for block in blocks if database.size(name) else ():
        parts.append(evidence.judge_block(lesson, shifts, block, threshold))
        advance(len(block.sheet))
    reader.close()
    blamed, size = evidence.Blamed.concat(parts), max(database.size(name), 1)
    plain = [slot.plain_sql(name, columns, schema) for slot in slots]
    found = evidence.problems_of(
        blamed, reader, words, sample.sheet, lambda check: rules.condition_of(check, plain)
    )
    if old is None:
        learnt = [*rules.rules_of(table, lesson.checks, plain, words)]
        learnt += [orphans.join_rule(schema, link) for link in schema.parents_of(name)]
        learnt += [duplicates.key_rule(table)] if table.key else []
        lesson = replace(lesson, failing=failing_shares(blamed.findings, size))
        shares = {problem.fault: len(problem) / size for problem in counted}
        audit = TableAudit(
            name, TableBaseline(slots, lesson, tuple(learnt), shares), sample, words, counted
        )
        if 0 < table.rows < FEWEST_ROWS:
            audit.skipped[name] = "so few rows do not show what is usual"
    else:
        audit = TableAudit(name, old, sample, words, [])
        _beside_history(audit, counted, size, table.rows)
        named = {shift.column for shift in audit.shifts}
        for shift in shifts:
            j = shift.feature
            if reader.features[j].name not in named:
                batch = sample.sheet.stated[j]
                audit.shifts.append(in_words(shift, lesson.habits[j], batch, words))
    audit.problems = [*audit.problems, *filter(len, _without_cells(found, counted))]
    audit.problems = [
        p[p.scores >= threshold] for p in audit.problems if p.scores.max() >= threshold
    ]
    return audit


def _counted(database: Database, name: str, columns: Columns) -> Iterator[Problem]:
    table = database.schema.tables[name]
    yield from unreadable.unreadable(database, name, columns[name].values())
    wrong: dict[str, set[int]] = {}
    for link in sorted(database.schema.parents_of(name), key=lambda link: len(link.child_columns)):
        if link.orphans or not database.is_counted:
            found = orphans.orphans(database, link)
            # A key of several columns has no parent if one of those has none.
            explained = set().union(*(wrong.get(column, ()) for column in link.child_columns))
            yield found[~np.isin(found.rows, list(explained))]
            wrong.setdefault(link.child_columns[0], set()).update(found.rows.tolist())
    yield from duplicates.missing_keys(database, table)
    yield from duplicates.repeated_keys(database, table)
    yield from duplicates.repeated_records(database, table)


def _beside_history(audit: TableAudit, counted: list[Problem], size: int, table_rows: int) -> None:
    """Keep the problems of a batch that are news. One that most of its rows have is a shift."""
    for problem in counted:
        before, column = audit.learnt.counted.get(problem.fault, 0.0), problem.columns[0]
        if len(problem) >= _FEWEST_MORE and len(problem) / size > before + _MORE:
            reason = (
                f"{len(problem) / size:.0%} of the rows have {problem.fault}; {before:.0%} had."
            )
            audit.shifts.append(ShiftInWords(audit.name, column, reason))
        elif problem.kind == "orphan" and before >= max(_LOOSE, _LOOSE_ROWS / table_rows):
            audit.skipped[f"{audit.name}.{column}"] = (
                f"{len(problem):,} rows have {problem.fault}, but so had {before:.1%} of the rows "
                "in the baseline"
            )
        else:
            audit.problems.append(problem)


def _without_cells(problems: Iterator[Problem], others: list[Problem]) -> Iterator[Problem]:
    taken = cells_of(others)
    for problem in problems:
        is_new = np.ones(len(problem), bool)
        for column in set(problem.columns) & set(taken):
            is_new &= (problem.columns != column) | ~np.isin(problem.rows, taken[column])
        yield problem[is_new]


def _each_cell_once(problems: list[Problem]) -> list[Problem]:
    """A cell stays with the first problem that has it."""
    kept: list[Problem] = []
    for problem in filter(len, problems):
        kept += filter(len, _without_cells(iter([problem]), kept))
    return kept
