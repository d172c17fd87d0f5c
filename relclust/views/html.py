"""The notebook display and the report. Every name and value is escaped."""

from __future__ import annotations

import base64
import hashlib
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
pre { background: #f2f4f7; padding: .8rem; overflow-x: auto; white-space: pre-wrap;
      max-height: 20rem }
ol > li { margin: .7rem 0 }
li img { width: 36rem }
input { font: inherit; padding: .2rem .5rem; width: 20rem }
section > div { max-height: 80vh }
section th { position: sticky; top: 0; cursor: pointer; white-space: nowrap }
th[aria-sort=ascending]::after { content: " \\25B2" }
th[aria-sort=descending]::after { content: " \\25BC" }
"""
_SEARCHABLE = '<section id="findings">'
_SCRIPT = """
const section = document.getElementById("findings"), body = section.querySelector("tbody");
const rows = [...body.rows], heads = [...section.querySelectorAll("th")];
const texts = new Map(rows.map(row => [row, [...row.cells].map(cell => cell.textContent)]));
const letters = new Intl.Collator(undefined, {numeric: true});
section.querySelector("input").addEventListener("input", event => {
  const words = event.target.value.toLowerCase().split(/\\s+/);
  for (const row of rows) {
    const text = texts.get(row).join(" ").toLowerCase();
    row.hidden = !words.every(word => text.includes(word));
  }
  section.querySelector("output").value = `${rows.filter(row => !row.hidden).length} shown`;
});
function compare(a, b) {
  const [x, y] = [a, b].map(text => Number(text.replaceAll(",", "")));
  return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) || letters.compare(a, b) : x - y;
}
heads.forEach((head, i) => {
  head.tabIndex = 0;
  head.addEventListener("keydown", event => event.key === "Enter" && head.click());
  head.addEventListener("click", () => {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    body.append(...rows.sort((a, b) => sign * compare(texts.get(a)[i], texts.get(b)[i])));
  });
});
"""


@dataclass(frozen=True)
class Findings:
    """Something found, in words."""

    lead: list[str]  # sentences, of which the first is the heading
    items: list[str]
    after: list[str]
    first: int = 1  # the number of the first item


def findings(found: Findings) -> str:
    heading, *rest = map(inert, found.lead)
    items = "".join(f"<li>{inert(item)}</li>\n" for item in found.items)
    return (
        f"<div><h2>{heading}</h2>\n"
        + (f"<p>{' '.join(rest)}</p>\n" if rest else "")
        + (f'<ol start="{found.first}">\n{items}</ol>\n' if items else "")
        + "".join(f"<p>{inert(line)}</p>" for line in found.after)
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
    lead = "".join(map(findings, found)) + (image(*picture) if picture else "")
    return document(lead, facts, tables, query)


def document(lead: str, facts: Facts, tables: Tables, query: str | None) -> str:
    """A whole page that starts with this HTML. No script runs in it but our own."""
    has_script, policy = _SEARCHABLE in lead, _POLICY
    if has_script:
        digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>relclust report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>relclust report</h1>\n{lead}<h3>In figures</h3>{_facts(facts)}\n"
        + "\n".join(_table(title, table, _REPORT_ROWS) for title, table in tables if len(table))
        + (f"\n<h3>Query</h3>{code(query)}" if query else "")
        + f'<script type="module">{_SCRIPT}</script>' * has_script
        + "</body></html>\n"
    )


def searchable(title: str, table: pa.Table, rows: int) -> str:
    """A table that a reader can sort by any column, and filter by words."""
    search = (
        '<p><input type="search" aria-label="Filter" placeholder="Filter"> <output></output></p>'
    )
    return (
        f"{_SEARCHABLE}{_table(title, table, rows).replace('</h3>', '</h3>' + search, 1)}</section>"
    )


def image(png: bytes, description: str) -> str:
    data = base64.b64encode(png).decode()
    return f'<p><img alt="{inert(description)}" src="data:image/png;base64,{data}"></p>\n'


def code(sql: str) -> str:
    lines = (inert(line.expandtabs(4)) for line in re.split(r"\r?\n", sql.strip()))
    return "<pre>" + "\n".join(lines) + "</pre>"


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
        f'<h3>{inert(title)}</h3><div style="overflow-x: auto"><table><thead>{head}</thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>{more}"
    )


def _row(cells: list[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>\n"


def _cell(tag: str, content: str, right: bool) -> str:
    return f'<{tag} style="text-align: {"right" if right else "left"}">{inert(content)}</{tag}>'


def inert(content: str) -> str:
    """A browser would drop or hide a control character."""
    return escape(text.printable(content))
