"""Put names and values into SQL so that they stay names and values."""

from __future__ import annotations

from collections.abc import Iterable


def quote(name: str) -> str:
    """Write a name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Write text as an SQL string."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def double(value: float) -> str:
    """Write SQL for a DOUBLE with exactly this value. A bare 0.1 would be read as a DECIMAL."""
    return f"'{float(value)!r}'::DOUBLE"


def balanced(terms: Iterable[str], operator: str, empty: str) -> str:
    """Join SQL terms with an operator, or return `empty` if there are none.

    They are bracketed into a shallow tree, because DuckDB limits the depth of an expression.
    """
    parts = [f"({term})" for term in terms]
    while len(parts) > 16:
        parts = [f"({operator.join(parts[i : i + 16])})" for i in range(0, len(parts), 16)]
    return operator.join(parts) or empty


def all_of(conditions: Iterable[str]) -> str:
    return balanced(conditions, " AND ", "true")


def any_of(conditions: Iterable[str]) -> str:
    return balanced(conditions, " OR ", "false")


def fold_case(name: str) -> str:
    """Return a name in the form in which DuckDB compares it: only ASCII letters ignore case."""
    return name.encode("utf-8", "surrogatepass").lower().decode("utf-8", "surrogatepass")


def find_name(name: object, names: Iterable[str]) -> str | None:
    """Return the entry of `names` that SQL would take `name` for, or None."""
    wanted = fold_case(name) if isinstance(name, str) else None
    return next((other for other in names if fold_case(other) == wanted), None)


def free_name(name: str, taken: Iterable[str]) -> str:
    """Return a name for a column that we add, with a prefix if a column of the user's has it."""
    taken = list(taken)
    while find_name(name, taken) is not None:
        name = "relclust_" + name
    return name
