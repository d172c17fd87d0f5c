"""Headers of several rows: groups above names or years, and units beneath names.

A row under the header belongs to it only where the file shows that it is no record.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from relclust.base.errors import warn
from relclust.sources.text.headers import Row, is_value, is_year, value_columns
from relclust.sources.text.options import CsvOptions, how_to_set
from relclust.sources.text.patterns import MISSING, SIGN

_MOST_ROWS = 4  # of one header
_UNIT = (
    r"[kMGTdcmµμun]?(?:m|g|s|l|L|t|Wh?|V|Ah?|Hz|Pa|J|N|B|bar|mol|cal|Ω|S)|°[CF]?|deg ?[CF]?|[CFK‰]"
    r"|hPa|ha|h|hrs?|min|sec|d|yrs?|in|ft|yd|mi|lbs?|oz|gal|mph|kph|mpg|rpm|psi|pp[mb]|dB|bpm|mmHg"
    rf"|pcs|pct|no\.|#|{SIGN}|(?i:(?:second|minute|hour|day|week|month|year|degree|met(?:er|re)"
    r"|gram|lit(?:er|re)|mile|tonne|ton|piece|unit|person|dollar|euro|pound|thousand|million)s?"
    r"|people|percent|count)"
)
_UNITS = re.compile(rf"\(.+\)|\[.+\]|(?:(?:{_UNIT})(?:\^?-?\d|[²³])?(?:[/·*]| per | |$))+")


@dataclass(frozen=True)
class Header:
    titles: list[str]
    line: int  # its last
    rows: list[list[str]]  # as written, with the titles above it: a report repeats them all


def whole_header(origin: str, found: Row, rows: list[Row], options: CsvOptions) -> Header:
    """The header of which `found` is one row. `rows` are the first rows of the file."""
    first = last = [line for line, _ in rows].index(found[0])
    width = max(len(cells) for _, cells in rows[first : first + 2])
    grid = [[cell.strip() for cell in cells] + [""] * (width - len(cells)) for _, cells in rows]
    units = None
    if options.header:
        last = max(first, sum(line <= options.header_lines[1] for line, _ in rows) - 1)
        units = last if last > first and _are_units(grid[last], grid[last + 1 :], options) else None
    else:
        while first and _needs_names(grid[first]) and _has_groups_above(grid, first, options):
            first -= 1
        while last - first + 1 < _MOST_ROWS and _has_groups_above(grid, last + 1, options):
            last += 1
        if last > first and any(map(is_value, grid[last])) and not all(grid[last][1:]):
            _tell(origin, rows[last][0], "a part of the header", rows[first][0])
        if last > first and _names_the_index(grid[first : last + 1], grid[last + 1 :]):
            last += 1
        elif grid[last + 2 :] and _are_units(grid[last + 1], grid[last + 2 :], options):
            units = last = last + 1
            _tell(origin, rows[last][0], "the units of the columns", rows[first][0])
    names = [grid[i] for i in range(first, last + 1) if i != units]
    titles = _joined(names) if names[1:] else names[0][: len(found[1])]
    return Header(titles, rows[last][0], grid[: last + 1])


def is_stacked(found: Row, rows: list[Row], options: CsvOptions) -> bool:
    """Is this row one of a header of several, whatever numbers it holds?"""
    at = [line for line, _ in rows].index(found[0])
    grid = [[cell.strip() for cell in cells] for _, cells in rows]
    return any(_has_groups_above(grid, row, options) for row in (at, at + 1))


def _tell(origin: str, line: int, what: str, header: int) -> None:
    warn(
        f"{origin}: line {line} was read as {what}. If it is a record, pass "
        f"{how_to_set('header', str(header))}; to confirm, pass header={header}-{line}."
    )


def _needs_names(cells: list[str]) -> bool:
    return not all(cells) or any(map(is_value, cells))


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A group's name stands once, in a merged cell, and holds for the columns to its right."""
    spread: list[str] = []
    for i, (name, below) in enumerate(zip(upper, lower, strict=False)):
        is_covered = i and below and lower[i - 1] not in ("", upper[i - 1])
        spread.append(name or (spread[-1] if is_covered else ""))
    return spread


