"""Count or sample for a caller that asks once. In the common case, SQL alone answers."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import pyarrow as pa

from relclust.base import limits
from relclust.base.errors import EmptyJoinError, RelclustError
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import prepare
from relclust.options.fit import check_seed
from relclust.options.join import JoinOptions
from relclust.sql_oracles.staged import Request, StagedJoin


def count(options: JoinOptions, box: Any = None) -> int:
    """The results in the box that have all their features."""
    if _needs_measuring(options):
        with closing(prepare(options)) as prepared, prepared.shards.in_use():
            return prepared.count if box is None else prepared.count_in(box)
    with closing(StagedJoin(Request(options))) as staged:
        return staged.count(box)


def sample(options: JoinOptions, n: Any = 10, box: Any = None, seed: Any = None) -> pa.Table:
    """n uniform results in the box."""
    n, seed = _checked(options, n, seed)
    if _needs_measuring(options):
        with closing(prepare(options)) as prepared, prepared.shards.in_use():
            return sample_of(prepared, n, box, seed)
    with closing(StagedJoin(Request(options))) as staged:
        ids = staged.sample(n, box, seed)
        if ids is None:
            raise _empty_box() if box and staged.count() else EmptyJoinError(staged.why_empty())
        return staged.results(ids).remove_column(0)


def sample_of(prepared: Prepared, n: Any, box: Any, seed: Any) -> pa.Table:
    """The same, of a join that is prepared."""
    n, seed = _checked(prepared.options, n, seed)
    ids = prepared.sample(n, box, seed)
    if ids is None:
        raise _empty_box()
    return prepared.results(ids)


def _needs_measuring(options: JoinOptions) -> bool:
    return options.nulls != "drop" or options.client is not None or bool(options.row_weights)


def _checked(options: JoinOptions, n: Any, seed: Any) -> tuple[int, int | None]:
    options.refuse_row_weights("sample, which is uniform,")
    return limits.whole("n", n, 0, limits.SAMPLE), check_seed("seed", seed)


def _empty_box() -> RelclustError:
    return RelclustError("No result lies in the box, so none can be sampled. Widen it.")
