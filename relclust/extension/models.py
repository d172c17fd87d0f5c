"""The in-memory catalog `relclust`, which holds one schema for each model."""

from __future__ import annotations

import json
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from relclust.base.arrays import text_column
from relclust.base.errors import RelclustError, RelclustWarning, StatementError
from relclust.base.quoting import double, find_name, fold_case, free_name, literal, quote
from relclust.plan.pinning import pinned
from relclust.sources import connections
from relclust.sources.duck.session import Session
from relclust.sources.duck.typed_rows import typed_rows

if TYPE_CHECKING:
    from relclust.results.baseline import Baseline
    from relclust.results.clustering import Clustering
    from relclust.results.subset import Subset

SUMMARY = {
    **{"name": "VARCHAR", "radius": "DOUBLE", "lower_bound": "DOUBLE", "exact": "BOOLEAN"},
    **{"confidence": "DOUBLE", "count": "HUGEINT", "method": "VARCHAR", "k": "BIGINT"},
    **{"z": "HUGEINT", "centers_used": "BIGINT", "outliers_used": "HUGEINT"},
    **{"results_removed": "HUGEINT", "trials": "BIGINT", "success_probability": "DOUBLE"},
    **{"features": "VARCHAR[]", "scale": "DOUBLE[]", "warnings": "VARCHAR[]"},
}
_LAST = {"objective": "VARCHAR", "cost": "DOUBLE", "cost_error": "DOUBLE", "traits": "VARCHAR[]"}
_LAST |= {"unused": "JSON"}
_LISTED = SUMMARY | {"query": "VARCHAR"} | _LAST  # columns can be taken by position, and stay put
SUMMARY |= _LAST
MODELS = "relclust.main.relclust_models"
_FILES = "relclust.main.relclust_files"  # what `relclust_save` would write of each
BASELINE = "baseline"  # in place of a model's method
_RESERVED = ("main", "information_schema", "pg_catalog")
_writing = threading.Lock()  # DuckDB aborts the later of two transactions that write one model


def attach(session: Session) -> None:
    found = session.rows(
        "SELECT path FROM duckdb_databases() WHERE lower(database_name) = 'relclust'"
    )
    if not found:
        session.run("ATTACH ':memory:' AS relclust (READ_WRITE)")
        columns = ", ".join(f"{quote(name)} {kind}" for name, kind in _LISTED.items())
        session.run(f"CREATE TABLE {MODELS} ({columns})")
        session.run(f"CREATE TABLE {_FILES} (name VARCHAR, content VARCHAR)")
    elif not session.binds(f"FROM {MODELS}"):
        raise RelclustError(
            "This connection has a database called relclust, which is where models are kept. "
            "Attach yours under another name: ATTACH 'relclust.duckdb' AS data."
        )


def check_name(name: object) -> str:
    if not isinstance(name, str) or not name or "\0" in name or fold_case(name) in _RESERVED:
        raise RelclustError(f"{name!r} cannot name a model. Give other text, such as 'm'.")
    return name


def keep(
    busy: connections.Busy,
    name: str,
    result: Clustering,
    more: dict[str, pa.Table],
    caught: list[warnings.WarningMessage],
) -> str:
    """Store a model with `more` tables, and give its summary row as JSON."""
    from relclust.results.summary import headline

    summary = {"name": name, **headline(result), "features": result.features}
    summary["scale"] = list(result.scale.values())
    summary["warnings"] = [str(w.message) for w in caught if w.category is RelclustWarning]
    with connections.writing_beside_busy(busy) as session:
        store(session, name, result, summary, more)
    return json.dumps({key: str(v) if type(v) is int else v for key, v in summary.items()})


def store(
    session: Session,
    name: str,
    result: Clustering,
    summary: dict[str, Any],
    more: dict[str, pa.Table],
) -> None:
    """Replace a model, whole or not at all."""
    from relclust.engine.objectives import OBJECTIVES
    from relclust.results import storage

    schema, model, query = f"relclust.{quote(name)}", result.model, result.origin.query
    categories = {feature.name: feature.type for feature in model.features if feature.category}
    are_results = OBJECTIVES[result.objective].centers_are_results
    tables = {
        "centers": (result.centers, model.outputs if are_results else categories),
        "outliers": (result.outliers, model.outputs),
    }
    tables |= {"sizes": (result.sizes, {}), "examples": (result.examples, model.outputs)}
    tables |= {
        f"removed_{a}": (rows, result.origin.columns[a]) for a, rows in result.removed.items()
    }
    tables |= {title: (table, {}) for title, table in more.items()}
    assignments, content = None, None
    # A model that was loaded can predict without the tables that it was fitted on.
    if result._options or session.binds(result.assignment_sql()):
        assignments = pinned(result.assignment_sql(), session)
    with suppress(RelclustError):
        content = storage.dumps(result)
    prediction = model.prediction_sql("query_table(_rc_table)", result._reach)
    row = ", ".join(
        f"{_value(summary[column])}::{kind} AS {quote(column)}" for column, kind in SUMMARY.items()
    )
    with _transaction(session):
        _remove(session, name)
        session.run(f"CREATE SCHEMA {schema}")
        if assignments:
            session.run(f"CREATE VIEW {schema}.assignments AS {assignments}")
        for title, (table, types) in tables.items():
            if table is not None:
                _create(session, f"{schema}.{quote(title)}", table, types)
        _keep_file(session, name, content)
        session.run(f"CREATE MACRO {schema}.predict(_rc_table) AS TABLE {prediction}")
        session.run(f"CREATE TABLE {schema}.summary AS SELECT {row}")
        session.run(f"INSERT INTO {MODELS} BY NAME SELECT {row}, {literal(query)} AS query")


