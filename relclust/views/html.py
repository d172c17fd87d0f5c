"""The notebook display and the report. Every name and value is escaped."""

from __future__ import annotations

import base64
import re
from dataclasses import dataclass
from html import escape

import pyarrow as pa

from relclust.views import text
from relclust.views.values import values

Facts = list[tuple[str, str]]
Tables = list[tuple[str, pa.Table]]
_REPORT_ROWS = 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.25rem; margin: 1.6rem 0 .3rem }
li { margin: .2rem 0 }
h3 { margin: 1.8rem 0 .4rem }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #dde2e8; vertical-align: top }
thead th { background: #f2f4f7 }
thead + tbody td { white-space: nowrap }
pre { background: #f2f4f7; padding: .8rem; overflow-x: auto }
"""


@dataclass(frozen=True)
class Findings:
    """Something found, in words."""

    lead: list[str]  # sentences, of which the first is the heading
    items: list[str]
    after: list[str]
    first: int = 1  # the number of the first item


def findings(found: Findings) -> str:
    heading, *rest = map(_inert, found.lead)
    items = "".join(f"<li>{_inert(item)}</li>\n" for item in found.items)
    return (
        f"<div><h2>{heading}</h2>\n"
        + (f"<p>{' '.join(rest)}</p>\n" if rest else "")
        + (f'<ol start="{found.first}">\n{items}</ol>\n' if items else "")
        + "".join(f"<p>{_inert(line)}</p>" for line in found.after)
        + "</div>\n"
    )


def fragment(facts: Facts, tables: Tables, rows: int = text.ROWS) -> str:
    return f"<div>{_facts(facts)}{''.join(_table(*titled, rows) for titled in tables)}</div>"


def page(
    found: list[Findings],
    facts: Facts,
    picture: tuple[bytes, str] | None,
    tables: Tables,
    query: str,
) -> str:
    """The findings in words, then a PNG with its description, and then the figures and tables."""
    image = ""
    if picture is not None:
        data = base64.b64encode(picture[0]).decode()
        image = f'<p><img alt="{_inert(picture[1])}" src="data:image/png;base64,{data}"></p>\n'
    lines = "\n".join(_inert(line.expandtabs(4)) for line in re.split(r"\r?\n", query.strip()))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>relclust report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>relclust report</h1>\n{''.join(map(findings, found))}{image}"
        f"<h3>In figures</h3>{_facts(facts)}\n"
        + "\n".join(_table(title, table, _REPORT_ROWS) for title, table in tables if len(table))
        + f"\n<h3>Query</h3><pre>{lines}</pre></body></html>\n"
    )


def _facts(facts: Facts) -> str:
    rows = (_row([_cell("th", name, False), _cell("td", fact, False)]) for name, fact in facts)
    return f"<table>{''.join(rows)}</table>"


def _table(title: str, table: pa.Table, rows: int) -> str:
    numeric = [text.is_number(field.type) for field in table.schema]
    head = _row([_cell("th", *pair) for pair in zip(table.column_names, numeric, strict=True)])
    body = [
        _row(
            [
                _cell("td", text.cell(value), right)
                for value, right in zip(row, numeric, strict=True)
            ]
        )
        for row in zip(*map(values, table[:rows].columns), strict=True)
    ]
    more = f"<p>The first {rows} of {len(table):,} rows.</p>" if len(table) > rows else ""
    return (
        f'<h3>{_inert(title)}</h3><div style="overflow-x: auto"><table><thead>{head}</thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>{more}"
    )


def _row(cells: list[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>\n"


def _cell(tag: str, content: str, right: bool) -> str:
    return f'<{tag} style="text-align: {"right" if right else "left"}">{_inert(content)}</{tag}>'


def _inert(content: str) -> str:
    """A browser would drop or hide a control character."""
    return escape(text.printable(content))
