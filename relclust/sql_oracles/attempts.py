"""Plan and stage a query, with fewer views merged each time that it fails."""

from __future__ import annotations

from collections.abc import Callable

from relclust.base.errors import RelclustError
from relclust.options.join import JoinOptions
from relclust.plan.model import Merging, Query
from relclust.plan.planner import plan_query, with_fewer_merged
from relclust.sources.duck.session import Session
from relclust.sql_oracles.bags import LargeBagError
from relclust.sql_oracles.staging import Split, Staging
from relclust.sql_oracles.tree import Tree, build_tree


def staged_tree(
    session: Session,
    options: JoinOptions,
    merging: Merging,
    split: Split | None,
    check: Callable[[Query], Query],
) -> Tree:
    """`check` sees each plan before a row is read, and may add derived columns to it.

    Shards of a split all keep to the first plan.
    A merged view can fail where the whole one does not: its tables may need too large a bag, and
    its columns are also computed for rows that its own join would have dropped.
    """
    while True:
        query = plan_query(session.restated.get(options.query, options.query), session, merging)
        query = check(query)
        try:
            with session.tentatively():
                return build_tree(Staging(session, query, split), options.max_bag_rows)
        except RelclustError as error:
            bag = error.bag if isinstance(error, LargeBagError) else frozenset()
            fewer = None if split else with_fewer_merged(query, merging, error, bag)
            if fewer is None:
                raise
            merging = fewer
