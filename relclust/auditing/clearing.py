"""Clear the findings in one table that only follow from a fault in another.

A parent's wrong cells are hidden before its children are judged. What is left to do here is the
other way round, and the case where all of a parent's rows point at it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from relclust.auditing.problem import Problem, objects
from relclust.auditing.rows import Database
from relclust.base.arrays import Ints
from relclust.schemas.description import Link

_FEWEST_ROWS = 3  # of one parent; fewer may well be wrong together


def parents_of(database: Database, link: Link, rows: Ints) -> tuple[Ints, Ints]:
    """For rows of the child, the position of each one's parent or -1, and its number of rows."""
    schema, found = database.schema, {}
    with database.at(link.child, rows) as ours:
        pairs = database.session.store(
            f"SELECT c._rc_row AS child, min(p._rc_row) AS parent FROM {ours} c JOIN "
            f"{database.numbered(link.parent)} p ON {schema.condition(link, 'c', 'p')} GROUP BY ALL"
        )
    sizes = (
        f"SELECT p._rc_row AS parent, count(*) AS n FROM {schema.tables[link.child].sql} c JOIN "
        f"{database.numbered(link.parent)} p ON {schema.condition(link, 'c', 'p')} "
        f"WHERE p._rc_row IN (SELECT parent FROM {pairs}) GROUP BY ALL"
    )
    for child, *rest in database.session.rows(
        f"SELECT child, parent, n FROM {pairs} JOIN ({sizes}) USING (parent)"
    ):
        found[child] = rest
    database.session.run(f"DROP TABLE {pairs}")
    parents, counts = np.array([found.get(row, (-1, 0)) for row in rows.tolist()]).reshape(-1, 2).T
    return parents, counts


def without_echoes(
    database: Database, problem: Problem, faults: Mapping[str, Mapping[str, Ints]]
) -> Problem:
    """A total or a mean over children is off if a child is, and then the child alone is wrong."""
    for slot in problem.partners:
        if slot.link and slot.how != "parent":
            theirs = faults.get(slot.link.child, {})
            wrong = [theirs[name] for name in slot.names if name in theirs]
            if wrong and len(problem):
                parents, _ = parents_of(database, slot.link, np.concatenate(wrong))
                problem = problem[~np.isin(problem.rows, parents)]
    return problem


def with_parents_blamed(database: Database, problem: Problem) -> list[Problem]:
    """Where all rows of one parent break a rule about its value, that value is the fault."""
    slots = [slot for slot in problem.partners if slot.how == "parent"]
    if problem.kind != "rule" or len(slots) != 1 or not (link := slots[0].link):
        return [problem]
    parents, sizes = parents_of(database, link, problem.rows)
    _, firsts, numbers, counts = np.unique(
        parents, return_index=True, return_inverse=True, return_counts=True
    )
    is_cause = counts >= np.maximum(_FEWEST_ROWS, sizes[firsts])
    theirs, name = problem[firsts[is_cause]], slots[0].names[0]
    reasons = [
        f"all of its {count:,} rows in {link.child} contradict its {name}; in one, {reason}"
        for count, reason in zip(counts[is_cause], theirs.reasons, strict=True)
    ]
    theirs = Problem(
        link.parent,
        problem.kind,
        f"a value of {name} that their rows in {link.child} contradict",
        parents[firsts[is_cause]],
        objects([name] * len(theirs)),
        theirs.scores,
        objects([None] * len(theirs)),
        objects(reason.partition("; or else")[0] for reason in reasons),
    )
    return [problem[~is_cause[numbers]], theirs]


def without_bent_rows(
    database: Database, problem: Problem, link: Link, sources: Problem
) -> Problem:
    """The rows of a biased source are all off because of it."""
    if problem.kind != "outlier" or sources.columns[0] not in {*problem.columns, *problem.telling}:
        return problem
    parents, _ = parents_of(database, link, problem.rows)
    return problem[~np.isin(parents, sources.rows)]
