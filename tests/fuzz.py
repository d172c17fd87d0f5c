"""Random schemas in random SQL spellings, against plain DuckDB.

python -m tests.fuzz --cases 20000
"""

import argparse
import itertools
import multiprocessing
import random
import re
import warnings
from concurrent.futures import ProcessPoolExecutor

import duckdb
import numpy as np
import pytest

import relclust
from relclust.errors import EmptyJoinError
from tests import plain

KEYS = {
    "INTEGER": "{}",
    "BIGINT": "{}",
    "DOUBLE": "{}",
    "DECIMAL(9, 2)": "{}",
    "HUGEINT": "{}",
    "VARCHAR": "'k' || {}",
    "VARCHAR COLLATE NOCASE": "if(random() < 0.5, 'k', 'K') || {}",
    "DATE": "DATE '2020-01-01' + {}",
    "TIMESTAMP": "DATE '2020-01-01' + {}",
    "UUID": "'00000000-0000-0000-0000-00000000000' || {}",
    "UBIGINT": "9007199254740992 + {}",
}
FAMILIES = [
    ["INTEGER"],
    ["INTEGER", "BIGINT"],
    ["INTEGER", "DOUBLE", "DECIMAL(9, 2)", "HUGEINT"],
    ["VARCHAR"],
    ["VARCHAR", "VARCHAR COLLATE NOCASE"],
    ["DATE", "TIMESTAMP"],
    ["UUID"],
    ["UBIGINT"],
]
ALIASES = ["a", "B", '"c d"', '"é""x"', "e1"]


def make_tables(con, rng):
    con.execute(f"SELECT setseed({rng.random()}); CREATE SCHEMA IF NOT EXISTS other")
    family = rng.choice(FAMILIES)
    for t in range(3):
        kinds = [rng.choice(family) for _ in range(3)]
        declared = ", ".join(f"k{c} {kind}" for c, kind in enumerate(kinds))
        number = rng.choice(["DOUBLE", "INTEGER", "DECIMAL(9, 2)", "FLOAT"])
        rows = []
        for _ in range(rng.randint(1, 9)):
            keys = [KEYS[kind].format(int(3 * rng.random() ** 2)) for kind in kinds]
            values = [
                *keys,
                str(round(rng.gauss(0, 4), rng.choice([0, 2]))),
                f"'s{rng.randint(0, 2)}'",
            ]
            rows += [
                f"({', '.join('NULL' if rng.random() < 0.06 else v for v in values)})"
            ] * rng.choice([1, 1, 2])
        con.execute(f"CREATE OR REPLACE TABLE t{t} ({declared}, x {number}, s VARCHAR)")
        con.execute("; ".join(f"INSERT INTO t{t} VALUES {row}" for row in rows))
        con.execute(
            f"CREATE OR REPLACE VIEW other.v{t} AS FROM main.t{t} WHERE x IS DISTINCT FROM 1"
        )
    return family


def make_query(rng, family):
    """A query whose features are f0, f1, ..., and the aliases of its relations."""
    aliases = ALIASES[: rng.choice([1, 2, 2, 3, 3, 4, 4, 5])]
    where, tables, commas = [], "", rng.random() < 0.3

    def equality(a, b):
        left, right = (f"{alias}.k{rng.randrange(3)}" for alias in rng.sample([a, b], 2))
        left += " + 1 - 1" * (family[0] == "INTEGER" and rng.random() < 0.1)
        if rng.random() < 0.05:
            left, right = (f"({side}, {side.split('.')[0]}.s)" for side in (left, right))
        return f"{left} {rng.choice(['='] * 8 + ['==', 'IS NOT DISTINCT FROM'])} {right}"

    for i, alias in enumerate(aliases):
        t = rng.randrange(3)
        relation = rng.choice(
            [f"t{t}"] * 4
            + [
                f"main.T{t}",
                f"other.v{t}",
                "cte",
                f"(SELECT DISTINCT * FROM t{t} WHERE k0 IS NULL OR true)"
                if len(family) < 2
                else f"(FROM t{t})",
                f"(FROM t{t} UNION ALL FROM t{t} WHERE x > 2)",
            ]
        )
        relation += rng.choice([" ", " AS "]) + alias
        on = [
            equality(alias, rng.choice(aliases[:i]))
            for _ in range(rng.choice([1, 1, 1, 2]) if i else 0)
        ]
        style = rng.random()
        if not i:
            tables = relation
        elif commas:
            tables, where = f"{tables}, {relation}", where + on
        elif style < 0.15 and i == 1:
            tables += f" JOIN {relation} USING ({rng.choice(['k0', 'K1', 'k0, k2'])})"
        elif style < 0.18 and i == 1:
            tables += f" NATURAL JOIN {relation}"
        elif style < 0.25:
            tables += f" CROSS JOIN {relation}"
        elif style < 0.4:
            on += [f"{alias}.x > -1"] * (rng.random() < 0.3)
            tables += f" LEFT {rng.choice(['', 'OUTER '])}JOIN {relation} ON {' AND '.join(on)}"
        else:
            tables += f" {rng.choice(['JOIN', 'inner join'])} {relation} ON ({' AND '.join(on)})"
    for _ in range(rng.choice([0, 0, 1, 2])):
        a, b = rng.choice(aliases), rng.choice(aliases)
        where.append(
            rng.choice(
                [
                    *(
                        f"{a}.x BETWEEN -5 AND 6",
                        f"{a}.s <> 's0'",
                        f"{a}.x <= {b}.x + 2",
                        equality(a, b),
                    ),
                    *(f"({a}.x > 0 OR {b}.s = 's1')", f"{a}.x > (SELECT min(x) FROM t0)"),
                    *(
                        f"{a}.s IN (SELECT s FROM t1)",
                        f"NOT {a}.x = {b}.x + 1",
                        f"{a}.s IS NULL = false",
                    ),
                    f"COLUMNS({a}.* EXCLUDE (k0, k1, k2)) IS NOT NULL",
                    f"CASE WHEN {a}.x > 0 AND {a}.x < 2 THEN false ELSE true END",
                ]
            )
        )
    forms = ["{a}.x"] * 5 + ["abs({a}.x) * 2", "coalesce({a}.x, 0)", "{a}.x - {b}.x", "{a}.x > 0"]
    select = [
        rng.choice(["{} AS f{i}", "{} f{i}", "f{i}: {}"]).format(
            rng.choice(forms).format(a=a, b=rng.choice(aliases)).join("()"), i=i
        )
        for i, a in enumerate(aliases)
    ]
    select.append(
        rng.choice([f"{aliases[-1]}.s", "'text' AS label", "a.* EXCLUDE (k0, k1, k2, x)"])
    )
    clauses = [f"SELECT {', '.join(select)}", f"FROM {tables} /* , JOIN */"]
    clauses = clauses[:: rng.choice([1, 1, -1])] + [f"WHERE {' AND '.join(where)}"] * bool(where)
    prefix = "WITH cte AS (FROM t0 WHERE s IS DISTINCT FROM 's2') " * (" cte " in f" {tables}")
    return prefix + "\n".join(clauses) + rng.choice(["", " -- note", " ORDER BY 1"]), aliases


