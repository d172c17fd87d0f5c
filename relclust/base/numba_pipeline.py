"""A shorter way through numba's compiler, for kernels that pass large tuples of arrays about.

By default each helper is optimized and turned into machine code on its own, and then again within
each of its callers; and each use of a tuple loads all of it from the stack, which LLVM must undo.
Here only a kernel is optimized, with its helpers inlined, and arguments stay in registers.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):
    """A variable that is set once, in the first block, needs no place on the stack."""

    def pre_lower(self) -> None:
        super().pre_lower()
        assigned = {
            label: [statement.target.name for statement in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        times = Counter(name for names in assigned.values() for name in names)
        self._fixed = {name: None for name in assigned[self.firstblk] if times[name] == 1}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._fixed:
            self._fixed[name] = value
        else:
            super().storevar(value, name, argidx)

    def loadvar(self, name: str) -> Any:
        return self._fixed[name] if name in self._fixed else super().loadvar(name)

    def delvar(self, name: str) -> None:
        """Kernels count no references, so there is nothing to release."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "relclust_lowering"
    lowering_class = _Lower


class _KernelLibrary(JITCodeLibrary):
    """numba's earlier rounds of optimization serve its reference counts, which kernels lack."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """After one round, which inlines the helpers, a search still runs a third slower."""
        for options in {"loop_vectorize": False, "slp_vectorize": False}, {}:
            passes, builder = self._codegen._module_pass_manager(**options)
            passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Code that only ever runs inside its callers."""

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


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary
