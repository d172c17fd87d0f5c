"""Read the values of options from the words of a command line."""

from __future__ import annotations

import csv
from contextlib import suppress
from typing import Any

from relclust.base.errors import RelclustError


def number(word: str) -> int | float:
    return int(word) if word.isdigit() else float(word)


def number_or_text(word: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return word


def names(flag: str, lists: list[str]) -> list[str]:
    """Names apart by commas. One that holds a comma goes in double quotes."""
    return [name for row in csv.reader(lists, skipinitialspace=True) for name in row]


def pairs(flag: str, settings: list[str]) -> list[tuple[str, str]]:
    found = [setting.rpartition("=") for setting in settings]
    if odd := [value for name, _, value in found if not name]:
        raise RelclustError(f"{flag} takes NAME=VALUE, not {odd[0]!r}.")
    return [(name, value) for name, _, value in found]


def numbers_by_name(flag: str, lists: list[str]) -> dict[str, Any]:
    return {name: number_or_text(value) for name, value in pairs(flag, names(flag, lists))}


def places(flag: str, uses: list[str]) -> dict[str, list[str]]:
    return {name: names(flag, [columns]) for name, columns in pairs(flag, uses)}


def scale(flag: str, uses: list[str]) -> Any:
    return numbers_by_name(flag, uses[-1:]) if "=" in uses[-1] else uses[-1]


def csv_options(flag: str, settings: list[str]) -> dict[str, Any]:
    found = pairs(flag, settings)
    options: dict[str, Any] = {name: "\t" if value == "\\t" else value for name, value in found}
    if "null" in options:
        options["null"] = [value for name, value in found if name == "null"]
    return options
