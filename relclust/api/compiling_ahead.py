"""Compile every kernel in advance, as when building a container image.

numba needs the types of a kernel's arguments, so we run small fits that call each kernel.
"""

from __future__ import annotations

import subprocess
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from relclust.api.join import Join
from relclust.array_oracles import listed
from relclust.base import background, kernel_files
from relclust.base.errors import RelclustError
from relclust.engine.first_run import call_kernels_of_auto

_ROWS, _KEYS = 2000, 20  # two such tables are too large a join to be listed
_GENERIC_PROCESSOR = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def compile_ahead() -> Path:
    """Compile for this processor and for a generic one, and return the folder with the kernels."""
    folder = kernel_files.writable_folder()
    if folder is None or not kernel_files.is_lasting(folder):
        raise RelclustError(
            "There is no folder in which to keep the kernels. Set NUMBA_CACHE_DIR to one that can "
            "be written, here and wherever relclust is to run."
        )
    with ExitStack() as running:
        children = []
        for settings in ({}, _GENERIC_PROCESSOR):
            child = background.in_another_process(_compile_exactly, settings, subprocess.PIPE)
            children.append(running.enter_context(child))
            running.callback(child.kill)
        for child in children:
            errors = child.communicate()[1].decode(errors="replace").strip().splitlines()
            if child.returncode:
                cause = errors[-1] if errors else f"status {child.returncode}"
                raise RelclustError(f"Compiling the kernels failed: {cause}")
    return folder


def load_kernels() -> None:
    """Load every kernel into this process, and compile those that are not kept."""
    call_kernels_of_auto()
    rng = np.random.default_rng(0)
    keys = {name: rng.integers(_KEYS, size=_ROWS) for name in "ab"}
    source = {
        "t": keys | {"x": rng.normal(size=_ROWS)},
        "long": {"x": rng.random(listed.MOST_RESULTS + 1)},
    }
    fits: list[tuple[str, dict[str, Any]]] = [
        ("SELECT x FROM long", {"k": 2, "method": "greedy"}),
        (_chain(2), {"k": 3}),
        (_chain(2), {"k": 2, "z": 1, "outliers_from": "t0", "method": "rcto1"}),
        (_chain(8), {"k": 4, "method": "greedy"}),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for query, options in fits:
            with Join(source, query) as join:
                join.cluster(**options)


def _chain(tables: int) -> str:
    features = ", ".join(f"t{i}.x AS x{i}" for i in range(tables))
    joins = " ".join(f"JOIN t t{i} ON t{i}.a = t{i - 1}.b" for i in range(1, tables))
    return f"SELECT {features} FROM t t0 {joins}"


def _compile_exactly() -> None:
    """Compile in a child process, which must fail if it cannot keep a kernel for its processor."""
    from relclust.base import numba_cache

    numba_cache.be_strict()
    load_kernels()
