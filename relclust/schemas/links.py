"""Infer the joins between tables whose keys are known.

That a column's values lie in a key is no evidence by itself, since every column of small numbers
lies in every `id`. The names must agree too, or the values must be ones that would not lie there by
chance. The less the name says, the more the values must. A false join does more harm than a missed
one, so a column that fits two tables equally well is joined to neither.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from relclust.base.errors import StatementError
from relclust.base.quoting import quote
from relclust.schemas import names
from relclust.schemas.description import Description, Link
from relclust.schemas.keys import FAULT_SHARE, Columns, count_faults
from relclust.schemas.names import Agreement
from relclust.schemas.overlaps import Overlap, Probes, counted
from relclust.schemas.samples import ColumnSample, TableSample
from relclust.sources.duck.session import Session

_NAMED_SHARE = 0.5  # of the rows or values have a parent, where the name is plain
_SHARE = 0.9  # otherwise
_SURPRISE = 15  # in nats: chance would do as well once in three million times
_LEAST_VALUES = 10  # for a column of numbers to be known by its values alone
_LEAST_PARENTS = 20  # for two ranges to end together by more than chance
_REACH = 0.95  # of a key's range, if they end together
_LONG_NUMBER = 3000  # above years, and above most counts
_MOST_PAIRINGS = 4  # of a child's columns with one key of several


@dataclass(frozen=True)
class _Candidate:
    link: Link
    rank: tuple[float, ...]  # of the candidates for one column, the greatest wins
    least_share: float  # of its referring rows that must have a parent


def infer_links(
    session: Session,
    known: Description,
    samples: dict[str, TableSample],
    unique: dict[str, list[Columns]],
    probes: Probes,
    children: list[TableSample],
) -> list[Link]:
    """The links from these children that `known` lacks.

    `unique` has the declared keys besides each table's own.
    """
    links = list(known.links)

    def add(candidates: list[_Candidate]) -> None:
        """Take the best that holds on all rows, unless another is as good."""
        candidates.sort(key=lambda candidate: candidate.rank, reverse=True)
        for _, alike in itertools.groupby(candidates, key=lambda candidate: candidate.rank):
            held = [link for found in alike if (link := _confirmed(session, known, found, links))]
            if held:
                return links.extend(held * (len(held) == 1))

    for to_own_key in (True, False):
        earlier = list(links)
        for child in sorted(children, key=lambda sample: sample.table.rows):
            for column in child.columns.values():
                if _is_free(child, column, links):
                    keys = _keys(samples, child, earlier, unique, to_own_key)
                    found = (_single(child, column, *key, probes, to_own_key) for key in keys)
                    add(list(filter(None, found)))
    for link in links[len(known.links) :]:
        for candidate in _by_id(link, samples, links):
            if better := _confirmed(session, known, candidate, links):
                links[links.index(link)] = better
    for child, parent in itertools.product(children, samples.values()):
        for key in filter(
            lambda key: key[1:], [parent.table.key, *unique.get(parent.table.name, ())]
        ):
            for candidate in _composites(child, parent, key, links):
                add([candidate])
    return links[len(known.links) :]


def may_refer(
    child: TableSample, parent: TableSample, unique: dict[str, list[Columns]], probes: Probes
) -> bool:
    """Whether the samples suggest any link between the two. No row of the child is counted."""
    singles = (
        _single(child, column, *key, probes, to_own_key)
        for to_own_key in (True, False)
        for key in _keys({parent.table.name: parent}, child, [], unique, to_own_key)
        for column in child.columns.values()
        if _is_free(child, column, [])
    )
    keys = [parent.table.key, *unique.get(parent.table.name, ())]
    return any(singles) or any(any(_composites(child, parent, k, [])) for k in keys if k[1:])


def _is_free(child: TableSample, column: ColumnSample, links: list[Link]) -> bool:
    """Whether it refers to nothing yet, and is not the name that its table gives its own rows."""
    key, name = (column.name,), child.table.name
    is_own = child.table.key == key and names.names_own_rows(column.words, child.words)
    return not is_own and not any((link.child, link.child_columns) == (name, key) for link in links)


def _keys(
    samples: dict[str, TableSample],
    child: TableSample,
    links: list[Link],
    unique: dict[str, list[Columns]],
    to_own_key: bool,
) -> Iterator[tuple[TableSample, ColumnSample]]:
    """The tables' own keys, or else their other unique columns, such as a code beside an id.

    Those are tried only between tables with no join yet, where they are no mere copy of a value.
    """
    for name, parent in samples.items():
        if to_own_key:
            yield from (
                (parent, c) for c in parent.columns.values() if (c.name,) == parent.table.key
            )
        elif parent is not child and not any(
            {k.child, k.parent} == {name, child.table.name} for k in links
        ):
            for column in parent.columns.values():
                is_unique = column.distinct >= max(2, (1 - FAULT_SHARE) * column.filled)
                is_code = column.kind == "text" or (column.words.marker not in ("", "id", "key"))
                is_code |= names.names_own_rows(column.words, parent.words)
                is_key = (is_unique and is_code) or (column.name,) in unique.get(name, ())
                if (
                    is_key
                    and (column.name,) != parent.table.key
                    and _is_free(parent, column, links)
                ):
                    yield parent, column


def _single(
    child: TableSample,
    column: ColumnSample,
    parent: TableSample,
    key: ColumnSample,
    probes: Probes,
    to_own_key: bool,
) -> _Candidate | None:
    if column is key or (column.filled and key.filled and not _are_comparable(column, key)):
        return None
    link = Link(child.table.name, (column.name,), parent.table.name, (key.name,))
    agreement = names.agreement(column.words, key.words, parent.words, child is parent)
    is_named = agreement >= Agreement.KEY and to_own_key
    is_owner = names.names_own_rows(key.words, parent.words)
    rank = agreement, is_owner, len("".join(parent.words)) * (agreement == Agreement.TABLE)
    is_unique = column.distinct >= (1 - FAULT_SHARE) * column.filled
    if (column.name,) == child.table.key and agreement < Agreement.KEY:
        return None
    if not to_own_key and agreement < Agreement.KEY and (is_unique or not key.is_code):
        return None
    if not to_own_key and key.kind == "number" and agreement == Agreement.TABLE and not is_owner:
        return None
    overlap = probes.overlap(child, column.name, parent, key.name)
    if is_named:
        is_sure = not parent.rows or bool(overlap and overlap.share >= _SHARE)
        if not (column.words.marker or column.filled):
            return None
        return _Candidate(link, (*rank, parent.table.rows), 0 if is_sure else _NAMED_SHARE)
    if overlap is None or not _values_suffice(agreement, column, parent, key, overlap):
        return None
    if agreement == Agreement.NONE and child is parent and is_unique:
        return None
    # Of two tables that hold the values, the smaller is the closer fit.
    closeness = -round(math.log2(parent.table.rows)) if key.kind == "number" else overlap.share
    return _Candidate(link, (*rank, closeness), _SHARE)


def _by_id(link: Link, samples: dict[str, TableSample], links: list[Link]) -> list[_Candidate]:
    """Where `source` refers to a table by a code, `source_id` may refer to it by its key."""
    child, key = samples[link.child], samples[link.parent].table.key
    if len(key) != 1 or link.parent_columns == key:
        return []
    stem = child.columns[link.child_columns[0]].words.stem
    return [
        _Candidate(Link(link.child, (column.name,), link.parent, key), (), _SHARE)
        for column in child.columns.values()
        if column.words.marker and column.words.stem == stem and _is_free(child, column, links)
    ][:1]


def _are_comparable(column: ColumnSample, key: ColumnSample) -> bool:
    return (column.kind == "time") == (key.kind == "time")


def _values_suffice(
    agreement: Agreement,
    column: ColumnSample,
    parent: TableSample,
    key: ColumnSample,
    found: Overlap,
) -> bool:
    """Whether the values say enough, given that the name says so little."""
    if found.share < min(_SHARE, 1 - 1 / found.values if found.values > 3 else 1):
        return False
    if agreement >= Agreement.ROLE:
        return True
    if key.kind == "time":
        return agreement > Agreement.NONE or parent.words[-1] in ("date", "calendar", "day")
    if key.kind == "text":
        return agreement > Agreement.NONE or (column.length >= 2 and found.values > 2)
    covers = column.distinct >= _NAMED_SHARE * min(parent.table.rows, column.filled)
    reach = (min(column.high, found.high) - max(column.low, found.low) + 1) / (
        found.high - found.low + 1
    )
    if agreement == Agreement.HINT and covers and reach >= _REACH:
        return True
    if found.values < _LEAST_VALUES or column.words.is_plural:
        return False
    if _surprise(found) >= _SURPRISE and (column.words.is_reference or reach >= _NAMED_SHARE):
        return True
    if not column.words.is_reference:
        return False
    if found.low >= _LONG_NUMBER:
        return reach >= _NAMED_SHARE
    is_inside = found.share == 1 or column.high == found.high
    repeats = column.distinct < _SHARE * column.filled
    return (
        is_inside and repeats and covers and reach >= _REACH and parent.table.rows >= _LEAST_PARENTS
    )


def _surprise(found: Overlap) -> float:
    """How unlikely so many hits are, if each value hits as often as its neighbours do."""
    if found.share <= found.chance:
        return 0
    chance = max(found.chance, 1 / found.values)
    pairs = (found.share, chance), (1 - found.share, 1 - chance)
    return found.values * sum(p * math.log(p / q) for p, q in pairs if p)


def _composites(
    child: TableSample, parent: TableSample, key: Columns, links: list[Link]
) -> Iterator[_Candidate]:
    """Each part of the key needs a column of its name, or one that refers to what it refers to."""

    def target(table: TableSample, column: str) -> tuple[str, Columns] | None:
        own = (k for k in links if (k.child, k.child_columns) == (table.table.name, (column,)))
        return next(((link.parent, link.parent_columns) for link in own), None)

    def partners(part: ColumnSample) -> list[str]:
        fitting = [c for c in child.columns.values() if _are_comparable(c, part)]
        named = [c.name for c in fitting if names.is_same_column(c.words, part.words, parent.words)]
        common = target(parent, part.name)
        return named or [c.name for c in fitting if common and target(child, c.name) == common]

    if not set(key) <= set(parent.columns) or not parent.rows:
        return
    pairings = itertools.product(*(partners(parent.columns[name]) for name in key))
    for columns in itertools.islice(pairings, _MOST_PAIRINGS):
        link = Link(child.table.name, columns, parent.table.name, key)
        is_twin = set(columns) == set(child.table.key)
        is_taken = any(
            k.child == link.child and set(k.child_columns) == set(columns) for k in links
        )
        is_lesser = child is not parent and child.table.rows <= parent.table.rows
        if len(set(columns)) == len(key) and not is_taken and (is_lesser or not is_twin):
            yield _Candidate(link, (), _SHARE)


def _confirmed(
    session: Session, known: Description, candidate: _Candidate, links: list[Link]
) -> Link | None:
    link = candidate.link
    ends = {
        (link.child, frozenset(link.child_columns)),
        (link.parent, frozenset(link.parent_columns)),
    }
    for other in links:
        if {
            (other.child, frozenset(other.child_columns)),
            (other.parent, frozenset(other.parent_columns)),
        } == ends:
            return None
    try:
        link = counted(session, known, link)
    except StatementError:  # DuckDB cannot compare the two types
        return None
    allowed = max((1 - candidate.least_share) * link.referring, link.referring > 4)
    if link.orphans > allowed:
        return None
    parent = known.tables[link.parent]
    if link.parent_columns != parent.key and not link.parent_columns[1:]:
        filled = session.value(f"SELECT count({quote(link.parent_columns[0])}) FROM {parent.sql}")
        repeats = count_faults(session, parent, link.parent_columns) - (parent.rows - filled)
        if repeats > FAULT_SHARE * filled:
            return None
    return link
