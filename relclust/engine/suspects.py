"""Judge the rows of a prepared join."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Ints
from relclust.base.errors import RelclustError
from relclust.engine.outlier_sources import Source, find_sources
from relclust.engine.prepared import Prepared
from relclust.engine.row_oracle import JoinRows
from relclust.options.suspects import SuspectOptions
from relclust.solvers.suspects.oracle import Verdict
from relclust.space.oracle import SOURCES


@dataclass(frozen=True)
class Judged:
    oracle: JoinRows
    units: dict[Source, int]  # each named source, with its number among the oracle's relations
    verdicts: dict[Source, Verdict]  # without those that are too small to judge

    def ids(self, source: Source) -> Ints:
        """Of its suspects, worst first. A value has the id of its first row."""
        return self.oracle.ids[self.units[source]][self.verdicts[source].findings.rows]

    def sets(self) -> tuple[int, ...]:
        """The keys of all suspects, where the named sources are the chosen ones."""
        keys = (
            self.ids(source) * SOURCES + s
            for s, source in enumerate(self.units)
            if source in self.verdicts
        )
        return tuple(np.sort(np.concatenate([np.empty(0, np.int64), *keys])).tolist())


def judge(prepared: Prepared, options: SuspectOptions, option: str = "of") -> Judged:
    """`option` is what the user called `options.of`."""
    # It brings SciPy, which is slow to import and which a plain fit never needs.
    from relclust.solvers.suspects.search import find_suspects

    try:
        sources = find_sources(prepared.query, options.of)
    except RelclustError as error:
        raise RelclustError(str(error).replace("outliers_from", option, 1)) from None
    prepared.choose(sources)
    oracle = JoinRows(prepared)
    by_source = {unit.source: u for u, unit in enumerate(oracle.units)}
    units = {source: by_source.get(s, source.relation) for s, source in enumerate(sources)}
    found = find_suspects(oracle, frozenset(units.values()), options.n, options.threshold)
    return Judged(oracle, units, {source: found[u] for source, u in units.items() if u in found})
