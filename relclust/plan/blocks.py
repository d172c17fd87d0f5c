"""Put blocks of joined tables together, and write them as SQL."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import networkx as nx

from relclust.base.quoting import all_of, quote
from relclust.plan.model import MATCHED, Block, Equality, Expression, Relation, SideJoin

Condition = Equality | Expression
Naming = Callable[[int], str]  # SQL for a relation and its alias


def joined(first: Block, second: Block, on: Iterable[Condition]) -> Block:
    """An inner join. It commutes with the side joins, which each keep to their own left side."""
    return Block(
        first.tables + second.tables,
        (*first.conditions, *second.conditions, *on),
        first.sides + second.sides,
    )


def side_join(kind: str, block: Block, on: Sequence[Condition], leftmost: int) -> SideJoin:
    """A LEFT, SEMI or ANTI join. One that reads nothing on its left goes with `leftmost`."""
    read, inside = _read(on), members(block)
    others = read - inside or frozenset({leftmost})
    parts = [*on, *block.conditions, *(side.on for side in block.sides)]
    return SideJoin(
        kind,
        block if kind == "LEFT" else _narrowed(block, read),
        Expression(
            all_of(part.sql for part in on),
            others | inside if kind == "LEFT" else others,
            frozenset(ref for part in parts for ref in part.columns),
        ),
        tuple(on),
    )


def members(block: Block) -> frozenset[int]:
    """The relations that give its rows their columns."""
    lefts = (members(side.block) for side in block.sides if side.kind == "LEFT")
    return frozenset(block.tables).union(*lefts)


def side_sql(side: SideJoin, named: Naming) -> str:
    tables, conditions = block_sql(side.block, named)
    is_join = len(side.block.tables) > 1 or side.block.sides
    on = all_of([side.on.sql, *conditions]) if conditions else side.on.sql
    return f" {side.kind} JOIN {f'({tables})' if is_join else tables} ON {on}"


def block_sql(block: Block, named: Naming) -> tuple[str, list[str]]:
    """What can follow FROM, and the conditions that are left to put on it."""
    sql, waiting = named(block.tables[0]), list(block.conditions)
    for at, r in enumerate(block.tables[1:], 2):
        here = frozenset(block.tables[:at])
        on = [part.sql for part in waiting if part.relations <= here]
        waiting = [part for part in waiting if not part.relations <= here]
        sql += f" JOIN {named(r)} ON {all_of(on)}" if on else f" CROSS JOIN {named(r)}"
    return sql + "".join(side_sql(side, named) for side in block.sides), [p.sql for p in waiting]


def source_sql(r: int, relation: Relation, sides_read: Iterable[tuple[int, str]]) -> str:
    """A relation as the user's connection has it. `sides_read` may ask for its MATCHED column."""
    source = relation.source
    if (r, MATCHED) in sides_read:
        source = f"(SELECT *, true AS {MATCHED} FROM {source})"
    return f"{source} AS {quote(relation.alias)}"


def _narrowed(block: Block, read: frozenset[int]) -> Block:
    """A block that has the same values in the tables `read`, with the rest as SEMI joins.

    A SEMI or ANTI join asks only whether a row exists, so the join on its right need not be listed.
    """
    kept = read.intersection(block.tables) or frozenset(block.tables[:1])
    rest: nx.Graph = nx.empty_graph([r for r in block.tables if r not in kept])
    for part in block.conditions:
        rest.add_edges_from(itertools.pairwise(r for r in part.relations if r in rest))
    for group in map(frozenset, nx.connected_components(rest)):
        moved = [side for side in block.sides if side.on.relations & group]
        inside = group.union(*(side.on.relations for side in moved if side.kind == "LEFT"))
        is_apart = not inside & (read | kept) and all(s.on.relations <= inside for s in moved)
        touching = [part for part in block.conditions if part.relations & inside]
        staying = [side for side in block.sides if side not in moved]
        if not is_apart or inside & set(block.tables) != group:
            continue
        if any(side.on.relations & inside for side in staying):
            continue
        within = tuple(part for part in touching if part.relations <= inside)
        links = [part for part in touching if part not in within]
        apart = Block(tuple(r for r in block.tables if r in group), within, tuple(moved))
        block = replace(
            block,
            tables=tuple(r for r in block.tables if r not in group),
            conditions=tuple(part for part in block.conditions if part not in touching),
            sides=(*staying, side_join("SEMI", apart, links, min(kept))),
        )
    return block


def _read(parts: Iterable[Condition]) -> frozenset[int]:
    return frozenset(r for part in parts for r in part.relations)
