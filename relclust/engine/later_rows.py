"""Show a later join to the checks of a baseline, as if it were the join that they learnt from.

Its query may list the columns in another order, give the tables other aliases, or lack a column,
and it numbers the levels of a category in its own way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.base.quoting import fold_case
from relclust.engine.fields import field_of
from relclust.engine.row_oracle import JoinRows
from relclust.solvers.suspects.oracle import JoinedRows, Learnt
from relclust.solvers.suspects.sheet import LATER
from relclust.space.features import Feature, translated


@dataclass(frozen=True)
class JoinBaseline:
    """What was learnt from a join. Its relations are numbered as the oracle's were."""

    features: tuple[Feature, ...]
    owners: dict[int, int]  # by feature, its relation
    titles: tuple[str, ...]  # of the relations: an alias, or alias.column
    tables: dict[int, str]  # by feature, the name of its table
    learnt: dict[int, Learnt]  # by relation
    by: str
    reading: dict[str, Any]  # the options of the join that chose its features
    sparse: frozenset[str]  # the features that most rows lacked


class LaterRows:
    """A RowOracle with the baseline's features, and the later join's relations."""

    first_id = LATER

    def __init__(self, rows: JoinRows, features: Sequence[Feature], old: JoinBaseline) -> None:
        """`features` are the later join's. They are matched to the baseline's by name, and their
        values are put in its terms. One that is gone becomes a column of NaN."""
        self._rows, self.ids = rows, rows.ids
        places = {fold_case(feature.name): j for j, feature in enumerate(features)}
        new_place = {j: places.get(fold_case(f.name), -1) for j, f in enumerate(old.features)}
        new_place = {j: k for j, k in new_place.items() if k in rows.owners and j in old.owners}
        if not new_place:
            names = ", ".join(feature.name for feature in old.features)
            raise RelclustError(
                f"The query has none of the baseline's features, which are {names}. Use the query "
                "that it was learnt from, or save a new baseline."
            )
        relations = _matched(rows, old, new_place)
        self.gone = set(old.owners) - set(new_place)
        self.features = [
            _extended(feature, features[new_place[j]]) if j in new_place else feature
            for j, feature in enumerate(old.features)
        ]
        self.fields = {j: field_of(feature) for j, feature in enumerate(self.features)}
        for j, feature in enumerate(old.features):
            if feature.category:
                self.fields[j] = replace(self.fields[j], known=len(feature.category.levels))
        self.relations = [JoinedRows(theirs.results, {}) for theirs in rows.relations]
        for j, owner in old.owners.items():
            if (r := relations.get(owner)) is not None:
                column = np.full(len(self.relations[r]), np.nan)
                if j in new_place:
                    given, wanted = [features[new_place[j]]], [self.features[j]]
                    column = translated(
                        rows.relations[r].values[new_place[j]][:, None], given, wanted
                    )[:, 0]
                self.relations[r].values[j] = column
        self.learnt = {
            relations[r]: replace(
                one, parents=tuple(relations[p] for p in one.parents if p in relations)
            )
            for r, one in old.learnt.items()
            if r in relations
        }

    def means(self, relation: int, columns: Sequence[tuple[int, Floats]]) -> list[Floats]:
        return self._rows.means(relation, columns)


def _matched(rows: JoinRows, old: JoinBaseline, new_place: dict[int, int]) -> dict[int, int]:
    """For each old relation, the later one that has its features, or else its alias."""
    found: dict[int, int] = {}
    for j, k in new_place.items():
        was, has = old.owners[j], rows.owners[k]
        if found.setdefault(was, has) != has or list(found.values()).count(has) > 1:
            raise RelclustError(
                f"The feature {old.features[j].name!r} is no longer in a table with the same other "
                "features as in the baseline. Use the query that it was learnt from."
            )
    free = {fold_case(title): r for r, title in enumerate(rows.titles) if r not in found.values()}
    named = {r: free[fold_case(t)] for r, t in enumerate(old.titles) if fold_case(t) in free}
    return named | found


def _extended(old: Feature, new: Feature) -> Feature:
    """The baseline's feature, with any new levels after its own."""
    if bool(old.category) != bool(new.category) or old.kind is not new.kind:
        was, now = ("a category" if f.category else f.type for f in (old, new))
        raise RelclustError(
            f"The feature {old.name!r} was {was} in the baseline, and is now {now}. Convert it in "
            "the query, or save a new baseline."
        )
    if not (old.category and new.category):
        return old
    levels = tuple(dict.fromkeys([*old.category.levels, *new.category.levels]))
    return replace(old, category=replace(old.category, levels=levels))
