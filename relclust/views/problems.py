"""Tell what is wrong: the shifts, then each problem with a few examples.

The same account is printed, shown in a notebook, and leads the report.
"""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass

import pyarrow as pa

from relclust.views import html, plots, terminal
from relclust.views.shift_plots import ShiftInWords, plot_shift
from relclust.views.suspect_plots import Panel, plot_suspects

EXAMPLES = 3  # of a problem
_PRINTED, _REPORTED = 12, 100  # problems
PICTURES = 16  # of shifts, and of problems
_LISTED = 5000  # findings in a report


@dataclass(frozen=True)
class ProblemInWords:
    headline: str
    examples: list[str]
    findings: int
    sql: str = ""
    panel: Panel | None = None


@dataclass(frozen=True)
class Account:
    lead: str
    shifts: list[ShiftInWords]
    problems: list[ProblemInWords]
    notes: list[str]


def account_text(account: Account) -> str:
    shifts = [terminal.wrapped("Shift: ", _shift_line(shift)) for shift in account.shifts]
    problems, width = [], len(str(min(len(account.problems), _PRINTED)))
    for place, problem in enumerate(account.problems[:_PRINTED], 1):
        lines = [terminal.wrapped(f"{place:>{width}}. ", problem.headline)]
        lines += [terminal.wrapped(" " * (width + 2) + "- ", line) for line in _examples(problem)]
        problems.append("\n".join(lines))
    notes = [terminal.wrapped("", note) for note in [*_more(account, _PRINTED), *account.notes]]
    parts = [terminal.wrapped("", account.lead)], shifts, problems, notes
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def account_html(account: Account, is_report: bool = False) -> str:
    has_pictures = is_report and importlib.util.find_spec("matplotlib") is not None
    most, parts = _REPORTED if is_report else _PRINTED, [f"<h2>{html.inert(account.lead)}</h2>"]
    for place, shift in enumerate(account.shifts):
        parts.append(f"<p><b>Shift: {html.inert(_shift_line(shift))}</b></p>")
        if has_pictures and shift.feature and place < PICTURES:
            parts.append(_picture(plot_shift(shift), f"{shift.column} before and now"))
    items, pictures = [], PICTURES * has_pictures
    for problem in account.problems[:most]:
        examples = "".join(f"<li>{html.inert(line)}</li>" for line in _examples(problem))
        item = f"<b>{html.inert(problem.headline)}</b><ul>{examples}</ul>"
        if pictures and problem.panel:
            pictures -= 1
            item += _picture(
                plot_suspects([problem.panel], None), "These rows among the sound ones"
            )
        if is_report and problem.sql:
            item += (
                f"<details><summary>SQL for these rows</summary>{html.code(problem.sql)}</details>"
            )
        items.append(f"<li>{item}</li>\n")
    parts += [f"<ol>\n{''.join(items)}</ol>"] * bool(items)
    parts += [f"<p>{html.inert(note)}</p>" for note in [*_more(account, most), *account.notes]]
    return "<div>" + "\n".join(parts) + "</div>\n"


def report_page(
    account: Account, findings: pa.Table, facts: html.Facts, tables: html.Tables, query: str | None
) -> str:
    """One page that needs no network. Its findings can be sorted and filtered."""
    listed = html.searchable("Findings", findings, _LISTED) if len(findings) else ""
    return html.document(account_html(account, True) + listed, facts, tables, query)


def _shift_line(shift: ShiftInWords) -> str:
    return f"in {shift.table}, {shift.reason}"


def _examples(problem: ProblemInWords) -> list[str]:
    left = problem.findings - len(problem.examples)
    return problem.examples + [f"and {left:,} more"] * (left > 0)


def _more(account: Account, shown: int) -> list[str]:
    left = len(account.problems) - shown
    return [f"... and {left:,} more problem{'s' * (left > 1)}."] * (left > 0)


def _picture(figure: object, description: str) -> str:
    return html.image(plots.as_png(figure), description)
