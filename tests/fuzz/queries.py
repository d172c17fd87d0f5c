"""A random valid query in a random spelling. Its results depend on the rows, not on their order."""

import re
from dataclasses import dataclass

from tests.fuzz.wrapping import Names

ALIASES = {"a": "a", "B": "B", '"c d"': "c d", '"é""x"': 'é"x', "e1": "e1"}
_GROUPED = ", ".join(f"arg_min({name}, id) AS {name}" for name in ("k0", "k1", "k2", "y", "s", "l"))
CTE = "cte AS (FROM t0 WHERE s IS DISTINCT FROM 's2')"

# Each relation has the columns of the tables, with `id` equal only in identical rows.
RELATIONS = {
    "{table}": 8,
    "{upper}": 1,
    "{path}": 2,
    "{view}": 2,
    "cte": 1,
    "(SELECT DISTINCT * FROM {table})": 1,
    "(FROM {table} UNION ALL FROM {table} WHERE x > 2)": 1,
    "(FROM {table} ORDER BY x, id LIMIT 4)": 1,
    "(FROM {table} ORDER BY s DESC, id LIMIT 5 OFFSET 1)": 1,
    "(FROM {table} QUALIFY rank() OVER (PARTITION BY s ORDER BY id) <= 2)": 1,
    f"(SELECT min(id) AS id, sum(x::DOUBLE) AS x, {_GROUPED} FROM {{table}} GROUP BY id % 3)": 1,
    f"(SELECT min(id) AS id, avg(x * 0.1) AS x, {_GROUPED} FROM {{table}} t GROUP BY t.s)": 1,
}
# The same, for what stands behind a name and must be merged. p and q are tables, r is only tested.
_PAIR = "SELECT p.id * 100 + coalesce(q.id, 99) AS id, p.k0, q.k1, p.k2"
SELECTS = [
    "SELECT id + 0 AS id, k0, k1, k2, coalesce(x, 1) AS x, y, 's1' AS s, l FROM {p}",
    "SELECT p.* FROM {p} p {tested}",
    f"{_PAIR}, q.x, p.y, q.s, p.l FROM {{p}} p JOIN {{q}} q ON {{on}}",
    f"{_PAIR}, q.x, q.y, p.s, q.l FROM {{p}} p, {{q}} q WHERE {{on}} AND q.x > -3",
    f"{_PAIR}, coalesce(q.x, 2) AS x, p.y, q.s, p.l FROM {{p}} p LEFT JOIN {{q}} q ON {{on}}",
    f"{_PAIR}, p.x, q.y, q.s, p.l FROM {{p}} p JOIN {{q}} q USING (k1) {{tested}}",
]
SELECT_SHARE, WRAPPED_SHARE, TESTED_SHARE = 0.2, 0.35, 0.25
TESTS = {
    "{kind} JOIN {relation} r ON {on}": 6,
    "{kind} JOIN {relation} r ON {on} AND r.x > 0": 2,
    "{kind} JOIN {relation} r ON {on} AND {other}": 3,
    "{kind} JOIN {relation} r ON ({on} OR r.id = {a}.id + 1)": 1,
    "{kind} JOIN {relation} r ON r.id > {a}.id + 2": 1,
}
JOINS = {
    "{tables} JOIN {relation} ON ({on})": 8,
    "{tables} inner join {relation} ON {on}": 4,
    "{tables} LEFT JOIN {relation} ON {on}": 2,
    "{tables} LEFT OUTER JOIN {relation} ON {on} AND {alias}.x > -1": 1,
    "{tables} CROSS JOIN {relation}": 1,
}
FIRST_JOINS = {  # later on, the names of the columns are ambiguous
    "{tables} JOIN {relation} USING (K1)": 2,
    "{tables} JOIN {relation} USING (k0, k2)": 1,
    "{tables} NATURAL JOIN {relation}": 1,
}
FIRST_TESTS = {"{kind} JOIN {relation} r USING (k1)": 3, "NATURAL {kind} JOIN {relation} r": 1}
CONDITIONS = [
    "{a}.x BETWEEN -5 AND 6",
    "{a}.s <> 's0'",
    "{a}.s < 's2'",
    "{a}.x <= {b}.x + 2",
    "{equality}",
    "({a}.x > 0 OR {b}.s = 's1')",
    "{a}.x > (SELECT min(x) FROM t0)",
    "{a}.s IN (SELECT s FROM t1)",
    "NOT {a}.x = {b}.x + 1",
    "{a}.s IS NULL = false",
    "{a}.id / 2 <> 1",
    "COLUMNS({a}.* EXCLUDE (k0, k1, k2, y, l)) IS NOT NULL",
    "CASE WHEN {a}.x > 0 AND {a}.x < 2 THEN false ELSE true END",
]
CONDITIONS_ON_A_CONNECTION = ["half({a}.id) <> 1", "{a}.x < getvariable('top')"]
FEATURES = {
    "{a}.x": 10,
    "{a}.y": 8,
    "abs({a}.x) * 2": 1,
    "coalesce({a}.x, 0)": 1,
    "{a}.x - {b}.x": 1,
    "{a}.x > 0": 1,
    "{a}.s = 's1'": 1,
    "{a}.id / 2": 1,
    "hour(to_timestamp({a}.id * 20000))": 1,
}
LABELS = ["{a}.s", "{a}.l", "{a}.l", "'text' AS label", "{a}.* EXCLUDE (id, k0, k1, k2, x, y)"]
# Only the columns that a query reads are watched. With this label, it reads all that are compared.
ROW_LABEL, ROW_LABEL_SHARE = "concat({a}.id, {a}.x > 0, {a}.s) AS row{i}", 0.4


