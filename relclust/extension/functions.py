"""`register`: relclust as SQL functions.

Each is a temporary macro around one Python function, which works on a cursor of its own because
the calling connection is busy. The macro passes along what a cursor cannot see: the caller's
settings and the names of its temporary objects. New cursors get the same macros, and the in-memory
database `relclust` has them for every other connection. Nothing is stored in the user's database.
"""

from __future__ import annotations

import json
import threading
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import duckdb

from relclust.api import one_shot
from relclust.base import forks
from relclust.base.errors import RelclustError, RelclustWarning, StatementError
from relclust.base.interrupts import heeding_ctrl_c
from relclust.base.quoting import literal, quote
from relclust.extension import files, models, samples, schemas, suspects
from relclust.options.audit import FINDINGS, PROBLEMS, AuditOptions
from relclust.options.declaring import declared, shared_out
from relclust.options.fit import FitOptions
from relclust.options.join import JoinOptions
from relclust.options.segments import segment_options
from relclust.options.suspects import SuspectOptions
from relclust.sources import connections
from relclust.sources.duck import cursors, settings
from relclust.sources.duck.session import Session

# Arguments can be given by position, so these keep their places. Other options come after them.
_FIT_FIRST = (
    *("k", "z", "outliers_from", "method", "seed", "time_limit", "gap", "eps", "trials"),
    *("features", "nulls", "max_bag_rows", "scale", "max_memory", "described"),
    *("objective", "categories", "weights", "normalize", "labelled", "profiled"),
)
_PER_ROW = ("labelled", "profiled")  # each names tables whose rows the model is to keep
_SUSPECTS_FIRST = (
    *("of", "n", "threshold", "features", "categories", "weights", "normalize", "scale", "nulls"),
    *("max_bag_rows", "max_memory"),
)
_COUNT_FIRST = ("box", "features", "nulls", "max_bag_rows")
_CONTEXT = f"""
    '_temporary', (SELECT list(table_name) FROM information_schema.tables
        WHERE table_catalog = 'temp'),
    '_routines', (SELECT list(_rc_name) FROM (
        SELECT function_name AS _rc_name FROM duckdb_functions() WHERE database_name = 'temp'
        UNION SELECT type_name FROM duckdb_types() WHERE database_name = 'temp' AND NOT internal)),
    '_variables', (SELECT list([v.name, v.value, v.type]) FROM duckdb_variables() v),
    '_settings', (SELECT list([s.name, s.value]) FROM ({settings.SETTINGS_SQL}) s)"""
_registered: list[_Functions] = []  # DuckDB does not keep a function or its connection alive
_registering = threading.Lock()


def register(con: duckdb.DuckDBPyConnection) -> None:
    """Add relclust_fit and the other SQL functions to a connection and its cursors.

    See docs/sql.md.
    """
    if not isinstance(con, duckdb.DuckDBPyConnection):
        raise RelclustError(f"register takes a DuckDB connection, not {type(con).__name__}.")
    user = Session(con, is_users=True)
    with _registering:
        user.run("SELECT 1")
        inherited = cursors.preparer(con)
        known = (found for found in _registered if found.add_macros == inherited)
        functions = next(known, None) or _Functions(con)
        with functions.session() as session:
            models.attach(session)
        if functions not in _registered:
            _registered.append(functions)
        if not user.value(
            f"SELECT count(*) FROM duckdb_functions() WHERE function_name = '{functions.name}'"
        ):
            # A rollback undoes the function, but DuckDB's Python side keeps its name taken.
            functions.name = _fresh_name()
            with user.running("-- create_function"):
                text: Any = "VARCHAR"
                con.create_function(
                    functions.name, functions.callback, [text, text], text, side_effects=True
                )
        cursors.prepare_cursors(con, functions.add_macros)
        with functions.session() as session:
            for macro in _macros(functions.name):
                with suppress(StatementError):  # the caller has not committed the function yet
                    session.run(f"CREATE OR REPLACE MACRO relclust.main.{macro}")
    for macro in _macros(functions.name):
        user.run(f"CREATE OR REPLACE TEMP MACRO {macro}")


def _fresh_name() -> str:
    return f"_relclust_{uuid.uuid4().hex[:12]}"


def _in_sql(*kinds: Any) -> list[str]:
    return [name for name, option in declared(*kinds).items() if option.in_sql]


