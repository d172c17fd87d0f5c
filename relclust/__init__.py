"""Cluster the results of a join, and find its wrong records, without materializing it.

Names are imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from relclust.base.errors import RelclustError, RelclustWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from relclust.api.audit import audit
    from relclust.api.clusterer import Clusterer
    from relclust.api.join import Join, cluster
    from relclust.api.schema import schema
    from relclust.api.segment import segment
    from relclust.api.set_outliers import cso, gcso
    from relclust.api.subset import subset
    from relclust.api.suspects import suspects
    from relclust.extension.functions import register
    from relclust.results.audit import Audit
    from relclust.results.baseline import Baseline
    from relclust.results.clustering import Clustering
    from relclust.results.loading import load
    from relclust.results.schema import Schema
    from relclust.results.subset import Subset
    from relclust.results.suspects import Suspects
    from relclust.sources.opening import connect
    from relclust.views.sweep_plot import plot_sweep

_HOMES = {
    "Audit": "results.audit",
    "Baseline": "results.baseline",
    "Clusterer": "api.clusterer",
    "Clustering": "results.clustering",
    "Join": "api.join",
    "Schema": "results.schema",
    "Subset": "results.subset",
    "Suspects": "results.suspects",
    "audit": "api.audit",
    "cluster": "api.join",
    "connect": "sources.opening",
    "cso": "api.set_outliers",
    "gcso": "api.set_outliers",
    "load": "results.loading",
    "plot_sweep": "views.sweep_plot",
    "register": "extension.functions",
    "schema": "api.schema",
    "segment": "api.segment",
    "subset": "api.subset",
    "suspects": "api.suspects",
}
__all__ = [
    "Audit",
    "Baseline",
    "Clusterer",
    "Clustering",
    "Join",
    "RelclustError",
    "RelclustWarning",
    "Schema",
    "Subset",
    "Suspects",
    "audit",
    "cluster",
    "connect",
    "cso",
    "gcso",
    "load",
    "plot_sweep",
    "register",
    "schema",
    "segment",
    "subset",
    "suspects",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relclust' has no attribute {name!r}")
    return getattr(importlib.import_module(f"relclust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
