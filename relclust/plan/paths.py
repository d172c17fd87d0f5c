"""Find the FROM items that a name or a path such as "v/a" means, and give each relation a name."""

from __future__ import annotations

from collections.abc import Sequence

from relclust.base.quoting import fold_case
from relclust.plan.model import Item, Path, Query


def spelled(path: Path) -> str:
    return "/".join(path)


def is_inside(path: Path, view: Path) -> bool:
    return len(path) > len(view) and path[: len(view)] == view


def find_items(items: Sequence[Item], name: str) -> tuple[list[Item], bool]:
    """What the name may mean, and whether it means all of them, as the name of a table does.

    The outermost query comes first, then a whole path, an inner alias, and an inner table. A path
    may leave out the steps in between.
    """
    wanted = {fold_case(name), fold_case(name.strip('"'))}
    outermost = [item for item in items if len(item.path) == 1]
    if found := [item for item in outermost if fold_case(item.path[0]) in wanted]:
        return found, True
    if found := [item for item in outermost if _table_names(item) & wanted]:
        return found, True
    if found := [item for item in items if fold_case(spelled(item.path)) in wanted]:
        return found, len(found) == 1
    *steps, last = (fold_case(step.strip('"')) for step in name.split("/"))
    within = [item for item in items if _passes(item.path[:-1], steps)]
    for among, names in ((items, wanted), (within, {last})):
        if found := _innermost([item for item in among if fold_case(item.path[-1]) in names]):
            return found, len(found) == 1
        if found := _innermost([item for item in among if _table_names(item) & names]):
            return found, True
    return [], False


def shortest_name(items: Sequence[Item], item: Item) -> str:
    """A name that means this item and no other."""
    *outer, alias = item.path
    names = (alias, *(f"{step}/{alias}" for step in outer))
    return next((n for n in names if find_items(items, n)[0] == [item]), spelled(item.path))


def _table_names(item: Item) -> set[str]:
    return {fold_case(item.name), fold_case(".".join(item.table))} - {""}


def _passes(path: Path, steps: list[str]) -> bool:
    rest = map(fold_case, path)
    return all(step in rest for step in steps)


def _innermost(found: list[Item]) -> list[Item]:
    """dbt names a CTE after the table that it reads. The name then means the table."""
    outer = {item.path[:end] for item in found for end in range(len(item.path))}
    return [item for item in found if item.path not in outer]


def merging_facts(query: Query) -> list[tuple[str, str]]:
    """For `explain`: what is merged, what stays whole and why, and the SEMI and ANTI joins."""
    named = [item for item in query.items if not item.is_tested]
    facts = []
    if views := [path[0] for path in query.merged if len(path) == 1]:
        inner = len(query.merged) - len(views)
        facts.append(("merged", ", ".join(views) + (f", and {inner} inside" if inner else "")))
    for item in query.items:
        if item.reason:
            name = spelled(item.path) if item.is_tested else shortest_name(named, item)
            facts.append(("read whole", f"{name}, since {item.reason}"))
    for side in query.sides:
        if side.kind != "LEFT":
            tables = ", ".join(query.tested[r].alias for r in side.block.tables)
            on = f"{tables}, as a filter on {query.aliases(side.on.relations)}"
            facts.append((f"{side.kind.lower()} join", on))
    return facts
