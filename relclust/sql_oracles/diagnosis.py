"""Say why a join is empty, and notice numbers that hide in text columns."""

from __future__ import annotations

from relclust.base.quoting import literal
from relclust.sources.text.patterns import NUMBER_LIKE
from relclust.space.features import Feature
from relclust.sql_oracles import yannakakis
from relclust.sql_oracles.conditions import conditions
from relclust.sql_oracles.tree import Tree, link

_PROBED = 1000


def why_empty(tree: Tree, features: tuple[Feature, ...]) -> str:
    return f"The join is empty: {_table(tree) or _edge(tree) or _missing(tree, features)}"


def text_numbers(tree: Tree) -> list[str]:
    """The text output columns whose values mostly look like numbers."""
    found = []
    for output in tree.staging.query.outputs:
        if output.type != "VARCHAR" or output.is_key:
            continue
        node, column = tree.place(output.name)
        share = tree.staging.session.value(
            f"SELECT avg(regexp_full_match(trim(v), {literal(NUMBER_LIKE)})::INT) FROM (SELECT "
            f"{column} AS v FROM {tree.nodes[node].bag} WHERE v NOT IN ('', 'NA') LIMIT {_PROBED})"
        )
        found += [output.name] if (share or 0) > 0.5 else []
    return found


def _table(tree: Tree) -> str | None:
    staging = tree.staging
    relations = staging.query.relations

    def has_rows(sql: str) -> bool:
        return staging.session.value(f"SELECT EXISTS ({sql})")

    for r, table in staging.tables.items():
        if r in staging.query.lookups or has_rows(f"FROM {table}"):
            continue
        name = relations[r].alias
        if not has_rows(f"FROM {staging.readers[r].sql}"):
            return f"{name} has no rows."
        if not has_rows(staging.select(r, "1", [])):
            tests = [f"the {side.kind} JOIN on {side.on.sql}" for side in staging.tests(r)]
            filters = " AND ".join(staging.filters(r) + tests)
            return f"no row of {name} passes {filters}. Check that filter."
        others = staging.query.aliases(frozenset(staging.reduced_by[r]))
        return (
            f"no row of {name} matches the filtered rows of {others}. Check the keys and filters."
        )
    for i, node in enumerate(tree.nodes):
        if not node.size:
            return f"no rows of {tree.title(i)} meet the conditions between them. Check those."
    return None


def _edge(tree: Tree) -> str | None:
    """The first edge that leaves nothing, when the edges are added one at a time."""
    for e, edge in enumerate(tree.edges):
        part = link(tree.staging, tree.nodes, tree.edges[: e + 1])
        if not yannakakis.count(part, conditions(part, ())):
            return (
                f"no rows are left after joining {tree.title(edge.parent)} and "
                f"{tree.title(edge.child)} on {tree.condition(edge)}. Check those keys."
            )
    return None


def _missing(tree: Tree, features: tuple[Feature, ...]) -> str:
    for used in range(1, len(features) + 1):
        if not yannakakis.count(tree, conditions(tree, features[:used])):
            feature = features[used - 1]
            return (
                f"no result is left once the rows of {tree.title(tree.place(feature.column)[0])} "
                f"with a NULL, NaN or infinite {feature.name} are dropped. Leave that feature out, "
                "or pass nulls='mean'."
            )
    return "no result has all its features."