def _has_groups_above(grid: list[list[str]], at: int, options: CsvOptions) -> bool:
    """Does the row before this one name groups of columns, which this one tells apart?"""
    if not 0 < at < len(grid) - 1:
        return False
    upper, lower, body = grid[at - 1], grid[at], grid[at + 1 :]
    if (
        not all(lower[1:])
        and not any(map(is_value, lower))
        and _has_groups_above(grid, at + 1, options)
    ):
        lower, body = _spread(lower, body[0]), body[1:]
    spread = _spread(upper, lower)
    groups = [
        [i for i, name in enumerate(spread) if name == group]
        for group in dict.fromkeys(filter(None, spread))
        if spread.count(group) > 1
    ]
    labels = [tuple(lower[i] for i in group) for group in groups]
    is_title = not any(upper[1:]) or any(is_value(c) and not is_year(c) for c in upper)
    if is_title or not groups or not all(map(all, labels)):
        return False
    grouped, values = [i for group in groups for i in group], value_columns(body)
    if any(cell.lower() in MISSING or cell in options.null for cell in sum(labels, ())):
        return False
    if not any(is_value(lower[i]) for i in values) and any(i in values for i in grouped):
        return True  # words above numbers
    if any(len(set(group)) < len(group) for group in labels):
        return False
    if any(name and name == below for name, below in zip(upper, lower, strict=False)):
        return True  # a name that is merged over both rows
    if all(is_year(lower[i]) for i in grouped):
        return not all(is_year(row[i]) for row in body[:2] for i in grouped if i < len(row))
    is_first_blank = not lower[0] and all(row[0] for row in body)
    return bool(labels[1:]) and len(set(labels)) == 1 and is_first_blank


def _names_the_index(header: list[list[str]], body: list[list[str]]) -> bool:
    """Under columns of several levels, pandas gives the name of the index a row of its own."""
    filled = [i for i, cell in enumerate(body[0] if body else ()) if cell]
    return bool(filled) and not any(row[i : i + 1] != [""] for row in header for i in filled)


def _are_units(cells: list[str], body: list[list[str]], options: CsvOptions) -> bool:
    """Words above the numbers, which either are known units or have no record around them."""
    values = value_columns(body)
    above = [cell for i, cell in enumerate(cells) if i in values and cell not in ("", "-")]
    labels = [cell for i, cell in enumerate(cells) if i not in values and cell not in ("", "-")]
    if not above or any(c in options.null or c.lower() in MISSING for c in above):
        return False
    is_unlabelled = all(re.fullmatch(r"(?i)units?:?|\(.*\)|\[.*\]", cell) for cell in labels)
    has_no_key = is_unlabelled and not cells[0] and all(row[0] for row in body if row != cells)
    if any(map(is_value, cells)):  # years, which say when each column was measured
        are_years = len(above) > 1 and all(map(is_year, above))
        return has_no_key and are_years and not any(map(is_year, body[0] if body else ()))
    known = {cell for cell in above if _UNITS.fullmatch(cell)}
    return has_no_key or len(known) > 1 or (bool(known) and is_unlabelled)


def _joined(rows: list[list[str]]) -> list[str]:
    """The top or the lowest names if they tell the columns apart, and else all of them."""
    if all(rows[0][1:]) and len(set(rows[0])) == len(rows[0]):
        return [rows[0][0] or rows[-1][0], *rows[0][1:]]
    spread = [rows[-1]]
    for upper in reversed(rows[:-1]):
        spread.insert(0, _spread(upper, spread[0]))
    columns = [list(dict.fromkeys(filter(None, column))) for column in zip(*spread, strict=False)]
    lowest = [column[-1] if column else "" for column in columns]
    if len(set(lowest)) == len(lowest) and not any(map(is_value, lowest)):
        return lowest
    return [" ".join(column) for column in columns]
