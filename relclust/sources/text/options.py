"""What the user says, and what an earlier fit found, on how files are written."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.quoting import fold_case

Forms = dict[str, dict[str, str]]  # by column, in folded case: its delimiter, decimal and dates


@dataclass(frozen=True)
class CsvOptions:
    """The user's word on what a file leaves ambiguous."""

    encoding: str | None = None  # of the files that are not Unicode
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None  # "dmy", "mdy", "serial" or a strptime format
    null: tuple[str, ...] = ("", "NA", "N/A", "#N/A", "NULL", "\\N")
    header: str | None = None  # the number of its line, or of its first and last: "1-2"
    totals: str | None = None  # "keep" or "drop" the rows that are called totals

    @property
    def header_lines(self) -> tuple[int, int]:
        lines = (self.header or "1").split("-")
        return int(lines[0]), int(lines[-1])

    @property
    def own_null(self) -> tuple[str, ...]:
        """The words for a gap that the user gave, which hold in every cell."""
        return () if self.null == CsvOptions.null else self.null

    @property
    def null_numbers(self) -> list[float]:
        """Those of them that are numbers, such as -999, and that a double holds exactly."""
        numbers = (word for word in self.null if re.fullmatch(r"-?\d{1,15}(\.\d+)?", word))
        return [float(word) for word in numbers if not re.match(r"0\d", word)]

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> CsvOptions:
        names = [found.name for found in dataclasses.fields(cls)]
        if given is not None and (not isinstance(given, Mapping) or set(given) - set(names)):
            raise RelclustError(f"csv must be a dict with keys from: {', '.join(names)}.")
        values = {name: str(value) for name, value in (given or {}).items() if name != "null"}
        options = cls(**values, null=cls.null)
        if "null" in (given := given or {}):
            words = given["null"] if isinstance(given["null"], list | tuple) else [given["null"]]
            options = dataclasses.replace(options, null=("", *map(str, words)))
        if options.decimal not in (None, ".", ",") or len(options.delimiter or ",") != 1:
            raise RelclustError(
                "The csv decimal must be '.' or ',', and the delimiter one character."
            )
        is_lines = options.header is None or re.fullmatch(r"[1-9]\d*(-\d+)?", options.header)
        if not is_lines or options.header_lines[0] > options.header_lines[1]:
            raise RelclustError(
                "The csv header must be the number of a line, counted from 1, or two such as 1-2."
            )
        if options.totals not in (None, "keep", "drop"):
            raise RelclustError("The csv totals must be 'keep' or 'drop'.")
        try:
            "".encode(options.encoding or "utf-8")
        except LookupError as error:
            raise RelclustError(f"Unknown encoding {options.encoding!r}. Try cp1252.") from error
        return options


@dataclass(frozen=True)
class Precedent:
    """How a fit read its files. It settles only what a new file leaves open."""

    forms: Forms = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)  # of the fit's columns, in folded case

    def form(self, column: str, option: str) -> str | None:
        """That of the fit's column with this name, or else the one that all of them had."""
        own = self.forms.get(fold_case(column), {}).get(option)
        every = {form[option] for form in self.forms.values() if option in form}
        return own or (every.pop() if len(every) == 1 else None)


def how_to_set(name: str, value: str) -> str:
    return f"csv={{{name!r}: {value!r}}} (on the command line: --csv {name}={value})"
