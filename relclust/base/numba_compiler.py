"""numba's compiler, without the work that our kernels do not need. It halves a first run.

Kernels are plain loops over arrays, with no closures, no allocation and no negative index. This
module subclasses numba's compiler, so `numba_cache` looks for the names that it needs before it
imports it.
"""

from __future__ import annotations

import copy
import functools
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower

# Passes for what kernels never use, such as closures, `with` and whole-array expressions.
_NEEDLESS_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}
_DATA, _SHAPE = 4, 5  # their places in numba's record of an array


class _Lower(Lower):  # type: ignore[misc]
    """Reaches a cell of an array in a few instructions, where numba writes some forty."""

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (cell := self._cell(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, call)
        stored = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, stored, cell)
        return self.context.cast(self.builder, value, stored, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        if (cell := self._cell(array, index)) is None:
            return super().lower_setitem(array, index, value, call)
        stored = self.typeof(array.name).dtype
        return self.context.pack_value(self.builder, stored, self._cast_var(value, stored), cell)

    def _cell(self, array: Any, index: Any) -> Any:
        """Return the address of array[index], or None if that is not one cell of a C array."""
        kind, by, build = self.typeof(array.name), self.typeof(index.name), self.builder
        parts = by.types if isinstance(by, types.UniTuple | types.Tuple) else [by]
        is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim == len(parts)
        is_whole = all(isinstance(part, types.Integer) for part in parts)
        if not (is_plain and is_whole) or self.context.enable_boundscheck:
            return None
        record, given, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, part in enumerate(parts):
            place = given if part is by else build.extract_value(given, axis)
            place = self.context.cast(build, place, part, types.intp)
            if offset is not None:
                length = build.extract_value(record, [_SHAPE, axis])
                place = build.add(build.mul(offset, length), place)
            offset = place
        return build.gep(build.extract_value(record, _DATA), [offset], inbounds=True)


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "relclust_lowering"
    lowering_class = _Lower


class _OptimizedOnce(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code. numba would optimize it three times, to remove reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = True
        options.loop_unrolling = options.loop_interleaving = False  # kernels run as fast without
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Unfinished(_OptimizedOnce):
    """A helper's code. It only ever runs inside a kernel, and is made machine code there."""

    @property
    def codegen(self) -> Any:
        """numba asks for this only to call `set_env`, for which there is no machine code."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(Compiler):  # type: ignore[misc]
    library: type = _OptimizedOnce

    def define_pipelines(self) -> Any:
        state = self.state
        state.typingctx = _remembering(state.typingctx)
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, title)
            for step, title in pipeline.passes
            if step.__name__ not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library = _Unfinished


@functools.cache
def _remembering(context: Any) -> Any:
    """Return a copy of numba's typing context that works out the type of each call only once.

    A constant argument counts as any number, so that a helper is not compiled anew for each.
    """
    known: dict[Any, Any] = {}

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, str):  # a constant index, which may be an unhashable slice
            return context.resolve_function_type(function, arguments, keywords)
        if isinstance(function, types.Dispatcher):
            arguments = [*map(types.unliteral, arguments)]
        call = function, tuple(arguments), tuple(dict(keywords).items())
        if call not in known:
            known[call] = context.resolve_function_type(function, tuple(arguments), keywords)
        return known[call]

    remembering = copy.copy(context)
    remembering.resolve_function_type = resolve
    return remembering
