"""What a workbook says about a sheet, beyond the values that calamine gives.

That is which rows are totals, which formulas have no saved value, and which clock cells run past
24 hours. A workbook is a ZIP file of XML parts, and only the cells in question are looked at.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

Place = tuple[int, int]  # a cell's row and column, counted from 0

_CLOCK_FORMATS = {"18", "19", "20", "21", "45", "47"}  # built in, such as h:mm
_LONGEST_DAYS = 10_000  # a larger number in a clock's format is a date of which the time is shown
_CELL = rb"<(?:\w+:)?c (%s[^>]*)(?<!/)>%s(.*?)</(?:\w+:)?c>"
_FORMULA = re.compile(_CELL % (b"", rb"\s*(?=<(?:\w+:)?f[ >/])"), re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")


@dataclass(frozen=True)
class SheetParts:
    totals: list[int] = field(default_factory=list)  # the rows that a table declares as such
    unsaved: list[Place] = field(default_factory=list)  # formulas that were never calculated
    days: dict[Place, float] = field(default_factory=dict)  # clock cells outside of one day


def read_parts(path: str, name: str) -> SheetParts:
    """A workbook that is laid out in a way not known here says nothing more."""
    try:
        with zipfile.ZipFile(path) as book:
            main = next(
                part for kind, part in _links(book, "").values() if kind == "officeDocument"
            )
            links, root = _links(book, main), ElementTree.fromstring(book.read(main))
            sheet = next(s for s in root.iterfind(".//{*}sheet") if s.get("name") == name)
            part = next(links[link][1] for key, link in sheet.items() if key.endswith("}id"))
            cells = book.read(part)
            is_stale = any(
                c.get("fullCalcOnLoad") in ("1", "true") for c in root.iterfind("{*}calcPr")
            )
            styles = [book.read(part) for kind, part in links.values() if kind == "styles"]
            return SheetParts(
                list(_totals(book, part)),
                _unsaved(cells, is_stale),
                dict(_days(cells, _clock_styles(styles[0]))) if styles else {},
            )
    except (KeyError, StopIteration, ValueError, zipfile.BadZipFile, ElementTree.ParseError):
        return SheetParts()


def _links(book: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that this one refers to, by the id of the link."""
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    links = ElementTree.fromstring(book.read(listing)) if listing in book.namelist() else ()
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in links
    }


def _totals(book: zipfile.ZipFile, sheet: str) -> Iterator[int]:
    for kind, part in _links(book, sheet).values():
        if kind == "table":
            table = ElementTree.fromstring(book.read(part))
            end = int(re.sub(r".*\D", "", table.attrib["ref"]))
            yield from range(end - int(table.get("totalsRowCount", 0)), end)


def _unsaved(cells: bytes, is_stale: bool) -> list[Place]:
    """Some libraries save no value, and some save 0 for each and ask for a calculation."""
    if not re.search(rb"</(?:\w+:)?f>", cells):
        return []
    saved = {}
    for attributes, content in _FORMULA.findall(cells):
        value = _VALUE.search(content)
        is_empty_text = b't="str"' in attributes and re.search(rb"[<:]v[ />]", content)
        saved[_place(attributes)] = value[1] if value else b"" if is_empty_text else None
    are_zeros = is_stale and set(saved.values()) == {b"0"}
    return [place for place, value in saved.items() if value is None or are_zeros]


def _clock_styles(styles: bytes) -> list[int]:
    """The styles that show a time and no date."""
    root, clocks = ElementTree.fromstring(styles), set(_CLOCK_FORMATS)
    for custom in root.iterfind("{*}numFmts/{*}numFmt"):
        code = re.sub(r'(?i)"[^"]*"|\\.|\[[^]]*\]|AM/PM|General', "", custom.attrib["formatCode"])
        if re.search("(?i)[hs]", code) and not re.search("(?i)[dy]", code):
            clocks.add(custom.attrib["numFmtId"])
    used = root.iterfind("{*}cellXfs/{*}xf")
    return [i for i, style in enumerate(used) if style.get("numFmtId") in clocks]


def _days(cells: bytes, styles: list[int]) -> Iterator[tuple[Place, float]]:
    styled = rb'[^>]*\bs="(?:%s)"' % "|".join(map(str, styles)).encode()
    for attributes, content in re.findall(_CELL % (styled, b""), cells) if styles else ():
        value = _VALUE.search(content)
        if value and not re.search(rb'\bt="(?!n")', attributes):
            days = float(value[1])
            if not 0 <= days < 1 and abs(days) < _LONGEST_DAYS:
                yield _place(attributes), days


def _place(attributes: bytes) -> Place:
    found = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
    if not found:
        raise ValueError("a cell without an address")
    column = 0
    for letter in found[1]:
        column = 26 * column + letter - ord("A") + 1
    return int(found[2]) - 1, column - 1
