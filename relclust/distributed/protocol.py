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
    """A type checker holds the arguments against the function's own."""
    return Call(function, args, kwargs)


class Shards(Protocol[_Held]):
    """The parts of one join. Each result is in exactly one of them."""

    is_local: bool  # calls are cheap, and two threads may make them at once

    def __len__(self) -> int: ...

    def ask(self, calls: Mapping[int, Call[_Held, Answer]]) -> list[Answer]:
        """Put each call to the shard of its number."""

    def tell(self, change: Call[_Held, Answer]) -> list[Answer]:
        """Change the state of every shard. One that is lost and built again is told again."""

    def in_use(self) -> AbstractContextManager[None]:
        """Encloses a piece of work, with the pauses between its calls."""

    def facts(self) -> list[tuple[str, str]]:
        """What `explain` says of the split."""

    def close(self) -> None: ...
