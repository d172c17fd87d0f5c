"""Prepare a join again in another way, above all with some views read whole.

The planner merges a view's tables into the outer join, and the view then has no rows of its own. To
remove or label its rows, it has to be one relation.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

from relclust.base.errors import RelclustError, RelclustWarning
from relclust.distributed.protocol import call
from relclust.engine.outlier_sources import named_views
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import prepare
from relclust.engine.shard import Shard
from relclust.options.join import JoinOptions
from relclust.plan.model import Merging, Path, Query
from relclust.sources.duck.session import changed
from relclust.space.features import by_column, shown_features


def prepared_for(prepared: Prepared, names: object) -> Prepared:
    """The join with each of these names as a relation. `names` is what `outliers_from` takes.

    A wrong name is left for `find_sources` to report.
    """
    views = merged_among(prepared.query, names)
    return with_whole(prepared, views) if views else prepared


def merged_among(query: Query, names: object) -> frozenset[Path] | None:
    """The merged views among these names, or None if a name is wrong."""
    try:
        return named_views(query, names)
    except RelclustError:
        return None


def with_whole(
    prepared: Prepared, views: Iterable[Path], marked: Mapping[Path, str] | None = None
) -> Prepared:
    """The same join with these views read whole. `marked` has SQL to read in place of some.

    It is prepared on first use. It shares the lock and session of `prepared`, and closes with it.
    """
    views, marked = frozenset(views), marked or {}
    key = views, tuple(marked.items())
    whole = dict.fromkeys(views, "its own rows were named")
    options = replace(prepared.options, scale=prepared.scale)
    return _again(prepared, key, options, Merging(whole=whole, marked=marked))


def with_plain_angles(prepared: Prepared) -> Prepared:
    """The same join with each place as two numbers, since a suspect is a value in a column."""
    if not prepared.options.places:
        return prepared
    features = list(by_column(shown_features(prepared.features)))
    options = replace(
        prepared.options, features=features, places=None, weights=None, scale="robust"
    )
    return _again(prepared, "angles", options, Merging(only=frozenset(prepared.query.merged)))


def _again(prepared: Prepared, key: object, options: JoinOptions, merging: Merging) -> Prepared:
    if key not in prepared.others:
        session = prepared.ask(call(Shard.checked_session)) if prepared.shards.is_local else None
        with warnings.catch_warnings(action="ignore", category=RelclustWarning):
            other = prepare(options, merging, session)
        if other.count != prepared.count:
            other.close()
            raise changed("The data")
        other.lock = prepared.lock
        prepared.others[key] = other
    return prepared.others[key]