@dataclass(frozen=True)
class Relation:
    alias: str  # as it stands in SQL
    sql: str

    @property
    def name(self):
        return ALIASES[self.alias]


@dataclass(frozen=True)
class Query:
    template: str  # with <select> in place of the select list
    prefix: str
    select: list[str]
    features: list[str]
    relations: list[Relation]
    wrapped: str | None  # the same query behind views, CTEs and subqueries
    has_row_labels: bool

    def text(self, more=()):
        """The query. With more columns, it is not wrapped."""
        if self.wrapped and not more:
            return self.prefix + self.wrapped
        return self.prefix + self.template.replace("<select>", ", ".join([*self.select, *more]))


def make_query(rng, database):
    is_small = all(len(table.rows) < 20 for table in database.tables)
    aliases = list(ALIASES)[: rng.choice([1, 2, 2, 2, 3, 3, 4, 5] if is_small else [1, 2, 2, 3])]
    names, whole_keys = Names(rng, database), _has_whole_keys(database)
    relations = [Relation(alias, _relation(rng, names)) for alias in aliases]
    tables, where = _from_clause(rng, relations, whole_keys)
    while not where and rng.random() < TESTED_SHARE:  # after a comma, ON sees one table
        tables += " " + _test(rng, aliases, _relation(rng, names), whole_keys)
    conditions = CONDITIONS + ([] if database.is_path else CONDITIONS_ON_A_CONNECTION)
    for _ in range(rng.choice([0, 0, 1, 2])):
        a, b = rng.choices(aliases, k=2)
        equality = _equality(rng, a, b, whole_keys)
        where.append(rng.choice(conditions).format(a=a, b=b, equality=equality))
    owners = [alias for alias in aliases if rng.random() < 0.85] + [rng.choice(aliases)]
    features = [f"f{i}" for i in range(len(owners))]
    select = [
        rng.choice(["({}) AS {name}", "({}) {name}", "{name}: ({})"]).format(
            _pick(rng, FEATURES).format(a=alias, b=rng.choice(aliases)), name=name
        )
        for name, alias in zip(features, owners, strict=True)
    ]
    select.append(rng.choice(LABELS).format(a=rng.choice(aliases)))
    if has_row_labels := rng.random() < ROW_LABEL_SHARE:
        select += [ROW_LABEL.format(a=alias, i=i) for i, alias in enumerate(aliases)]
    clauses = ["SELECT <select>", f"FROM {tables} /* , JOIN */"][:: rng.choice([1, 1, -1])]
    clauses += [f"WHERE {' AND '.join(where)}"] * bool(where)
    template = "\n".join(clauses) + rng.choice(["", " -- note", " ORDER BY 1"])
    wrapped = None
    # A view of one subquery that is read whole is itself the table, and hides that alias.
    has_names_inside = len(relations) > 1 or re.fullmatch(r"t\d", relations[0].sql)
    if rng.random() < WRAPPED_SHARE and has_names_inside:
        wrapped = f"FROM {names.behind(template.replace('<select>', ', '.join(select)), 'f0')}"
    return Query(template, names.with_clause, select, features, relations, wrapped, has_row_labels)


