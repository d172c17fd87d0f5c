"""`suspects` for a caller that asks once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from relclust.api import one_shot
from relclust.api.join import Join
from relclust.base.errors import EmptyJoinError, RelclustError
from relclust.engine.later_rows import JoinBaseline
from relclust.options.declaring import shared_out, with_options
from relclust.options.join import JoinOptions
from relclust.options.suspects import EVERY_TABLE, SuspectOptions
from relclust.results.baseline import Baseline, learnt_from
from relclust.results.suspect_problems import FEWEST_EMPTY
from relclust.results.suspects import Suspects


def suspects(
    source: Any, query: str, of: Any = EVERY_TABLE, n: int | None = None, **options: Any
) -> Suspects:
    """Prepare a join and find its wrong rows. Takes the options of `Join` and `Join.suspects`."""
    of_join, own = shared_out(options, JoinOptions, SuspectOptions)
    chosen = SuspectOptions(of, n, **own)
    return suspects_of(JoinOptions(source, query, **of_join), chosen)


suspects.__doc__ = with_options(suspects, SuspectOptions, JoinOptions)


def suspects_of(reading: JoinOptions, chosen: SuspectOptions) -> Suspects:
    """With a baseline, the features are chosen as they were then, unless they are named."""
    if chosen.baseline is None:
        return _judged(reading, chosen)
    old: JoinBaseline = learnt_from(chosen.baseline, "suspects")
    chosen = replace(chosen, baseline=Baseline(old))
    if reading.features is None and reading.categories is None:
        reading = replace(reading, **old.reading)
    try:
        return _judged(reading, chosen)
    except RelclustError as error:
        # One column that is gone, or has gone empty, must not keep the others from being judged.
        counts = dict(_counts_by_column(reading, old))
        kept = [name for name, count in counts.items() if count]
        is_empty = isinstance(error, EmptyJoinError)
        if len(kept) == len({f.column for f in old.features}) or not kept:
            raise
        if is_empty and max(counts.values()) < FEWEST_EMPTY:
            raise
    categories = [f.column for f in old.features if f.category and f.column in kept]
    features = [name for name in kept if name not in categories]
    reading = replace(reading, features=features, categories=categories or None)
    return _judged(reading, chosen, frozenset(counts) - frozenset(kept))


def _judged(
    reading: JoinOptions, chosen: SuspectOptions, emptied: frozenset[str] = frozenset()
) -> Suspects:
    with Join(**vars(reading)) as join:
        return join._suspects(chosen, emptied)


def _counts_by_column(reading: JoinOptions, old: JoinBaseline) -> Iterator[tuple[str, int]]:
    """For each of the baseline's columns that the query still has, the results with a value."""
    for column, is_category in {f.column: bool(f.category) for f in old.features}.items():
        features, categories = ((), [column]) if is_category else ([column], None)
        with suppress(RelclustError):
            alone = replace(reading, features=features, categories=categories, nulls="drop")
            yield column, one_shot.count(alone)
