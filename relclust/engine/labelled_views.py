"""Carry a fit's removals over to the preparation in which the relation to label has rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.errors import RelclustError
from relclust.base.quoting import any_of, quote
from relclust.distributed.protocol import call
from relclust.engine.outlier_sources import Source
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.engine.whole_views import merged_among, with_whole
from relclust.plan.model import MARK, Path
from relclust.plan.paths import is_inside, spelled
from relclust.sources.duck.session import changed
from relclust.space.oracle import SOURCES


@dataclass(frozen=True)
class Labelling:
    prepared: Prepared
    removed: tuple[int, ...]  # the same results, as sets of that preparation
    added: tuple[str, ...] = ()  # columns of the relation that are not the user's


def labelling(prepared: Prepared, alias: object, removed: tuple[int, ...]) -> Labelling:
    """`removed` are sets of the chosen sources. A wrong alias is left for `find_sources`."""
    paths = {item.relation: item.path for item in prepared.query.items}
    sources = [(paths[s.relation], s.column) for s in prepared.sources] if removed else []
    views = merged_among(prepared.query, alias)
    if views is None:  # it may be inside a view that the fit read whole
        views = merged_among(with_whole(prepared, [path for path, _ in sources]).query, alias)
    elif not views:
        return Labelling(prepared, removed)
    if views is None or len(views) > 1:
        return Labelling(prepared, removed)
    inner = [s for s, (path, _) in enumerate(sources) if any(is_inside(path, v) for v in views)]
    kept = [s for s in range(len(sources)) if s not in inner]
    marked = {view: _marked(prepared, view, inner, removed) for view in views if inner}
    other = with_whole(prepared, [*(sources[s][0] for s in kept), *views], marked)
    numbers = {item.path: item.relation or 0 for item in other.query.items}
    chosen = [Source(numbers[sources[s][0]], sources[s][1]) for s in kept]
    other.choose((*chosen, *(Source(numbers[view], MARK) for view in marked)))
    rows_and_sources = (divmod(key, SOURCES) for key in removed)
    sets = [row * SOURCES + kept.index(s) for row, s in rows_and_sources if s in kept]
    check_same_rows(prepared, other, {kept.index(s): s for s in kept}, removed)
    for view in marked:
        first = other.ask(call(Shard.first_marked, numbers[view]))
        sets += [] if first is None else [first * SOURCES + len(kept)]
        if other.tally(tuple(sets))[1] != prepared.tally(removed)[1]:
            raise RelclustError(
                f"The rows of {spelled(view)} that are left cannot be told by their values, since "
                "the fit removed one of several equal rows inside it. Label one of its tables."
            )
    return Labelling(other, tuple(sets), (MARK,) if marked else ())


def check_same_rows(
    first: Prepared, second: Prepared, kept: dict[int, int], removed: tuple[int, ...]
) -> None:
    """The second preparation may have read the tables later, with their rows in another order.

    `kept` has the number of each source in the first, by its number in the second.
    """
    for new, old in kept.items():
        ids = np.sort(np.array([k // SOURCES for k in removed if k % SOURCES == old], np.int64))
        before, after = first.sources[old], second.sources[new]
        # The conditions hold the rows' values, and the aliases, which the two plans may not share.
        told, found = (
            [
                condition.replace(quote(plan.query.relations[source.relation].alias), "")
                for condition in plan.source_rows(source.relation, ids, source.column)[1]
            ]
            for plan, source in ((first, before), (second, after))
        )
        if told != found:
            raise changed(f"The order of the rows of {before.title(first.query)}")


def _marked(prepared: Prepared, view: Path, inner: list[int], removed: tuple[int, ...]) -> str:
    """SQL for the view, with a mark on the rows that come from removed rows of its tables."""
    tallies, conditions = prepared.tally(removed)[0], []
    for s in inner:
        source, ids = prepared.sources[s], np.array(sorted(tallies[s]), np.int64)
        conditions += prepared.source_rows(source.relation, ids, source.column)[1]
    return prepared.ask(call(Shard.marked_view, view, any_of(conditions)))