def _pick(rng, weights):
    return rng.choices(list(weights), list(weights.values()))[0]


def _has_whole_keys(database):
    return database.tables[0].types["k0"] == "INTEGER"


def _relation(rng, names):
    database = names.database
    name, other, tested = (table.name for table in rng.choices(database.tables, k=3))
    if rng.random() < SELECT_SHARE:
        whole_keys = _has_whole_keys(database)
        select = rng.choice(SELECTS).format(
            p=name,
            q=other,
            on=_equality(rng, "p", "q", whole_keys),
            tested=_test(rng, ["p"], tested, whole_keys, {}),
        )
        return names.behind(select, "id")
    sql = _pick(rng, RELATIONS).format(
        table=name, upper=name.upper(), path=database.paths[name], view=database.views[name]
    )
    if sql == "cte" and CTE not in names.ctes:
        names.ctes.append(CTE)
    return sql


def _test(rng, aliases, relation, whole_keys, on_one_table=FIRST_TESTS):
    """A SEMI or ANTI join on the tables with these aliases."""
    a, b = rng.choices(aliases, k=2)
    return _pick(rng, TESTS | on_one_table if len(aliases) == 1 else TESTS).format(
        kind=rng.choice(["SEMI", "ANTI"]),
        relation=relation,
        a=a,
        on=_equality(rng, a, "r", whole_keys),
        other=_equality(rng, b, "r", whole_keys),
    )


def _from_clause(rng, relations, whole_keys):
    """Its text, and the conditions that it leaves to WHERE."""
    named = [f"{r.sql}{rng.choice([' ', ' AS '])}{r.alias}" for r in relations]
    tables, where, with_commas = named[0], [], rng.random() < 0.25
    for i, relation in enumerate(relations[1:], 1):
        on = [
            _equality(rng, relation.alias, rng.choice(relations[:i]).alias, whole_keys)
            for _ in range(rng.choice([1, 1, 1, 2]))
        ]
        if with_commas:
            tables, where = f"{tables}, {named[i]}", where + on
        else:
            tables = _pick(rng, JOINS | FIRST_JOINS if i == 1 else JOINS).format(
                tables=tables, relation=named[i], alias=relation.alias, on=" AND ".join(on)
            )
    return tables, where


def _equality(rng, a, b, whole_keys):
    a, b = rng.sample([a, b], 2)
    left, right = f"{a}.k{rng.randrange(3)}", f"{b}.k{rng.randrange(3)}"
    left += " + 1 - 1" * (whole_keys and rng.random() < 0.1)
    style = rng.random()
    if style < 0.05:
        left, right = f"({left}, {a}.s)", f"({right}, {b}.s)"
    elif style < 0.1:
        left, right = f"{a}.s", f"{b}.s"
    return f"{left} {rng.choice(['='] * 8 + ['==', 'IS NOT DISTINCT FROM'])} {right}"
