"""Find the schema of a source: first what the user gives, then what it declares, then the rest.

    with listing.open_whole(source) as session:
        schema = find_schema(session)

All rows stay in DuckDB, which spills to disk if it must. Python holds a few numbers per column.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.schemas.description import Description, Link, TableSchema
from relclust.schemas.given import given_link
from relclust.schemas.keys import count_faults, infer_key
from relclust.schemas.links import infer_links
from relclust.schemas.listing import list_tables
from relclust.schemas.overlaps import Probes, counted
from relclust.schemas.samples import TableSample, sample_table
from relclust.sources.databases.copies import CopySession
from relclust.sources.duck.session import Session


def find_schema(session: Session, joins: Sequence[str] = ()) -> Description:
    """The keys and joins of all tables of a session. `joins` adds to them, and overrules them."""
    listing, samples = list_tables(session), {}
    with ExitStack() as cleanup:
        for name, table in listing.tables.items():
            sample = sample_table(session, table)
            cleanup.callback(session.run, f"DROP TABLE {sample.sql}")
            samples[name] = replace(sample, table=_with_key(session, sample))
        schema = Description({name: sample.table for name, sample in samples.items()}, ())
        given = [given_link(text, schema) for text in joins]
        declared = [link for link in listing.links if not any(_overrules(g, link) for g in given)]
        links = (_counted(session, schema, k, k in given) for k in dict.fromkeys(given + declared))
        schema = replace(schema, links=tuple(filter(None, links)))
        probes = Probes(session, list(samples.values()))
        cleanup.callback(session.run, f"DROP TABLE {probes.sql}")
        inferred = infer_links(session, schema, samples, listing.unique, probes)
    found = sorted([*schema.links, *inferred], key=lambda link: _place(link, schema))
    tables = {name: _with_identifiers(sample, found) for name, sample in samples.items()}
    return Description(tables, tuple(found))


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


def _place(link: Link, schema: Description) -> tuple[str, list[int]]:
    columns = list(schema.tables[link.child].columns)
    return link.child, [columns.index(name) for name in link.child_columns]


def _with_identifiers(sample: TableSample, links: list[Link]) -> TableSchema:
    table = sample.table
    found = {name for name, column in sample.columns.items() if column.words.marker}
    found |= set(table.key) if len(table.key) == 1 else set()
    found.update(*(link.child_columns for link in links if link.child == table.name))
    found.update(*(link.parent_columns for link in links if link.parent == table.name))
    times = {name for name, column in sample.columns.items() if column.kind == "time"}
    return replace(table, identifiers=frozenset(found - times), sparse=sample.sparse)
