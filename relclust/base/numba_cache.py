"""Hand a function to numba, and keep what it compiles on disk. Importing this imports numba.

numba has a cache of its own, which falls short in three ways. It cannot read from a folder that it
cannot write to, as in a container image. It never lets code for a generic processor stand in for
this one's. And it sets up the whole compiler before it loads a kernel, which slows every start.

Our cache and `numba_compiler` need names that numba does not promise to keep. They are all listed
here, and each is looked for before it is used. Where one is missing, numba's own way serves.
"""

from __future__ import annotations

import pickle
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.extending import typeof_impl

from relclust.base import background, kernel_files
from relclust.base.numba_references import refer_to_tuples

_GENERIC_PROCESSOR = ("generic", "")  # its name and features, under NUMBA_CPU_NAME=generic
# Options that only save time. `_nrt` is reference counting, which kernels do not need.
_KERNEL_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _KERNEL_OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_KNOWN_OPTIONS = "numba.core.cpu:CPUTargetOptions"  # it has an attribute for each
_NEEDED_BY_CACHE = (
    "numba.core.caching:NullCache.load_overload",
    "numba.core.caching:NullCache.save_overload",
    "numba.core.codegen:JITCPUCodegen.magic_tuple",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.serialize:dumps",
)
_NEEDED_BY_COMPILER = (
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary.enable_object_caching",
    "numba.core.codegen:JITCPUCodegen.set_env",
    "numba.core.compiler:Compiler.define_pipelines",
    "numba.core.llvm_bindings:create_pass_builder",
    "numba.core.lowering:Lower._cast_var",
    "numba.core.lowering:Lower.lower_getitem",
    "numba.core.lowering:Lower.lower_setitem",
    "numba.core.registry:cpu_target.target_context._internal_codegen._tm",
    "numba.core.typed_passes:NativeLowering.lowering_class",
)


def be_strict() -> None:
    """From here on, load only kernels for this very processor, and raise if one cannot be kept."""
    _Cache.is_strict = True


def see_through(wrapper: type) -> None:
    """Let kernels call instances of `wrapper`, by giving them the type of their `dispatcher`."""
    typeof_impl.register(wrapper)(lambda value, _: numba.typeof(value.dispatcher))


def as_helper(function: Callable[..., Any]) -> Any:
    """Return numba's dispatcher for a function that is inlined into the kernels that call it."""
    return _dispatcher(function, _HELPER_OPTIONS)


def as_kernel(function: Callable[..., Any]) -> Any:
    """Return numba's dispatcher for a kernel, which compiles or loads it at the first call."""
    refer_to_tuples(function)
    dispatcher = _dispatcher(function, _KERNEL_OPTIONS, nogil=True)
    if hasattr(dispatcher, "_cache") and all(map(_exists, _NEEDED_BY_CACHE)):
        dispatcher._cache = _Cache(function)
        return dispatcher
    if _Cache.is_strict:
        raise RuntimeError(f"relclust cannot compile ahead with numba {numba.__version__}.")
    return _with_numbas_cache(function)


def _with_numbas_cache(function: Callable[..., Any]) -> Any:
    """Return a dispatcher that keeps the kernel in numba's cache, if that has a folder."""
    # numba watches only the kernel's own file, so it would miss a change to a helper in another.
    # It names its files after the function, so we put a digest of all the sources into that name.
    function.__qualname__ = f"{function.__name__}_{kernel_files.sources_digest(function)}"
    with suppress(OSError):  # an empty file, so that later runs do not take this for a first one
        kernel_files.write(function, "numba", b"")
    with suppress(RuntimeError):  # numba found no folder that it can write to
        return _dispatcher(function, _KERNEL_OPTIONS, nogil=True, cache=True)
    return _dispatcher(function, _KERNEL_OPTIONS, nogil=True)


def _dispatcher(function: Callable[..., Any], wanted: dict[str, bool], **options: Any) -> Any:
    options |= {name: on for name, on in wanted.items() if _exists(f"{_KNOWN_OPTIONS}.{name}")}
    if all(map(_exists, _NEEDED_BY_COMPILER)):
        from relclust.base.numba_compiler import HelperCompiler, KernelCompiler

        options["pipeline_class"] = KernelCompiler if wanted is _KERNEL_OPTIONS else HelperCompiler
    return numba.njit(error_model="numpy", **options)(function)


def _exists(name: str) -> bool:
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


class _Cache:
    """What a dispatcher asks before it compiles a kernel, and tells afterwards.

    Any failure here counts as a miss, because compiling again always gives the right code.
    """

    is_strict = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kept kernel for these argument types, or None to have it compiled."""
        background.wait_for(self._function)
        with suppress(Exception):
            system, *processor = context.codegen().magic_tuple()
            for target in [processor] if self.is_strict else [processor, _GENERIC_PROCESSOR]:
                variant = _variant(signature, system, *target)
                for content in kernel_files.read(self._function, variant):
                    rebuild = numba.core.compiler.CompileResult._rebuild
                    return rebuild(context, *pickle.loads(content))
        background.announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(*() if self.is_strict else (Exception,)):
            variant = _variant(signature, *compiled.codegen.magic_tuple())
            content = numba.core.serialize.dumps(compiled._reduce())
            kernel_files.write(self._function, variant, content)


def _variant(signature: Any, *target: str) -> str:
    """Name one compiled form of a kernel: by argument types, system, processor and numba."""
    return kernel_files.digest(repr((signature, target, numba.__version__)).encode())
