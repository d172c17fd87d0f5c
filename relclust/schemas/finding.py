"""Find the schema of a source: first what the user gives, then what it declares, then the rest.

    with listing.open_whole(source) as session:
        schema = find_schema(session)

All rows stay in DuckDB, which spills to disk if it must. Python holds a few numbers per column.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import find_name, quote
from relclust.schemas.description import Description, Link, TableSchema
from relclust.schemas.given import given_link
from relclust.schemas.keys import count_faults, infer_key
from relclust.schemas.links import infer_links, may_refer
from relclust.schemas.listing import Listing, list_tables, views_of
from relclust.schemas.overlaps import Probes, counted
from relclust.schemas.samples import SAMPLE_ROWS, TableSample, sample_table
from relclust.sources.databases.copies import CopySession
from relclust.sources.duck.session import Session

_GLANCE_ROWS = 2000  # of each table, where only the joins to one of them are wanted


def find_schema(session: Session, joins: Sequence[str] = ()) -> Description:
    """The keys and joins of all tables of a session. `joins` adds to them, and overrules them."""
    listing = list_tables(session)
    with _sampled(session, listing, SAMPLE_ROWS) as (samples, probes):
        samples = {name: _keyed(session, sample) for name, sample in samples.items()}
        schema = _described(samples, [])
        given = [given_link(text, schema) for text in joins]
        declared = [link for link in listing.links if not any(_overrules(g, link) for g in given)]
        links = (_counted(session, schema, k, k in given) for k in dict.fromkeys(given + declared))
        schema = replace(schema, links=tuple(filter(None, links)))
        inferred = infer_links(
            session, schema, samples, listing.unique, probes, [*samples.values()]
        )
    return _described(samples, [*schema.links, *inferred])


def find_below(session: Session, table: str, goes_on: Callable[[TableSchema], bool]) -> Description:
    """The joins of a table's children, and of the children of each of those that `goes_on`.

    It is much quicker than `find_schema`, since the other tables are only glanced at. So their keys
    are guesses, their joins are left out, and no declared join has its rows counted.
    """
    listing = list_tables(session)
    if not find_name(table, listing.tables) and views_of(session, f"FROM {quote(table)}"):
        raise RelclustError(f"{table} is a view, and has no keys. Give its joins in query=.")
    parents, links = [Description(listing.tables, ()).table(table).name], list(listing.links)
    with _sampled(session, listing, _GLANCE_ROWS) as (glances, probes):
        samples = {name: _with_guessed_key(session, sample) for name, sample in glances.items()}
        waiting = set(samples)
        for name in parents:
            samples[name] = parent = _keyed(session, glances[name])
            related = {name} | {link.child for link in links if link.parent == name}
            related |= {n for n in waiting if may_refer(samples[n], parent, listing.unique, probes)}
            children = [samples[n] for n in samples if n in related & waiting]
            waiting -= related
            known = _described(samples, links)
            links += infer_links(session, known, samples, listing.unique, probes, children)
            schema = _described(samples, links)
            below = dict.fromkeys(link.child for link in schema.children_of(name))
            parents += [n for n in below if n not in parents and goes_on(schema.tables[n])]
    return schema


@contextmanager
def _sampled(
    session: Session, listing: Listing, rows: int
) -> Iterator[tuple[dict[str, TableSample], Probes]]:
    """The first rows of each table. Their temporary tables last as long as the block."""
    with ExitStack() as cleanup:
        samples = {}
        for name, table in listing.tables.items():
            samples[name] = sample_table(session, table, rows)
            cleanup.callback(session.run, f"DROP TABLE {samples[name].sql}")
        probes = Probes(session, list(samples.values()))
        cleanup.callback(session.run, f"DROP TABLE {probes.sql}")
        yield samples, probes


def _described(samples: dict[str, TableSample], links: list[Link]) -> Description:
    tables = {name: _with_identifiers(sample, links) for name, sample in samples.items()}
    return Description(tables, tuple(sorted(links, key=lambda k: _place(k, tables[k.child]))))


def _keyed(session: Session, sample: TableSample) -> TableSample:
    return replace(sample, table=_with_key(session, sample))


def _with_guessed_key(session: Session, sample: TableSample) -> TableSample:
    """The key that the table would have, if the sample were all of it."""
    if sample.table.is_key_declared:
        return sample
    key, _ = infer_key(session, replace(sample, table=replace(sample.table, rows=sample.rows)))
    return replace(sample, table=replace(sample.table, key=key))


def _with_key(session: Session, sample: TableSample) -> TableSchema:
    table = sample.table
    if not table.is_key_declared:
        key, faults = infer_key(session, sample)
        return replace(table, key=key, key_faults=faults)
    is_copy = isinstance(session, CopySession)  # SQLite lets a primary key be NULL
    return replace(table, key_faults=count_faults(session, table, table.key) if is_copy else 0)


def _overrules(given: Link, other: Link) -> bool:
    own = given.child, set(given.child_columns)
    is_reverse = (other.parent, set(other.parent_columns), other.child) == (*own, given.parent)
    return is_reverse or (other.child, set(other.child_columns)) == own


def _counted(session: Session, schema: Description, link: Link, is_given: bool) -> Link | None:
    try:
        return counted(session, schema, link)
    except StatementError as error:
        message = f"The join of {link.child} to {link.parent} cannot be made. {error}"
    if is_given:
        raise RelclustError(message)
    warn(message)
    return None


def _place(link: Link, child: TableSchema) -> tuple[str, list[int]]:
    columns = list(child.columns)
    return link.child, [columns.index(name) for name in link.child_columns]


def _with_identifiers(sample: TableSample, links: list[Link]) -> TableSchema:
    table = sample.table
    found = {name for name, column in sample.columns.items() if column.words.marker}
    found |= set(table.key) if len(table.key) == 1 else set()
    found.update(*(link.child_columns for link in links if link.child == table.name))
    found.update(*(link.parent_columns for link in links if link.parent == table.name))
    times = {name for name, column in sample.columns.items() if column.kind == "time"}
    return replace(table, identifiers=frozenset(found - times), sparse=sample.sparse)
