"""What a release offers its users, read from the outside.

With a release first on the path, `python tests/released/record.py FOLDER` writes its surface and
its model files. The files in `files/` are from commit 6c5f00b, and are never written again.
The one large file is compressed with xz.
"""

import argparse
import inspect
import json
import runpy
import sys
import warnings
from pathlib import Path
from unittest import mock

import duckdb

import relclust

TABLES = """
    CREATE TABLE a AS SELECT i AS n, i % 10 AS id, 'm' || i % 7 AS maker, DATE '2024-01-01' + i::INT
        AS day, if(i = 7, 900, nullif(i % 13, 5))::DOUBLE AS x FROM range(60) t(i);
    CREATE TABLE b AS SELECT i % 10 AS id, i * 7 % 11 AS y, [i % 3, i % 4]::FLOAT[2] AS v
        FROM range(30) t(i);
    CREATE VIEW ab AS SELECT a.id, x, y FROM a JOIN b USING (id);
    CREATE TABLE wide AS SELECT i % 2 AS id, (i * i % 1009)::DOUBLE AS x FROM range(3000) t(i)"""
JOIN = "SELECT x, y, maker FROM a JOIN b USING (id)"
WIDE = "SELECT p.x, q.x AS y FROM wide p JOIN wide q USING (id)"
FITS = {
    "none": (JOIN, {}),
    "results": (JOIN, {"z": 3}),
    "share": (JOIN, {"z": 0.05, "method": "rcro"}),
    "many-results": (WIDE, {"z": 60, "gap": 0.5}),
    "estimated": (WIDE, {"z": 0.25, "gap": 0.5}),
    "rows": (JOIN, {"z": 1, "outliers_from": "a", "gap": 0}),
    "rows-of-several": (JOIN, {"z": 2, "outliers_from": "*", "method": "rcto"}),
    "rows-of-a-view": ("SELECT x, y FROM ab", {"z": 3, "outliers_from": "ab"}),
    "view-untouched": ("SELECT x, y FROM ab", {"z": 3}),
    "values": (JOIN, {"z": 1, "outliers_from": "a.maker"}),
    "filled": ("SELECT x, day, v FROM a JOIN b USING (id)", {"z": 3, "nulls": "mean"}),
}


def labels(con, result):
    """For each cluster, its kept results and its outliers, as the model's own SQL has them."""
    counts = "cluster_id, count_if(NOT is_outlier)::INT, count_if(is_outlier)::INT"
    sql = f"SELECT {counts} FROM ({result.assignment_sql()}) GROUP BY 1 ORDER BY 1"
    return [list(row) for row in con.execute(sql).fetchall()]


def surface():
    with duckdb.connect() as con, warnings.catch_warnings(action="ignore"):
        con.execute(TABLES)
        return {"python": _python(con), "flags": _flags(), "sql": _sql(con)}


def _python(con):
    result = relclust.cluster(con, JOIN, 2, 1, method="greedy")
    with relclust.Join(con, JOIN) as join:
        owners = {
            "relclust": relclust,
            "Join": join,
            "Clustering": result,
            "describe()": result.describe(),
            "cso()": relclust.cso([0.0, 1, 5], [], 1, 0, method="lp"),
        }
        return {
            f"{title}.{name}": _parameters(getattr(owner, name))
            for title, owner in owners.items()
            for name in dir(owner)
            if not name.startswith("_")
        }


def _parameters(member):
    is_ours = inspect.isfunction(member) or inspect.ismethod(member) or member is relclust.Join
    if not is_ours:
        return None
    found = inspect.signature(member).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def _flags():
    parsers = []

    def catch(parser, *arguments):
        parsers.append(parser)
        raise SystemExit

    with mock.patch.object(argparse.ArgumentParser, "parse_args", catch):
        try:
            runpy.run_module("relclust", run_name="__main__")
        except SystemExit:
            (commands,) = parsers[0]._subparsers._group_actions
    return {
        f"{command} {flag}": [action.nargs, action.required, sorted(action.choices or [])]
        for command, parser in commands.choices.items()
        for position, action in enumerate(
            parser._get_positional_actions() + parser._get_optional_actions()
        )
        for flag in action.option_strings or [f"#{position} {action.dest}"]
    }


def _sql(con):
    relclust.register(con)
    listed = "function_name, parameters FROM duckdb_functions() WHERE function_name ^@ 'relclust_'"
    found = dict(con.execute(f"SELECT {listed}").fetchall())
    fit = f"relclust_fit('m', $${JOIN}$$, k := 2, z := 1, outliers_from := 'a', described := true)"
    con.execute(f"FROM {fit}").fetchall()
    tables = ["summary", "centers", "outliers", "removed_a", "clusters", "reasons", "assignments"]
    for name in [fit, "relclust_models()", *(f"relclust.m.{table}" for table in tables)]:
        found[f"FROM {name}"] = [
            list(row[:2]) for row in con.execute(f"DESCRIBE FROM {name}").fetchall()
        ]
    return found


if __name__ == "__main__":
    folder, answers = Path(sys.argv[1]), {}
    with duckdb.connect() as con:
        con.execute(TABLES)
        for name, (query, options) in FITS.items():
            result = relclust.cluster(con, query, 2, **options)
            result.save(folder / f"{name}.json")
            answers[name] = {"printed": str(result), "labels": labels(con, result)}
    for name, content in ("surface", surface()), ("answers", answers):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
