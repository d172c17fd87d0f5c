"""Choose the results of a subset: first those that cover its marks, then the farthest from them."""

from __future__ import annotations

import heapq
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from relclust.base.arrays import Ints
from relclust.base.quoting import find_name
from relclust.distributed.protocol import call
from relclust.engine.marks import Mark, cover
from relclust.engine.prepared import Prepared
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Farthest, Points

_TEXT = r"(?s)VARCHAR|ENUM\(.*\)"


def choose_subset(
    prepared: Prepared, n: int, categories: Iterable[str] | None
) -> tuple[Ints, list[Mark], list[Mark]]:
    """The ids of n distinct results or of all, the marks that they cover, and those left over.

    If the user named no `categories`, each text column with at most n values is one.
    """
    outputs = prepared.query.outputs
    named = [o.name for o in outputs if find_name(o.name, categories or ()) is not None]
    labels = [o.name for o in outputs if categories is None and re.fullmatch(_TEXT, o.type)]
    parts = prepared.ask_all(call(cover, named, labels, n))
    pool = Points.concat(points for points, _ in parts)
    carried = [marks for _, rows in parts for marks in rows]
    wanted = _of_whole_join([mark for marks in carried for mark in marks])
    sets = [set(marks) & wanted.keys() for marks in carried]
    unasked = {mark for mark in wanted if mark.kind == "level" and mark.column in labels}
    rows = _fewest(sets, set(wanted))
    if len(rows) > n:  # the levels that nobody asked for give way
        rows = _fewest(sets, wanted.keys() - unasked)
        rows += _fewest(sets, unasked.difference(*(sets[row] for row in rows)))
    rows = rows[:n] or [0]
    covered = set().union(*(sets[row] for row in rows))
    ids = _filled(prepared, pool[rows], min(n, prepared.count))
    return ids, [m for m in wanted if m in covered], [m for m in wanted if m not in covered]


def _of_whole_join(marks: list[Mark]) -> dict[Mark, None]:
    """In order, and without the extremes of one shard that another exceeds."""
    ends: dict[tuple[str, str], list[float]] = {}
    for mark in marks:
        if isinstance(mark.value, float):
            ends.setdefault((mark.column, mark.kind), []).append(mark.value)
    kept = [mark for mark in marks if not isinstance(mark.value, float)]
    kept += [Mark(c, kind, (min if kind == "least" else max)(v)) for (c, kind), v in ends.items()]
    return dict.fromkeys(sorted(kept, key=lambda mark: (mark.column, mark.kind, str(mark.value))))


def _fewest(sets: list[set[Mark]], wanted: set[Mark]) -> list[int]:
    """Greedy set cover, less the sets that later ones have made needless."""
    left, chosen = set(wanted), []
    waiting = sorted((-len(marks & left), row) for row, marks in enumerate(sets))
    while left:
        promised, row = heapq.heappop(waiting)
        if (gain := len(sets[row] & left)) == -promised:
            chosen.append(row)
            left -= sets[row]
        else:
            heapq.heappush(waiting, (-gain, row))
    times = Counter(mark for row in chosen for mark in sets[row] & wanted)
    for row in list(chosen):
        if all(times[mark] > 1 for mark in sets[row] & wanted):
            times.subtract(sets[row] & wanted)
            chosen.remove(row)
    return chosen


def _filled(prepared: Prepared, start: Points, n: int) -> Ints:
    """Farthest-first from the start. Once no result is apart from the chosen, any other will do."""
    chosen = start
    if n < prepared.count:
        problem = Problem(prepared, n, 0, False, np.random.default_rng(0))
        chosen = farthest_first(problem, n, start)
    ids = chosen.ids
    if len(ids) < n:
        others = prepared.search(Farthest(start.coords[:1], n=min(prepared.count, 2 * n)))
        ids = np.vstack([ids, others.points.ids])
    return ids[np.sort(np.unique(ids, axis=0, return_index=True)[1])[:n]]
