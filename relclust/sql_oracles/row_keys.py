"""Which few columns tell a relation's rows apart, so that a row can be named to a person."""

from __future__ import annotations

import re
from collections.abc import Collection

from relclust.base.quoting import quote
from relclust.sql_oracles.staging import Staging

_SAMPLE = 50_000  # rows
_CANDIDATES = 24  # columns
_MOST_COLUMNS = 4
_LONGEST = 40  # characters, in the mean; longer text is a description
_NEARLY_ALL = 0.999
_NAMING = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|VARCHAR|UUID|DATE|TIME.*|ENUM\(.*\)")


def key_columns(staging: Staging, relation: int, features: Collection[str]) -> list[str]:
    """One column if that is enough, else a few. Join keys are tried first, and features last."""
    query, session = staging.query, staging.session
    columns = query.relations[relation].columns
    sides = [side for equality in query.equalities for side in (equality.left, equality.right)]
    joined = {name for side in sides for r, name in side.columns if r == relation}
    names = [name for name, kind in columns.items() if _NAMING.fullmatch(kind) or name in joined]
    names = sorted(names, key=lambda name: (name not in joined, name in features))[:_CANDIDATES]
    if not names:
        return list(columns)[:_MOST_COLUMNS]
    with staging.unchanged(relation):
        table = session.store(
            f"SELECT {', '.join(map(quote, names))} FROM {staging.readers[relation].sql} "
            f"ORDER BY _rc_id ASC LIMIT {_SAMPLE}"
        )

    def told_apart(keys: list[list[str]]) -> list[int]:
        counts = (f"count(DISTINCT hash({', '.join(map(quote, key))}))" for key in keys)
        return list(session.rows(f"SELECT {', '.join(counts)} FROM {table}")[0])

    try:
        sizes = ", ".join(f"coalesce(avg(length({quote(n)}::VARCHAR)), 'inf')" for n in names)
        lengths = session.rows(f"SELECT {sizes} FROM {table}")[0]
        names = [n for n, size in zip(names, lengths, strict=True) if size <= _LONGEST] or names
        enough = _NEARLY_ALL * told_apart([names])[0]
        singles = dict(zip(names, told_apart([[name] for name in names]), strict=True))
        leading = [name for name in names if name in joined or name in list(columns)[:2]]
        if unique := [name for name in leading if singles[name] >= enough]:
            return unique[:1]
        key = [name for name in names if name in joined][:_MOST_COLUMNS]
        for _ in range(_MOST_COLUMNS):
            if (key and told_apart([key])[0] >= enough) or len(key) == len(names):
                break
            rest = [name for name in names if name not in key]
            counts = told_apart([[*key, name] for name in rest])
            fit = [name for name, count in zip(rest, counts, strict=True) if count >= enough]
            times = [name for name in fit if columns[name].startswith(("DATE", "TIME"))]
            key.append((times or fit or [rest[counts.index(max(counts))]])[0])
        for name in sorted(key, key=singles.__getitem__):
            rest = [other for other in key if other != name]
            if rest and told_apart([rest])[0] >= enough:
                key = rest
        return [name for name in columns if name in key]
    finally:
        session.run(f"DROP TABLE {table}")