def _macros(function: str) -> list[str]:
    def head(required: tuple[str, ...], named: tuple[str, ...]) -> str:
        return ", ".join([*required, *(f'"{name}" := NULL' for name in named)])

    def call(verb: str, required: tuple[str, ...], named: tuple[str, ...]) -> str:
        """The materialized CTE makes it run once."""
        pairs = "".join(
            f"'{name.removeprefix('relclust_')}', \"{name}\", " for name in (*required, *named)
        )
        return (
            f"WITH _rc_context AS (SELECT json_object({_CONTEXT}) AS _rc_json), _rc_once AS "
            "MATERIALIZED "
            f"(SELECT {function}('{verb}', json_array(json_object({pairs[:-2]}), "
            "_rc_json)::VARCHAR) "
            "AS _rc_answer FROM _rc_context)"
        )

    def rows(columns: Mapping[str, Any]) -> str:
        """The answer, a JSON list, as a table of these columns."""
        structure = literal(json.dumps([columns]))
        return f"SELECT unnest(from_json(_rc_answer, {structure}), max_depth := 2) FROM _rc_once"

    counting = [name for name in _in_sql(JoinOptions) if declared(JoinOptions)[name].counts]
    counting = list(dict.fromkeys([*_COUNT_FIRST, *counting]))
    fitting = tuple(dict.fromkeys([*_FIT_FIRST, *_in_sql(FitOptions, JoinOptions)]))
    fit = ("relclust_name", "relclust_query"), fitting
    count = ("relclust_query",), tuple(counting)
    sample = ("relclust_query",), ("n", "seed", *counting)
    judging = [*_SUSPECTS_FIRST, *_in_sql(SuspectOptions, JoinOptions), *suspects.KEEPING]
    judge = ("relclust_query",), tuple(dict.fromkeys(judging))
    audit = (), (*_in_sql(AuditOptions), *suspects.KEEPING)
    file = ("relclust_name", "relclust_path"), ()
    joins, query = ((), ("joins",)), (("relclust_table",), ("joins",))
    segmenting = ("query", "joins", *(option.name for option in segment_options() if option.in_sql))
    segment = ("relclust_name", "relclust_table"), tuple(dict.fromkeys(("k", "z", *segmenting)))
    subset = ("relclust_query",), ("n", "stored_as", "joins", *_in_sql(JoinOptions))
    summary = f"SELECT unnest(from_json(_rc_answer, {literal(json.dumps(models.SUMMARY))}))"
    row = "(SELECT _rc_row FROM (SELECT * FROM query(relclust_query)) _rc_row LIMIT 0)"
    return [
        f"relclust_fit({head(*fit)}) AS TABLE {call('fit', *fit)} {summary} FROM _rc_once",
        f"relclust_segment({head(*segment)}) AS TABLE {call('segment', *segment)} {summary} "
        "FROM _rc_once",
        f"relclust_count({head(*count)}) AS ({call('count', *count)} SELECT _rc_answer::HUGEINT "
        "FROM _rc_once)",
        f"relclust_sample({head(*sample)}) AS TABLE {call('sample', *sample)} "
        + samples.typed_rows_sql("_rc_once", row),
        f"relclust_subset({head(*subset)}) AS TABLE {call('subset', *subset)} "
        + samples.typed_rows_sql("_rc_once", row),
        f"relclust_suspects({head(*judge)}) AS TABLE {call('suspects', *judge)} "
        + rows(suspects.COLUMNS),
        f"relclust_audit({head(*audit)}) AS TABLE {call('audit', *audit)} {rows(FINDINGS)}",
        f"relclust_problems({head(*audit)}) AS TABLE {call('problems', *audit)} {rows(PROBLEMS)}",
        f"relclust_save({head(*file)}) AS TABLE {call('save', *file)} "
        "SELECT _rc_answer AS saved FROM _rc_once",
        f"relclust_load({head(*file)}) AS TABLE {call('load', *file)} {summary} FROM _rc_once",
        f"relclust_schema({head(*joins)}) AS TABLE {call('schema', *joins)} {rows(schemas.JOINS)}",
        f"relclust_keys() AS TABLE {call('keys', (), ())} {rows(schemas.KEYS)}",
        f"relclust_query({head(*query)}) AS ({call('query', *query)} FROM _rc_once)",
        f"relclust_predict(relclust_name, relclust_table) AS TABLE FROM query({function}("
        "'predict', json_array(relclust_name, relclust_table)::VARCHAR))",
        f"relclust_models() AS TABLE FROM {models.MODELS} ORDER BY name",
        f"relclust_drop(relclust_name) AS TABLE {call('drop', ('relclust_name',), ())} "
        "SELECT _rc_answer AS dropped FROM _rc_once",
    ]


