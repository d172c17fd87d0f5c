"""The one way to reach the shards of a join, wherever they live."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

from relclust.sql_oracles.staged import StagedJoin

Shard = TypeVar("Shard", bound=StagedJoin)
Answer = TypeVar("Answer")
_Asked = TypeVar("_Asked", bound=StagedJoin, contravariant=True)
_Held = TypeVar("_Held", bound=StagedJoin, covariant=True)
_Given = TypeVar("_Given", covariant=True)
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Call(Generic[_Asked, _Given]):
    """A method of a shard, or a function of one, with its arguments. It travels by pickle."""

    function: Callable[..., _Given]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def on(self, shard: _Asked) -> _Given:
        return self.function(shard, *self.args, **self.kwargs)


def call(
    function: Callable[Concatenate[Shard, Arguments], Answer],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Call[Shard, Answer]:
    """Package a function with its arguments, in a way that lets a type checker compare the two."""
    return Call(function, args, kwargs)


class Shards(Protocol[_Held]):
    """The shards of one join, numbered from 0. Each result of the join is in exactly one."""

    is_local: bool  # calls are cheap, and two threads may make them at once

    def __len__(self) -> int: ...

    def ask(self, calls: Mapping[int, Call[_Held, Answer]]) -> list[Answer]:
        """Run each call on the shard with that number, and return the answers in the same order."""

    def tell(self, change: Call[_Held, Answer]) -> list[Answer]:
        """Run a call that changes state on every shard. A rebuilt shard gets it again."""

    def in_use(self) -> AbstractContextManager[None]:
        """Mark a piece of work, so that a cluster keeps its workers in the pauses between calls."""

    def facts(self) -> list[tuple[str, str]]:
        """Return the lines, as label and text, in which `explain` describes the split."""

    def close(self) -> None: ...
