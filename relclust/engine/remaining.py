"""z="auto": a join without the results of the rows that stand out."""

from __future__ import annotations

from dataclasses import dataclass, replace

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.engine.prepared import Prepared
from relclust.space.distance import Distance
from relclust.space.oracle import Found, Removal, Search
from relclust.space.summaries import Draw, Weighted


@dataclass
class Remaining:
    """An oracle that never sees the results of some sets. A solver takes it for the whole join."""

    prepared: Prepared
    removed: tuple[int, ...]
    count: int
    is_thread_safe: bool

    @classmethod
    def of(cls, prepared: Prepared, removed: tuple[int, ...]) -> Remaining:
        """The join without these sets, which belong to the sources that `prepared` has chosen."""
        left = prepared.tally(removed)[1]
        if not left:
            raise RelclustError(
                "Every result has a row that stands out, so z='auto' leaves nothing to cluster. "
                "Look at them with suspects, or name fewer tables in outliers_from."
            )
        return cls(prepared, removed, left, prepared.is_thread_safe)

    @property
    def distance(self) -> Distance:
        return self.prepared.distance

    def distances(self, first: Floats, second: Floats) -> Floats:
        return self.prepared.distances(first, second)

    def search(self, search: Search) -> Found:
        return self.prepared.search(replace(search, removal=Removal(self.removed)))

    def weighted_sample(self, draw: Draw) -> Weighted:
        return self.prepared.weighted_sample(replace(draw, removed=self.removed))
