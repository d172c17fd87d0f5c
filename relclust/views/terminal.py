"""Lay out tables and facts so that they fit the width of a terminal."""

from __future__ import annotations

import shutil
import unicodedata
from collections.abc import Sequence

import pyarrow as pa

from relclust.views.text import ROWS, cell, is_number, printable
from relclust.views.values import values

_ELSEWHERE = 100  # the width where the output is no terminal, as in a file or a notebook
_NARROWEST = 40
_CELL = 48  # the most that one value may take
_GAP = "  "
_NAME = 13  # the width of a fact's name


def table_in_full(table: pa.Table) -> str:
    """Every row, column and character, for a table that is itself the answer."""
    return "\n".join(_lines([_column(table, i, None) for i in range(table.num_columns)]))


def table_text(table: pa.Table, first: Sequence[str] = ()) -> str:
    """The leading rows, and as many columns as fit. Those in `first` are left out last."""
    shown, names, room = table[:ROWS], table.column_names, terminal_width()
    rank = {name: i for i, name in enumerate(dict.fromkeys(first))}
    widest, columns = min(_CELL, room // 2), dict[int, list[str]]()
    for i in sorted(range(len(names)), key=lambda i: rank.get(names[i], len(rank))):
        column = _column(shown, i, widest)
        if (needed := len(_GAP) + width(column[0])) <= room:
            columns[i], room = column, room - needed
        elif names[i] not in rank:
            break
    lines = _lines([columns[i] for i in sorted(columns)])
    left_out = {"row": len(table) - len(shown), "column": len(names) - len(columns)}
    if more := [f"{n:,} more {noun}{'s' * (n > 1)}" for noun, n in left_out.items() if n]:
        hidden = ", ".join(name for i, name in enumerate(names) if i not in columns)
        note = f"{_GAP}... and {' and '.join(more)}" + f": {printable(hidden)}" * bool(hidden)
        lines.append(_shortened(note, terminal_width()))
    return "\n".join(lines)


def facts_text(facts: list[tuple[str, str]]) -> str:
    return "\n".join(wrapped(f"{name:<{_NAME}}", fact) for name, fact in facts)


def wrapped(lead: str, text: str) -> str:
    """The text after `lead`, with its further lines indented as far.

    `textwrap` would count a Chinese character as one cell, and it takes two.
    """
    room, lines = terminal_width() - len(lead), [""]
    for word in printable(text).split(" "):
        if lines[-1] and width(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
            continue
        lines = lines if lines[-1] else lines[:-1]
        while width(word) > room:
            lines.append(_start(word, room))
            word = word[len(lines[-1]) :]
        lines.append(word)
    return lead + f"\n{' ' * len(lead)}".join(lines)


def terminal_width() -> int:
    return max(_NARROWEST, shutil.get_terminal_size((_ELSEWHERE, 0)).columns)


def width(text: str) -> int:
    """How many cells of a terminal the text takes."""
    if text.isascii():
        return len(text)
    return sum(
        (unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text
    )


def _column(table: pa.Table, i: int, widest: int | None) -> list[str]:
    """A column's name and values, all padded to one width."""
    cells = [printable(text) for text in (table.column_names[i], *map(cell, values(table[i])))]
    cells = cells if widest is None else [_shortened(text, widest) for text in cells]
    full, right = max(map(width, cells)), is_number(table[i].type)
    pads = [" " * (full - width(text)) for text in cells]
    return [pad + text if right else text + pad for pad, text in zip(pads, cells, strict=True)]


def _lines(columns: list[list[str]]) -> list[str]:
    return [_GAP + _GAP.join(row).rstrip() for row in zip(*columns, strict=True)]


def _shortened(text: str, room: int) -> str:
    return text if width(text) <= room else _start(text, room - 3) + "..."


def _start(text: str, room: int) -> str:
    """As much of the text as fits."""
    text = text[:room]
    while width(text) > room:
        text = text[:-1]
    return text
