"""Wrong input gets a RelclustError, and no text shows a staged name or a control character."""

import math
import re
from contextlib import contextmanager, suppress

import pyarrow as pa

import relclust

_UNFIT = re.compile(r"_rc_|[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # tabs and line breaks are layout
_ESCAPE = "no\x1b[2Jsuch"
_INSERTED = [
    *"(),;'\"*.$?[]:\\\x1b",
    *(
        f" {word} "
        for word in ("SELECT", "JOIN", "LIMIT 1", "NULL", "OR", "NOT", "AS", "LEFT", "1")
    ),
    *("--", "#1", "::INT", "::DATE"),
]


def check_text(text):
    unfit = _UNFIT.search(text)
    if unfit:
        raise AssertionError(f"{unfit[0]!r} in {text[max(0, unfit.start() - 150) :][:300]!r}")
    return text


@contextmanager
def refused(cause=""):
    try:
        yield
    except relclust.RelclustError as error:
        assert re.search(cause, check_text(str(error))), str(error)
    else:
        raise AssertionError("It was not refused.")


def wrong_argument(scene, fit, rng):
    join, name = scene.join, scene.query.features[0]
    words = pa.table({feature: [_ESCAPE] for feature in scene.query.features})
    cause, call = rng.choice(
        [
            ("such", lambda: join.count({_ESCAPE: (0, 1)})),
            ("such", lambda: join.count({join.features[0]: (_ESCAPE, None)})),
            ("such", lambda: join.cluster(1, 1, outliers_from=_ESCAPE)),
            ("such", lambda: join.cluster(1, 1, outliers_from=f"a.{_ESCAPE}")),
            (name, lambda: join.farthest(pa.table({_ESCAPE: [1]}))),
            (r"f\d|such", lambda: fit.result.predict(words)),
        ]
    )
    with refused(cause):
        call()


def damaged_query(scene, rng):
    """Damaged text gives the right count or a RelclustError."""
    words = re.findall(r"\w+|\s+|.", scene.query.text())
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 2])] = rng.choice(
            [[], [rng.choice(words)], [rng.choice(_INSERTED)]]
        )
    query = "".join(words)
    scene.log(f"-- damaged:\n{query}\n;")
    try:
        with relclust.Join(scene.database.source, query, scale="none") as join:
            count, features = join.cluster(2, method="greedy").count, join.features
    except relclust.RelclustError as error:
        check_text(str(error))
        return
    relation = scene.database.con.sql(query).project("*")
    numbers = [_column(name, relation.columns) for name in features]
    rows = relation.project(", ".join(f"{number}::VARCHAR" for number in numbers)).fetchall()
    assert count == sum(all(map(_is_present, row)) for row in rows)


def _column(feature, columns):
    """SQL for a feature, which is a column or an element of one."""
    if feature in columns:
        return f"#{columns.index(feature) + 1}"
    column, element = feature.rsplit("[", 1)
    return f"(#{columns.index(column) + 1})[{element}"


def _is_present(text):
    with suppress(TypeError, ValueError):
        return math.isfinite(float(text))
    return text is not None
