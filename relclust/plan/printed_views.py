"""Mend the text that DuckDB prints for a view, where it does not read back as the view."""

from __future__ import annotations

import re

from relclust.plan.tokens import Span, tokenize

FRACTION = re.compile(r"\d+\.\d+$")
_STRING = r"'(?:[^']|'')*'"
_QUOTED = r'"(?:[^"]|"")+"'


def readable(definition: str) -> str:
    """With quotes on the table before a star, and with CROSS JOIN, which is printed as a comma.

    >>> readable('SELECT order.*, 1 FROM (a AS "order" , b)')
    'SELECT "order".*, 1 FROM (a AS "order" CROSS JOIN b)'
    """
    mended = {" , ": " CROSS JOIN "}
    if ".*" in definition:  # DuckDB 1.5 leaves its quotes out
        for name in re.findall(rf"(?=[ .(]({_QUOTED}))", definition):
            mended[name[1:-1].replace('""', '"') + ".*"] = name + ".*"
    broken = "|".join(rf"(?<=[ (]){re.escape(text)}" for text in mended if text != " , ")
    pattern = "|".join(filter(None, [broken, _STRING, _QUOTED, " , "]))
    return re.sub(pattern, lambda found: mended.get(found[0], found[0]), definition)


def with_doubles(select: Span) -> Span:
    """DuckDB 1.5 prints the DOUBLE 1e2 as 100.0, which reads as a DECIMAL."""
    numbers = (select[at : at + 1] for at in range(len(select)))
    return tokenize(select.edited([(n, n.text + "e0") for n in numbers if FRACTION.match(n.text)]))
