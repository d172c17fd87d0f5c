"""Read the instances whose optimal radius is published, and find the folder of fetched data."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import shortest_path

TSPLIB = {
    "pr226": {5: 3720.55, 10: 2326.48, 20: 1365.65},
    "pr264": {5: 1610.12, 10: 850.00, 20: 514.78},
}
PMED = {"pmed1": 127, "pmed2": 98, "pmed3": 93, "pmed4": 74, "pmed5": 48}


def fetched(name: str) -> Path | None:
    """A path under $RELCLUST_DATA, if it is there."""
    folder = os.environ.get("RELCLUST_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def read_tsplib(path: Path) -> np.ndarray:
    lines = path.read_text().split("NODE_COORD_SECTION")[1].replace("EOF", "").split()
    return np.array(lines, float).reshape(-1, 3)[:, 1:]


def read_pmed(path: Path) -> tuple[np.ndarray, int]:
    """The shortest paths, and k. The last listing of an edge counts."""
    (vertices, _, k), *edges = np.array(path.read_text().split(), int).reshape(-1, 3)
    lengths = np.zeros((vertices, vertices))
    for a, b, length in edges:
        lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
    return shortest_path(lengths), int(k)