def store_subset(session: Session, name: str, chosen: Subset, query: str) -> None:
    """Keep its tables, and what it left uncovered. It is listed and dropped as a model is."""
    schema, described = f"relclust.{quote(name)}", chosen._excerpt.schema.tables
    uncovered = quote(free_name("uncovered", described))
    with _transaction(session):
        _remove(session, name)
        session.run(f"CREATE SCHEMA {schema}")
        for title, table in chosen.tables.items():
            _create(session, f"{schema}.{quote(title)}", table, described[title].columns)
        _create(session, f"{schema}.{uncovered}", chosen.uncovered, {})
        row = ", ".join(map(_value, (name, "subset", chosen.count, query)))
        session.run(f"INSERT INTO {MODELS} (name, method, count, query) VALUES ({row})")


def store_baseline(
    session: Session, name: str, baseline: Baseline, tables: dict[str, pa.Table]
) -> None:
    """Keep it with what was found in learning it. It is listed and dropped as a model is."""
    content = baseline._dumps()
    with _transaction(session):
        _remove(session, name)
        session.run(f"CREATE SCHEMA relclust.{quote(name)}")
        for title, table in tables.items():
            _create(session, f"relclust.{quote(name)}.{title}", table, {})
        _keep_file(session, name, content)
        session.run(f"INSERT INTO {MODELS} (name, method) VALUES ({literal(name)}, '{BASELINE}')")


def names(session: Session) -> list[str]:
    return [name for (name,) in session.rows(f"SELECT name FROM {MODELS} ORDER BY name ASC")]


def unknown(session: Session, name: object) -> RelclustError:
    known = ", ".join(names(session)) or "none"
    return RelclustError(f"There is no model {name!r}. The models are: {known}.")


def check_predicts(session: Session, name: object) -> None:
    methods = dict(session.rows(f"SELECT name, method FROM {MODELS}"))
    if (found := find_name(name, methods)) is None:
        raise unknown(session, name)
    if methods[found] in (BASELINE, "subset"):
        raise RelclustError(f"{found!r} is a {methods[found]}, which cannot predict.")


def file_of(session: Session, name: str) -> str:
    """The text of a model's or a baseline's file."""
    if (found := find_name(name, names(session))) is None:
        raise unknown(session, name)
    kept = session.rows(f"SELECT content FROM {_FILES} WHERE name = {literal(found)}")
    if not kept:
        raise RelclustError(
            f"{found!r} cannot be saved: it is a subset, or has a column that no file can hold."
        )
    return str(kept[0][0])


def drop(session: Session, name: str) -> None:
    with _transaction(session):
        if not _remove(session, name):
            raise unknown(session, name)


def _keep_file(session: Session, name: str, content: str | None) -> None:
    if content is not None:
        row = pa.Table.from_arrays(
            [text_column([name]), text_column([content])], ["name", "content"]
        )
        with session.borrowed(row) as rows:
            session.run(f"INSERT INTO {_FILES} FROM {rows}")


def _remove(session: Session, name: str) -> bool:
    found = find_name(name, names(session))
    if found is not None:
        session.run(f"DROP SCHEMA IF EXISTS relclust.{quote(found)} CASCADE")
        for table in MODELS, _FILES:
            session.run(f"DELETE FROM {table} WHERE name = {literal(found)}")
    return found is not None


@contextmanager
def _transaction(session: Session) -> Iterator[None]:
    """Cursors take turns, so of two fits of one name the later replaces the earlier."""
    with _writing:
        session.run("BEGIN")
        try:
            yield
            session.run("COMMIT")
        except BaseException:
            with suppress(StatementError):
                session.run("ROLLBACK")
            raise


def _create(session: Session, path: str, table: pa.Table, types: Mapping[str, str]) -> None:
    with typed_rows(session, table, types) as select:
        session.run(f"CREATE TABLE {path} AS {select}")


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return literal(json.dumps(value, separators=(",", ":")))
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, int) and value >= 2**127:
        return "NULL"
    return (
        "NULL"
        if value is None
        else double(value)
        if isinstance(value, float)
        else literal(str(value))
    )
