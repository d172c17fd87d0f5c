"""Pass a kernel's tuples of arrays by pointer. Importing this imports numba.

numba would pass each array as seven arguments, to every helper, and LLVM would spend much of a
first run on undoing that.
"""

from __future__ import annotations

import typing
from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate


def refer_to_tuples(function: Callable[..., Any]) -> None:
    """Have the named tuples in this kernel's annotations passed by pointer."""
    for kind in typing.get_type_hints(function).values():
        if hasattr(kind, "_fields"):
            extending.typeof_impl.register(kind)(_type_of)


class Reference(types.Type):  # type: ignore[misc]
    """The type of a pointer to a named tuple, whose members are read by name as before."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> Any:
        return self.target.instance_class.__name__, ()


def _type_of(members: Any, context: Any) -> Reference:
    kinds = [extending.typeof_impl(member, context) for member in members]
    return Reference(types.NamedTuple(kinds, type(members)))


@extending.register_model(Reference)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: Reference) -> None:
        super().__init__(models, kind, models.lookup(kind.target).get_value_type().as_pointer())


@extending.unbox(Reference)
def _onto_the_stack(kind: Reference, members: Any, call: Any) -> Any:
    native = call.unbox(kind.target, members)
    pointer = cgutils.alloca_once_value(call.builder, native.value)
    return extending.NativeValue(pointer, native.is_error, native.cleanup)


@extending.infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.target[kind.target.fields.index(name)]


@extending.lower_getattr_generic(Reference)
def _member(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    """Load a member. The tuple is written before the kernel is called, and never after.

    LLVM is told so, or it would load the member again after each write to any array.
    """
    member = builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))
    member.set_metadata("invariant.load", builder.module.add_metadata([]))
    return member
