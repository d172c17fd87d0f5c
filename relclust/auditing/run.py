"""Audit the tables of a database in turn, parents first."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import networkx as nx

from relclust.auditing import clearing
from relclust.auditing.baseline import DatabaseBaseline
from relclust.auditing.columns import Column, as_it_is_now, choose_columns
from relclust.auditing.problem import Problem, cells_of
from relclust.auditing.rows import Database
from relclust.auditing.sources import biased_sources, misses_in
from relclust.auditing.table import TableAudit, audit_table
from relclust.base.arrays import Ints
from relclust.schemas.description import Description
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Sheet
from relclust.views.shift_plots import ShiftInWords

_MOST_SOURCES = 50_000  # rows of a parent, which are held until its children are judged


@dataclass
class Audited:
    learnt: DatabaseBaseline
    problems: list[Problem] = field(default_factory=list)
    shifts: list[ShiftInWords] = field(default_factory=list)
    judged: dict[str, int] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)


def run_audit(
    database: Database,
    names: Collection[str],
    old: DatabaseBaseline | None,
    threshold: float,
    progress: Callable[[str, float], None],
) -> Audited:
    """`progress` is given the table that is being judged, and the share that is done."""
    schema, found = database.schema, Audited(old or DatabaseBaseline(database.schema, {}, {}))
    names = _in_the_baseline(names, schema, found) if old else names
    order = [name for name in _parents_first(schema) if name in names]
    progress("columns", 0.0)
    columns = _columns(database, order, old, found)
    work = {name: database.size(name) * len(schema.tables[name].columns) for name in order}
    done, faults, sources = 0, dict[str, dict[str, Ints]](), dict[str, Sheet]()

    def advance(rows: int) -> None:
        nonlocal done
        done += rows * len(schema.tables[name].columns)
        progress(name, done / max(sum(work.values()), 1))

    for name in order:
        advance(0)
        earlier = old.tables[name] if old else None
        audit = audit_table(database, name, columns, faults, earlier, threshold, advance)
        _record(found, audit, database)
        if not old:
            _blame_sources(found, audit, database, sources, threshold)
            if len(audit.sample.sheet) == schema.tables[name].rows <= _MOST_SOURCES:
                sources[name] = audit.sample.sheet
        faults[name] = cells_of(problem for problem in found.problems if problem.table == name)
    cleared = (clearing.without_echoes(database, problem, faults) for problem in found.problems)
    found.problems = [problem for problem in cleared if len(problem) and problem.table in names]
    found.learnt = old or found.learnt.trimmed()
    return found


def _parents_first(schema: Description) -> list[str]:
    """Tables that refer to each other in a circle come by name."""
    graph = nx.DiGraph([(link.parent, link.child) for link in schema.links])
    graph.add_nodes_from(schema.tables)
    circles = nx.condensation(graph)
    members = {node: sorted(names) for node, names in circles.nodes(data="members")}
    order = nx.lexicographical_topological_sort(circles, key=lambda node: members[node][0])
    return [name for node in order for name in members[node]]


def _in_the_baseline(names: Collection[str], schema: Description, found: Audited) -> list[str]:
    for name in names:
        if name not in schema.tables:
            found.shifts.append(ShiftInWords(name, None, "the whole table is gone."))
        elif name not in found.learnt.tables:
            found.skipped[name] = "it is not in the baseline"
    return [name for name in names if name in schema.tables and name in found.learnt.tables]


def _columns(
    database: Database, names: list[str], old: DatabaseBaseline | None, found: Audited
) -> dict[str, dict[str, Column]]:
    """How to read the columns of these tables, and of their parents and children."""
    schema, columns = database.schema, found.learnt.columns if old is None else {}
    pairs = [{link.child, link.parent} for link in schema.links]
    for name in sorted(set(names).union(*(pair for pair in pairs if pair & set(names)))):
        table = schema.tables[name]
        if old is None:
            chosen, skipped = choose_columns(database.session, table)
        else:
            earlier, rows = old.columns.get(name, {}), database.chosen(name)
            now = (
                as_it_is_now(column, table, database.session, rows) for column in earlier.values()
            )
            chosen, new = (
                list(filter(None, now)),
                table.columns.keys() - old.schema.tables[name].columns.keys(),
            )
            skipped = dict.fromkeys(sorted(new), "it is not in the baseline")
        columns[name] = {column.name: column for column in chosen}
        if name in names:
            found.skipped |= {f"{name}.{column}": why for column, why in skipped.items()}
    return columns


def _record(found: Audited, audit: TableAudit, database: Database) -> None:
    table, size = database.schema.tables[audit.name], database.size(audit.name)
    has_keys = bool(table.key or database.schema.parents_of(audit.name))
    found.judged[audit.name] = (
        size if audit.learnt.lesson.checks or has_keys or table.rows >= FEWEST_ROWS else 0
    )
    found.skipped |= audit.skipped
    if not size:
        found.skipped[audit.name] = "no row meets the condition" if table.rows else "it is empty"
    found.shifts += audit.shifts
    found.learnt.tables[audit.name] = audit.learnt
    for problem in audit.problems:
        found.problems += filter(len, clearing.with_parents_blamed(database, problem))


def _blame_sources(
    found: Audited,
    audit: TableAudit,
    database: Database,
    sources: dict[str, Sheet],
    threshold: float,
) -> None:
    measure = partial(misses_in, audit.learnt.lesson.checks)
    for link in database.schema.parents_of(audit.name):
        if link.parent in sources and link.parent not in database.where:
            for bias in biased_sources(
                link, sources[link.parent], audit.sample, measure, audit.words, threshold
            ):
                found.problems = [
                    clearing.without_bent_rows(database, problem, link, bias)
                    if problem.table == audit.name
                    else problem
                    for problem in found.problems
                ]
                found.problems = [*filter(len, found.problems), bias]