class _Functions:
    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self.con, self.name = con, _fresh_name()
        self._cursor = cursors.plain_cursor(con)
        self.callback = self.call  # other connections can reach it after `con` has let it go
        forks.in_child(self, forks.never_free)

    def session(self) -> Session:
        return Session(self._cursor.cursor())

    def add_macros(self, cursor: duckdb.DuckDBPyConnection) -> None:
        with suppress(duckdb.Error):  # the registration was rolled back, or is not committed
            for macro in _macros(self.name):
                cursor.execute(f"CREATE TEMP MACRO {macro}")

    def call(self, verb: str, text: str) -> str:
        if verb == "predict":
            return self._prediction_sql(*json.loads(text))
        given, context = json.loads(text)
        options = {name: value for name, value in given.items() if value is not None}
        busy = connections.Busy(
            self._cursor,
            tuple(context["_temporary"] or ()),
            tuple(context["_routines"] or ()),
            dict(context["_settings"]),
            context["_variables"] or [],
        )
        verbs: dict[str, Callable[..., str]] = {
            "fit": self._fit,
            "count": self._count,
            "sample": self._sample,
            "suspects": suspects.ranking_as_json,
            "audit": suspects.findings_as_json,
            "problems": suspects.problems_as_json,
            "save": files.save,
            "load": files.load,
            "drop": self._drop,
            "schema": schemas.joins_as_json,
            "keys": schemas.keys_as_json,
            "query": schemas.query_of,
            "segment": schemas.segment_as_json,
            "subset": schemas.subset_as_text,
        }
        try:
            with heeding_ctrl_c():
                return verbs[verb](busy, **options)
        except RelclustError as error:  # DuckDB would append the whole traceback to the message
            raise RelclustError(str(error)).with_traceback(None) from None

    def _fit(
        self, busy: connections.Busy, name: Any = None, query: Any = None, **options: Any
    ) -> str:
        from relclust.api.join import Join

        models.check_name(name)
        if "k" not in options:
            raise RelclustError("relclust_fit needs the number of centers, for example k := 5.")
        describe = options.pop("described", False)
        labelled, profiled = (_aliases(options.pop(name, [])) for name in _PER_ROW)
        options, fitting = shared_out(options, JoinOptions, FitOptions)
        FitOptions(**fitting)
        with (
            warnings.catch_warnings(
                record=True, action="always", category=RelclustWarning
            ) as caught,
            Join(busy, query, **options) as join,
        ):
            result = join.cluster(**fitting)
            more = {f"labels_{alias}": result.label(alias) for alias in labelled}
            more |= {f"profiles_{alias}": join.profiles(alias) for alias in profiled}
            if describe:
                more |= {
                    "clusters": result.describe().clusters,
                    "reasons": result.describe().outliers,
                }
            return models.keep(busy, name, result, more, caught or [])

    def _count(self, busy: connections.Busy, query: Any = None, **options: Any) -> str:
        return str(one_shot.count(_reading(busy, query, options), **options))

    def _sample(self, busy: connections.Busy, query: Any = None, **options: Any) -> str:
        rows = one_shot.sample(_reading(busy, query, options), **options)
        with connections.beside_busy(busy, query) as session:
            return samples.rows_as_text(session, rows, query)

    def _prediction_sql(self, name: Any, table: Any) -> str:
        """It runs while the caller's statement is bound, so that it can name a missing model."""
        with self.session() as session:
            try:
                models.check_predicts(session, name)
            except RelclustError as error:
                raise RelclustError(str(error)).with_traceback(None) from None
        return f"FROM relclust.{quote(name)}.predict({literal(str(table))})"

    def _drop(self, busy: connections.Busy, name: Any = None) -> str:
        with self.session() as session:
            models.drop(session, models.check_name(name))
        return name


def _reading(busy: connections.Busy, query: Any, options: dict[str, Any]) -> JoinOptions:
    """Takes its own arguments out of `options`."""
    own = {name: options.pop(name) for name in declared(JoinOptions) if name in options}
    return JoinOptions(busy, query, **own)


def _aliases(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
