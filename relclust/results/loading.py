"""`load`: open a saved file as the result that wrote it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from relclust.results import baseline, sealed, storage
from relclust.results.clustering import Clustering
from relclust.results.segments.model import SegmentModel
from relclust.results.segments.segmentation import Segmentation

_EITHER = replace(storage.KIND, noun="model or baseline", remedy="save it again")


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that `save` wrote: a `Clustering`, which predicts without the database, or the
    `Baseline` of `suspects` or `audit`."""
    return from_content(sealed.read(_EITHER, path), path)


def from_content(content: dict[str, Any], path: object) -> Clustering | baseline.Baseline:
    if content.get("format") == baseline.KIND.format:
        return baseline.baseline_from(content, path)
    fitted = storage.fitted_from(content, path)
    return (Segmentation if isinstance(fitted.model, SegmentModel) else Clustering)(**vars(fitted))
