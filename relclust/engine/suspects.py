"""Judge the rows of a prepared join, by each other or by a baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.base.errors import RelclustError
from relclust.engine.later_rows import JoinBaseline, LaterRows
from relclust.engine.outlier_sources import Source, find_sources
from relclust.engine.prepared import Prepared
from relclust.engine.row_oracle import JoinRows
from relclust.options.suspects import SuspectOptions
from relclust.plan.model import Relation
from relclust.solvers.suspects.oracle import Verdict
from relclust.space.features import Feature
from relclust.space.oracle import SOURCES

if TYPE_CHECKING:
    from relclust.solvers.suspects.inquiry import Inquiry
    from relclust.solvers.suspects.shifts import Shift

_SHORT_ALIAS = 2  # characters; such an alias tells a reader nothing


@dataclass(frozen=True)
class Judged:
    oracle: JoinRows | LaterRows
    units: dict[Source, int]  # each named source, with its number among the oracle's relations
    verdicts: dict[Source, Verdict]  # without those that cannot be judged
    features: Sequence[Feature]  # as the findings number them
    tables: dict[int, str]  # by feature
    shifts: list[tuple[Shift, Floats]]  # each with its column as it is now
    _inquiry: Inquiry
    _all: dict[int, Verdict]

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

    def baseline(self, by: str, prepared: Prepared) -> JoinBaseline:
        """What these rows have taught."""
        assert isinstance(self.oracle, JoinRows)
        learnt = {r: self._inquiry.learnt(r, v.findings) for r, v in self._all.items()}
        owners, titles = self.oracle.owners, tuple(self.oracle.titles)
        reading = {name: getattr(prepared.options, name) for name in ("features", "categories")}
        sparse = frozenset(name for _, name in prepared.mostly_missing)
        features = tuple(self.features)
        return JoinBaseline(features, owners, titles, self.tables, learnt, by, reading, sparse)


def judge(
    prepared: Prepared,
    options: SuspectOptions,
    option: str = "of",
    baseline: JoinBaseline | None = None,
    more: int = 0,
) -> Judged:
    """`option` is what the user called `options.of`. `more` rows are ranked beyond `options.n`."""
    # These bring SciPy, which is slow to import and which a plain fit never needs.
    from relclust.solvers.suspects.inquiry import Inquiry, LaterInquiry
    from relclust.solvers.suspects.search import find_suspects, listing_for
    from relclust.solvers.suspects.shifts import Shift

    try:
        sources = find_sources(prepared.query, options.of)
    except RelclustError as error:
        raise RelclustError(str(error).replace("outliers_from", option, 1)) from None
    prepared.choose(sources)
    rows, n = JoinRows(prepared), options.n and options.n + more
    by_source = {unit.source: u for u, unit in enumerate(rows.units)}
    units = {source: by_source.get(s, source.relation) for s, source in enumerate(sources)}
    relations, listing = prepared.query.relations, listing_for(n, options.threshold)
    tables = {j: table_name(relations, owner) for j, owner in rows.owners.items()}
    oracle: JoinRows | LaterRows = rows
    if baseline is None:
        inquiry, features, lost = Inquiry(rows, listing, options.by == "row"), prepared.features, []
    else:
        oracle = later = LaterRows(rows, prepared.features, baseline)
        inquiry = LaterInquiry(later, listing, later.learnt, later.gone)
        features, tables = tuple(later.features), dict(baseline.tables)
        for r, theirs in enumerate(later.relations):
            tables |= {j: table_name(relations, r) for j in theirs.values}
        lost = [j for j in later.gone if all(j not in s.stated for s in inquiry.sheets.values())]
    found = find_suspects(inquiry, frozenset(units.values()), n, options.threshold)
    shifts = [(s, v.sheet.stated[s.feature]) for v in found.values() for s in v.shifts]
    shifts += [(Shift(j, "gone"), np.empty(0)) for j in lost]
    verdicts = {source: found[u] for source, u in units.items() if u in found}
    return Judged(oracle, units, verdicts, features, tables, shifts, inquiry, found)


def table_name(relations: Sequence[Relation], relation: int) -> str:
    """What a reader is told: the table's name in place of an alias such as `f`."""
    ours = relations[relation]
    if len(ours.alias) > _SHORT_ALIAS or not ours.path or ours.name == ours.alias:
        return ours.alias
    is_twice = sum(other.name == ours.name for other in relations) > 1
    return f"{ours.name} {ours.alias}" if is_twice else ours.name
