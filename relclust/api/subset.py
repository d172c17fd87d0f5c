"""`subset`: a few results that cover a join, as a small database for tests."""

from __future__ import annotations

import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from relclust.base import limits
from relclust.base.errors import RelclustError, RelclustWarning
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import prepare
from relclust.engine.subsets import choose_subset
from relclust.options.declaring import shared_out, with_options
from relclust.options.join import JoinOptions
from relclust.plan.planner import plan_query
from relclust.results.schema import Schema, description_of
from relclust.results.subset import Subset, marks_table
from relclust.schemas.excerpts import excerpt_of
from relclust.schemas.finding import find_schema
from relclust.schemas.listing import open_whole
from relclust.sources.duck.blank import check_query
from relclust.sources.opening import open_session
from relclust.space.choosing import choose_columns


def subset(
    source: Any, query: str, n: int, *, schema: Schema | None = None, **options: Any
) -> Subset:
    """Choose n real results that cover every category, extreme and NULL of a join.

    The rest of n are as far from those as can be. The answer also has their source rows, with every
    row that those refer to by the joins of `schema`, which is found if it is not given. Takes the
    options of `Join`, but `nulls` is "mean" by default, so that a result with a NULL can be chosen.
    """
    n, known = (
        limits.whole("n", n, 1, limits.CENTERS),
        None if schema is None else description_of(schema),
    )
    chosen = JoinOptions(source, query, **shared_out({"nulls": "mean"} | options, JoinOptions)[0])
    chosen.refuse_row_weights("subset")
    with closing(_prepare(chosen)) as prepared, prepared.shards.in_use():
        ids, covered, uncovered = choose_subset(prepared, n, chosen.categories)
        results = prepared.results(ids)
        rows = {r: prepared.whole_rows(r, np.unique(own[own >= 0])) for r, own in enumerate(ids.T)}
    with open_whole(chosen.source, chosen.csv, chosen.max_memory) as session:
        excerpt = excerpt_of(session, known or find_schema(session), prepared.query, rows)
    missed = marks_table(uncovered, prepared.features)
    return Subset(results, prepared.count, covered, missed, excerpt)


subset.__doc__ = with_options(subset, JoinOptions)


def _prepare(options: JoinOptions) -> Prepared:
    """Prepare the join, also where it has no number, or one that is always NULL.

    A clustering is refused then, but a subset still has levels and NULLs to cover.
    """
    with open_session(
        options.source, check_query(options.query), options.csv, defers_columns=True
    ) as session:
        outputs = plan_query(session.restated.get(options.query, options.query), session).outputs
    while True:
        columns = [output.name for output in choose_columns(outputs, options)]
        try:
            if columns or options.places:
                return prepare(options)
            with warnings.catch_warnings(action="ignore", category=RelclustWarning):
                return prepare(replace(options, categories=[outputs[0].name]))
        except RelclustError as error:
            tried = columns or [outputs[0].name]
            empty = [name for name in tried if str(error).startswith(f"{name} is always missing")]
            if not empty or len(outputs) == 1:
                raise
        outputs = tuple(output for output in outputs if output.name not in empty)
        categories = [name for name in options.categories or () if name not in empty]
        features = [name for name in columns if name not in (*empty, *categories)]
        if not features and not categories:
            categories = [outputs[0].name]
        options = replace(options, features=features, categories=categories)
