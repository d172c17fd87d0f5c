"""`load`: open a saved file as the result that wrote it."""

from __future__ import annotations

import os

from relclust.results import storage
from relclust.results.clustering import Clustering
from relclust.results.segments.model import SegmentModel
from relclust.results.segments.segmentation import Segmentation


def load(path: str | os.PathLike[str]) -> Clustering:
    """Read a file that `Clustering.save` wrote. It predicts without the database."""
    fitted = storage.read(path)
    return (Segmentation if isinstance(fitted.model, SegmentModel) else Clustering)(**vars(fitted))
