"""The rows of every relation of a prepared join, over all of its shards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relclust.array_oracles import row_means
from relclust.array_oracles.row_means import Members, Unit
from relclust.base.arrays import Floats, Ints
from relclust.distributed.protocol import call
from relclust.engine.fields import field_of
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.solvers.suspects.oracle import JoinedRows


class JoinRows:
    """The RowOracle of a join. After its relations come the chosen sources that name a column."""

    first_id = 0

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self.units = [Unit(r) for r in range(len(prepared.query.relations))]
        self.units += [Unit(s.relation, i) for i, s in enumerate(prepared.sources) if s.column]
        self.titles = [relation.alias for relation in prepared.query.relations]
        self.titles += [
            source.title(prepared.query) for source in prepared.sources if source.column
        ]
        self.fields = {j: field_of(feature) for j, feature in enumerate(prepared.features)}
        self.ids: list[Ints] = []
        self.relations: list[JoinedRows] = []
        self._shares: list[list[tuple[Ints | slice, Floats | float]]] = []  # by unit and shard
        everywhere = dict.fromkeys(range(len(prepared.shards)), call(_has_results))
        self._shards = np.flatnonzero(prepared.shards.ask(everywhere)).tolist()
        self.owners = self._owners()
        for u, unit in enumerate(self.units):
            self._read(unit, [j for j, owner in self.owners.items() if owner == u])

    def means(self, relation: int, columns: Sequence[tuple[int, Floats]]) -> list[Floats]:
        if not columns:
            return []
        calls = {
            shard: call(
                _means,
                self.units[relation],
                [(self.units[r], values[self._shares[r][i][0]]) for r, values in columns],
            )
            for i, shard in enumerate(self._shards)
        }
        found = []
        for parts in zip(*self._prepared.shards.ask(calls), strict=True):
            means, known = parts[0]
            if len(parts) > 1:
                means, known = np.zeros((2, len(self.ids[relation])))
                for (mean, share), (spots, part) in zip(parts, self._shares[relation], strict=True):
                    means[spots] += part * mean
                    known[spots] += part * (1.0 if share is None else share)
            with np.errstate(invalid="ignore", divide="ignore"):
                found.append(means if known is None else means / known)
        return found

    def _owners(self) -> dict[int, int]:
        """Each feature's relation. One that several give belongs to that with the most rows."""
        outputs = {output.name: output.expression for output in self._prepared.query.outputs}
        sizes: dict[int, int] = {}
        owners = {}
        for j, feature in enumerate(self._prepared.features):
            relations = sorted(r for r in outputs[feature.column].relations if r >= 0)
            for r in set(relations) - set(sizes) if len(relations) > 1 else ():
                sizes[r] = len(self._prepared.profiles(r, ()).ids)
            if relations:
                owners[j] = max(relations, key=lambda r: sizes.get(r, 0))
        return owners

    def _read(self, unit: Unit, features: list[int]) -> None:
        parts = self._prepared.shards.ask(
            dict.fromkeys(self._shards, call(_members, unit, features))
        )
        ids, results, values = parts[0].ids, parts[0].results, parts[0].values
        shares: list[tuple[Ints | slice, Floats | float]] = [(slice(None), 1.0)]
        if len(parts) > 1:
            ids = np.unique(np.concatenate([part.ids for part in parts]))
            places = [np.searchsorted(ids, part.ids) for part in parts]
            results, *values = np.zeros((1 + len(features), len(ids)))
            for part, spots in zip(parts, places, strict=True):
                results[spots] += part.results
                for column, theirs in zip(values, part.values, strict=True):  # a running mean
                    column[spots] += (theirs - column[spots]) * (part.results / results[spots])
            shares = [(s, part.results / results[s]) for part, s in zip(parts, places, strict=True)]
        for j, column in zip(features, values, strict=True):
            feature = self._prepared.features[j]
            if feature.fill is not None and not feature.category:  # nobody claimed that value
                column[column == feature.fill] = np.nan
        self.ids.append(ids)
        self._shares.append(shares)
        self.relations.append(JoinedRows(results, dict(zip(features, values, strict=True))))


def _has_results(shard: Shard) -> bool:
    return all(bag.size for bag in shard.arrays().forest.bags)


def _members(shard: Shard, unit: Unit, features: list[int]) -> Members:
    return row_means.members(shard.arrays(), unit, features)


def _means(
    shard: Shard, unit: Unit, columns: list[tuple[Unit, Floats]]
) -> list[tuple[Floats, Floats | None]]:
    return row_means.row_means(shard.arrays(), unit, columns)
