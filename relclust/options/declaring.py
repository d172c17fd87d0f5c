"""How an option is declared, and how a function comes to take a class of them."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar

from relclust.base.errors import RelclustError

Given = ParamSpec("Given")
Owner = TypeVar("Owner")
Kind = TypeVar("Kind")
Result = TypeVar("Result")
Check = Callable[[str, Any], Any]  # takes the name and the value; raises, or gives the clean value


@dataclass(frozen=True)
class Flag:
    """How an option is written on the command line."""

    word: Callable[[str], Any] = str  # reads one word, and raises ValueError on a wrong one
    metavar: str | None = None
    choices: tuple[str, ...] | None = None
    parts: Callable[[str, list[str]], Any] | None = None  # or reads every use of the flag at once


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    help: str
    check: Check | None
    flag: Flag | None  # None keeps it off the command line
    in_sql: bool
    counts: bool  # it can change a count or a sample, so those commands take it too
    is_saved: bool  # a model keeps it, in order to read the data again in the same way


def option(
    default: Any,
    help: str,
    check: Check | None = None,
    flag: Flag | None = None,
    *,
    in_sql: bool = True,
    counts: bool = False,
    is_saved: bool = True,
) -> Any:
    """A field of a class of options. Where the default is None, None needs no check."""
    return dataclasses.field(
        default=default, metadata={"option": (help, check, flag, in_sql, counts, is_saved)}
    )


def declared(*kinds: Any) -> dict[str, Option]:
    """The options of these classes, by name."""
    return {
        field.name: Option(field.name, field.default, *field.metadata["option"])
        for kind in kinds
        for field in sorted(dataclasses.fields(kind), key=lambda field: bool(field.kw_only))
        if "option" in field.metadata
    }


@dataclass(frozen=True)
class Checked:
    """A class of options, each of which is checked before any data is read."""

    def __post_init__(self) -> None:
        for name, found in declared(type(self)).items():
            value = getattr(self, name)
            if found.check and not (value is None and found.default is None):
                object.__setattr__(self, name, found.check(name, value))


def to_save(options: Checked) -> dict[str, Any]:
    """The options that a model keeps. Those at their defaults, or empty, need no keeping."""
    given = ((found, getattr(options, name)) for name, found in declared(type(options)).items())
    return {
        found.name: value
        for found, value in given
        if found.is_saved and value not in (found.default, (), {})
    }


def shared_out(given: Mapping[str, Any], *kinds: Any) -> list[dict[str, Any]]:
    """For each class, those of the given options that it declares."""
    if unknown := [name for name in given if name not in declared(*kinds)]:
        known = [name for name, found in declared(*kinds).items() if found.default is not MISSING]
        raise RelclustError(f"Unknown option {unknown[0]!r}. Choose from: {', '.join(known)}.")
    return [{name: given[name] for name in declared(kind) if name in given} for kind in kinds]


def taking(
    kind: Callable[Given, Kind],
) -> Callable[[Callable[[Owner, Kind], Result]], Callable[Concatenate[Owner, Given], Result]]:
    """Make a method of one object of options into one with a parameter for each option.

    `help()`, `inspect.signature` and type checkers all see those parameters.
    """

    def decorate(method: Callable[[Owner, Kind], Result]) -> Any:
        @functools.wraps(method)
        def spread(self: Owner, /, *args: Given.args, **kwargs: Given.kwargs) -> Result:
            return method(self, kind(*args, **kwargs))

        own = inspect.signature(method)
        parameters = [own.parameters["self"], *inspect.signature(kind).parameters.values()]
        vars(spread)["__signature__"] = own.replace(parameters=parameters)
        spread.__doc__ = with_options(method, kind)
        return spread

    return decorate


def with_options(function: Callable[..., Any], *kinds: Any) -> str:
    """A function's docstring, followed by a line on each option of these classes."""
    lines = (
        textwrap.fill(
            f"{name}: {found.help}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
        for name, found in declared(*kinds).items()
    )
    return "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Options:", *lines])
