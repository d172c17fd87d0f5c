"""Counting and sampling for the fronts that ask once. In the common case no index is built."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import pyarrow as pa

from relclust.base import limits
from relclust.base.errors import EmptyJoinError
from relclust.options.fit import check_seed, empty_box
from relclust.sql_oracles.staged import Request, StagedJoin


def count(request: Request, box: Any = None, nulls: str = "drop") -> int:
    if limits.choice("nulls", nulls, limits.NULLS) != "drop":
        with _indexed(request, nulls) as join:
            return join.count(box)
    with closing(StagedJoin(request)) as staged:
        return staged.count(box)


def sample(
    request: Request, n: Any = 10, box: Any = None, seed: Any = None, nulls: str = "drop"
) -> pa.Table:
    n, seed = limits.whole("n", n, 0, limits.SAMPLE), check_seed(seed)
    if limits.choice("nulls", nulls, limits.NULLS) != "drop":
        with _indexed(request, nulls) as join:
            return join.sample(n, box, seed)
    with closing(StagedJoin(request)) as staged:
        ids = staged.sample(n, box, seed)
        if ids is None:
            raise empty_box() if box and staged.count() else EmptyJoinError(staged.why_empty())
        return staged.results(ids).remove_column(0)


def _indexed(request: Request, nulls: str) -> Any:
    from relclust.api.join import Join

    return Join(request.source, request.query, nulls=nulls, **request.reading)