def check(con, seed):
    rng = random.Random(seed)
    query, aliases = make_query(rng, make_tables(con, rng))
    features = [f"f{i}" for i in range(len(aliases))]
    expected = plain.materialize(con, query, features)
    if not len(expected):
        with pytest.raises(EmptyJoinError):
            relclust.Join(con, query, features=features)
        return
    with relclust.Join(con, query, features=features, scale="standard") as join:
        assert join.count() == join.count({}) == len(expected), query
        result = join.cluster(rng.randint(1, 3), rng.randint(0, 2), method="greedy", seed=seed)
        radius = plain.radius_after(plain.distances(expected, result), result.outliers_used)
        assert result.radius == pytest.approx(radius, rel=1e-9, abs=1e-12), query
        assert set(plain.rows_of(result.centers, expected.column_names)) <= set(
            plain.rows_of(expected)
        ), query
        if seed % 3 == 0:
            result = join.cluster(2, 1, outliers_from="*", method="rcto", trials=4)
            kept = con.execute(
                f"SELECT count(*), max(center_distance) FROM ({result.assignment_sql()}) WHERE "
                "NOT is_outlier"
            ).fetchall()[0]
            assert kept == (len(expected) - result.results_removed, pytest.approx(result.radius)), (
                query
            )


def check_mutation(con, seed):
    """Damaged text gives the right count or a RelclustError."""
    rng = random.Random(seed)
    words = re.findall(r"\w+|\s+|.", make_query(rng, make_tables(con, rng))[0])
    extra = [
        *"(),;'\"*.$?[]:\\",
        " SELECT ",
        " JOIN ",
        " LIMIT 1 ",
        " NULL ",
        " OR ",
        " NOT ",
        " AS ",
        "--",
        " LEFT ",
        " 1 ",
        "#1",
    ]
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 2])] = rng.choice(
            [[], [rng.choice(words)], [rng.choice(extra)]]
        )
    query = "".join(words)
    try:
        with relclust.Join(con, query) as join:
            count, features = join.cluster(2, method="greedy").count, join.features
    except relclust.RelclustError:
        return
    rows = con.sql(query).project("*").to_arrow_table()
    present = [[v is not None and v == v for v in rows[name].to_pylist()] for name in features]
    assert count == np.all(present, axis=0).sum(), query


def run(seeds):
    failures = []
    with duckdb.connect(config={"threads": 1}) as con, warnings.catch_warnings(action="ignore"):
        for seed, function in itertools.product(seeds, (check, check_mutation)):
            try:
                function(con, seed)
            except (Exception, pytest.fail.Exception) as error:
                failures.append(f"{function.__name__}({seed}): {error!r:.700}")
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds, failed = range(arguments.first, arguments.first + arguments.cases), 0
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for failure in itertools.chain.from_iterable(
            pool.map(run, (seeds[i : i + 100] for i in range(0, len(seeds), 100)))
        ):
            failed += 1
            print(failure, flush=True)
    print(f"{len(seeds):,} cases and as many mutations, {failed} failures")
    raise SystemExit(bool(failed))
