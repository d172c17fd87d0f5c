"""Look inside Arrow's lists, structs, maps and unions."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Ints, from_arrow


def types_in(kind: pa.DataType) -> Iterator[pa.DataType]:
    """Yield a type, and then every type that is nested inside it."""
    yield kind
    if pa.types.is_dictionary(kind):
        yield from types_in(kind.value_type)
    for i in range(kind.num_fields):
        yield from types_in(kind.field(i).type)


def with_leaves(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """Return the same nesting of lists and structs, with `change` applied to the inner types."""

    def field(old: pa.Field) -> pa.Field:
        return old.with_type(with_leaves(old.type, change))

    if pa.types.is_dictionary(kind):
        entries = with_leaves(kind.value_type, change)
        return change(pa.dictionary(kind.index_type, entries, kind.ordered))
    if pa.types.is_map(kind):
        return pa.map_(field(kind.key_field), field(kind.item_field), kind.keys_sorted)
    if pa.types.is_struct(kind):
        return pa.struct(map(field, kind))
    if pa.types.is_union(kind):
        return pa.union(list(map(field, kind)), kind.mode, kind.type_codes)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(field(kind.value_field), kind.list_size)
    if pa.types.is_list(kind):
        return pa.list_(field(kind.value_field))
    if pa.types.is_large_list(kind):
        return pa.large_list(field(kind.value_field))
    return change(kind)


def is_list(kind: pa.DataType) -> bool:
    """Is each value a sequence? A map is a sequence of keys with their values."""
    return pa.types.is_map(kind) or (pa.types.is_nested(kind) and hasattr(kind, "value_type"))


def elements(lists: pa.Array) -> tuple[pa.Array, Ints]:
    """Return the elements of all the lists or maps, and how many each has. A NULL has none."""
    if pa.types.is_map(lists.type):
        lists = lists.cast(pa.list_(lists.type.field(0)))
    lengths = lists.value_lengths().cast(pa.float64())
    counts = np.nan_to_num(from_arrow(pa.chunked_array([lengths]), np.float64))
    return lists.flatten(), counts.astype(np.int64)


def leaves(column: pa.Array | pa.ChunkedArray) -> Iterator[pa.Array]:
    """Take a nested column apart, and yield one flat array for each of its innermost types."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if is_list(array.type):
        yield from leaves(elements(array)[0])
    elif pa.types.is_struct(array.type):
        for member in array.flatten():
            yield from leaves(member)
    elif pa.types.is_union(array.type):
        for i in range(array.type.num_fields):
            yield from leaves(array.field(i))
    else:
        yield array
