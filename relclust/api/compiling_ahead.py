"""Compile every kernel now, as when building a container image, by small fits that call them."""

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

_ROWS = 6000  # of the table, whose joins are then too large to be listed
_ANY_PROCESSOR = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def compile_ahead() -> Path:
    """For this processor, and for any other of its family. Gives the folder that has them."""
    folder = kernel_files.writable_folder()
    if folder is None or not kernel_files.is_lasting(folder):
        raise RelclustError(
            "There is no folder in which to keep the kernels. Set NUMBA_CACHE_DIR to one that can "
            "be written, here and wherever relclust is to run."
        )
    with ExitStack() as running:
        children = []
        for settings in ({}, _ANY_PROCESSOR):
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
    rows, rng = np.arange(_ROWS), np.random.default_rng(0)
    wide = {f"v{j}": rng.random(_ROWS) for j in range(16)}
    source = {"t": {"a": rows % 50, "b": rows % 49, "x": rng.random(_ROWS), **wide}}
    source["single"] = {"x": rng.random(listed.MOST_RESULTS + _ROWS)}
    pairs = "FROM t r JOIN t s ON r.a = s.b"
    fits: dict[str, list[dict[str, Any]]] = {
        "SELECT x FROM single": [{"method": "greedy"}],
        f"SELECT r.x, s.x AS y {pairs}": [{}, {"z": 1, "outliers_from": "r", "method": "rcto1"}],
        f"SELECT r.x, {', '.join(f's.{name}' for name in wide)} {pairs}": [{"method": "greedy"}],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for query, several in fits.items():
            with Join(source, query) as join:
                for options in several:
                    join.cluster(3, **options).verify()


def _compile_exactly() -> None:
    """A kernel for any processor must not stand in for this one's, nor a full disk go unseen."""
    from relclust.base import numba_cache

    numba_cache.be_strict()
    load_kernels()
