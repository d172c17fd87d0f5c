"""Cut SQL into pieces that keep the user's own text.

Printing a syntax tree back as SQL can change what a function or operator means. The planner
therefore only finds where each piece starts and ends, and DuckDB evaluates it as it was typed.
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterator
from dataclasses import dataclass

import sqlglot
from sqlglot.errors import SqlglotError
from sqlglot.tokens import TokenType

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.base.quoting import fold_case

_VOLATILE = {"random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval"}
_OPENERS = {"(", "[", "{", "CASE"}
_CLOSERS = {")", "]", "}", "END"}
_QUERY_STARTS = {"SELECT", "FROM", "WITH", "VALUES", "PIVOT", "UNPIVOT", "TABLE"}


@dataclass(frozen=True)
class Token:
    word: str  # upper case; empty where the token cannot be a keyword or an operator
    text: str  # without its quotes
    start: int
    end: int
    is_name: bool
    is_string: bool


@dataclass(frozen=True)
class Span:
    """A run of tokens of one statement."""

    sql: str
    tokens: tuple[Token, ...]

    def __len__(self) -> int:
        return len(self.tokens)

    def __getitem__(self, part: slice) -> Span:
        return Span(self.sql, self.tokens[part])

    @property
    def text(self) -> str:
        return self.sql[self.tokens[0].start : self.tokens[-1].end] if self.tokens else ""

    def edited(self, edits: list[tuple[Span, str]]) -> str:
        """The text, with other text in place of these parts of it."""
        pieces, done = [], self.tokens[0].start
        for part, text in sorted(edits, key=lambda edit: edit[0].tokens[0].start):
            pieces += [self.sql[done : part.tokens[0].start], text]
            done = part.tokens[-1].end
        return "".join(pieces) + self.sql[done : self.tokens[-1].end]

    def word(self, at: int) -> str:
        return self.tokens[at].word if -len(self) <= at < len(self) else ""

    def top(self) -> Iterator[tuple[int, str]]:
        """The position and word of each token outside brackets and CASE."""
        depth = 0
        for at, token in enumerate(self.tokens):
            depth -= token.word in _CLOSERS
            if depth == 0:
                yield at, token.word
            depth += token.word in _OPENERS

    def find(self, *words: str) -> list[int]:
        return [at for at, word in self.top() if word in words]

    def cut(self, positions: list[int]) -> list[Span]:
        """The non-empty pieces between the tokens at these positions."""
        ends = zip([-1, *positions], [*positions, len(self)], strict=True)
        return [self[start + 1 : end] for start, end in ends if end > start + 1]

    def commas(self) -> list[Span]:
        return self.cut(self.find(","))

    def group_end(self, at: int) -> int:
        """The position after the bracket that closes the one at `at`."""
        outside = self[at:].top()
        next(outside)
        return at + next(outside, (len(self) - at - 1, ""))[0] + 1

    @property
    def is_group(self) -> bool:
        return self.word(0) == "(" and self.group_end(0) == len(self)

    @property
    def is_subquery(self) -> bool:
        if not self.is_group:
            return False
        inner = self[1:-1]
        return (
            inner.word(0) in _QUERY_STARTS
            or inner.is_subquery
            or bool(inner.find("UNION", "EXCEPT", "INTERSECT"))
        )

    @property
    def is_row(self) -> bool:
        """A row value such as (a, b), whose brackets are part of its meaning."""
        return self.is_group and not self.is_subquery and bool(self[1:-1].find(","))

    def bare(self) -> Span:
        """Without brackets around the whole."""
        is_wrapped = self.is_group and not self.is_subquery and not self.is_row
        return self[1:-1].bare() if is_wrapped else self

    def subqueries(self) -> Iterator[Span]:
        """The outermost subqueries, each with its brackets."""
        at = 0
        while at < len(self):
            if self.word(at) == "(" and (group := self[at : self.group_end(at)]).is_subquery:
                yield group
                at += len(group)
            else:
                at += 1

    def nested(self) -> set[Token]:
        """The tokens of its subqueries."""
        return {token for subquery in self.subqueries() for token in subquery.tokens}

    def names(self) -> list[str]:
        """The parts of the dotted name that this starts with."""
        parts: list[str] = []
        for at in range(0, len(self), 2):
            if not self.tokens[at].is_name or (at and self.word(at - 1) != "."):
                break
            parts.append(self.tokens[at].text)
        return parts

    @property
    def is_name(self) -> bool:
        return 2 * len(self.names()) - 1 == len(self)


def tokenize(sql: str) -> Span:
    """Split a statement into tokens.

    >>> [piece.text for piece in tokenize("a, f(b, c), 'd,e'").commas()]
    ['a', 'f(b, c)', "'d,e'"]
    """
    try:
        found = sqlglot.tokenize(sql, read="duckdb")
    except SqlglotError as error:
        raise RelclustError(f"Cannot read the query: {error}") from error
    tokens: list[Token] = []
    for token in found:
        raw = sql[token.start : token.end + 1]
        quoted = token.token_type == TokenType.IDENTIFIER
        string = token.token_type.name.endswith("STRING")
        name = quoted or (not string and (raw[:1].isalpha() or raw[:1] == "_" or raw[:1] > "~"))
        labelled = name and bool(tokens) and tokens[-1].word in (".", "AS")
        word = "" if quoted or string or labelled else " ".join(token.text.upper().split())
        text = token.text if quoted or string else raw
        tokens.append(Token(word, text, token.start, token.end + 1, name, string))
    return Span(sql, tuple(tokens))


def mentioned(sql: str) -> set[str]:
    """Every word of a statement that could name a table, view or macro, in folded case."""
    return {fold_case(t.text) for t in tokenize(sql).tokens if t.is_name or t.is_string}


def random_draw(span: Span, ignoring: Container[Token] = ()) -> str | None:
    """The first thing in it that gives other rows or values on each run."""
    for at, token in enumerate(span.tokens):
        if token in ignoring:
            continue
        if token.word.lower() in _VOLATILE and span.word(at + 1) == "(":
            return f"{token.text}()"
        if token.word == "TABLESAMPLE" or (token.word, span.word(at + 1)) == ("USING", "SAMPLE"):
            return "a sample"
    return None


def nesting(span: Span) -> int:
    """How deep its brackets go."""
    steps = ((token.word in _OPENERS) - (token.word in _CLOSERS) for token in span.tokens)
    return max(itertools.accumulate(steps), default=0)


def check_nesting(span: Span) -> None:
    if nesting(span) > limits.NESTING:
        raise RelclustError(
            f"The query nests more than {limits.NESTING} levels deep. "
            "Move the inner part into a view."
        )


def conjuncts(condition: Span) -> list[Span]:
    """The conditions that must all hold."""
    condition = condition.bare()
    if condition.find("OR"):
        return [condition]
    cuts, betweens = [], 0
    for at, word in condition.top():
        if word == "BETWEEN":
            betweens += 1
        elif word == "AND" and betweens:
            betweens -= 1
        elif word == "AND":
            cuts.append(at)
    if not cuts:
        return [condition] if condition else []
    return [part for piece in condition.cut(cuts) for part in conjuncts(piece)]


def equality(condition: Span) -> tuple[Span, Span, bool] | None:
    """The two sides of an equality, and whether NULL equals NULL in it."""
    loose = condition.find(
        *("=", "==", "<", ">", "<=", ">=", "<>", "!=", "IS", "ISNULL", "NOTNULL", "NOT", "AND"),
        *("OR", "IN", "BETWEEN", "LIKE", "ILIKE", "GLOB", "SIMILAR TO", "ANY", "ALL", "SOME", "->"),
    )
    words = [condition.word(at) for at in loose]
    if words in (["="], ["=="]):
        return condition[: loose[0]], condition[loose[0] + 1 :], False
    if words == ["IS", "NOT"] and condition.word(loose[1] + 1) == "DISTINCT":
        return condition[: loose[0]], condition[loose[0] + 4 :], True
    return None
