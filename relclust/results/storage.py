"""The model file: one JSON object. docs/python.md gives its format."""

from __future__ import annotations

import base64
import dataclasses
import json
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats
from relclust.base.errors import RelclustError
from relclust.base.nested import with_leaves
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.outlier_sources import Source
from relclust.results import sealed
from relclust.results.fitted import Fitted, Origin
from relclust.results.identity import Identity
from relclust.results.model import Model
from relclust.results.segments.model import SegmentModel
from relclust.solvers.center.certified.proof import Branch, Proof
from relclust.solvers.segments.axes import Axis
from relclust.space.categories import Category
from relclust.space.distance import Distance
from relclust.space.features import Feature, is_numeric
from relclust.space.oracle import Points, Sample
from relclust.space.places import Place

KIND = sealed.FileKind("relclust", 3, "model", "fit and save again")
_FIRST_READING = {"features", "csv", "max_bag_rows", "max_memory"}  # the options of format 1
_THIRD_READING = {"row_weights", "places"}  # the options that format 2 lacks
_OPTIONAL = ("objective", "cost", "cost_error", "traits", "unused")
_PLAIN = (
    *("radius", "lower_bound", "exact", "confidence", "count", "scale", "method", "k", "z"),
    *("outliers_used", "results_removed", "missing", "details"),
)


def dumps(fitted: Fitted) -> str:
    content = {name: getattr(fitted, name) for name in _PLAIN}
    content |= {name: getattr(fitted, name) for name in ("origin", "proof")}
    model = dict(vars(fitted.model))
    distance = model.pop("distance")
    content["model"] = model | {"weights": distance.weights, "unit": distance.unit}
    content |= {name: getattr(fitted, name) for name in ("centers", "outliers", "removed")}
    content |= {name: getattr(fitted, name) for name in (*_OPTIONAL, "sizes", "examples")}
    content |= {"merged": fitted.origin.merged} if fitted.origin.merged else {}
    content |= {"identity": fitted._identity} if fitted._identity else {}
    try:
        content = json.loads(json.dumps(content, default=_plain))
    except pa.ArrowException as error:
        raise RelclustError(
            f"A model file cannot hold one of the columns ({error}). Cast it to VARCHAR."
        ) from error
    return sealed.dumps(KIND, _version(fitted), content)


def fitted_from(content: dict[str, Any], path: object) -> Fitted:
    """`content` is the file's object, and `path` names it in a message."""
    try:
        return _fitted(sealed.unsealed(KIND, content, path))
    except (KeyError, TypeError, ValueError, AttributeError, OSError, pa.ArrowException) as error:
        raise KIND.damaged(path, f"a part is missing or malformed: {error}") from error


def _version(fitted: Fitted) -> int:
    """The oldest format that means the same, so that an earlier relclust can read it."""
    if fitted.origin.reading.keys() & _THIRD_READING or isinstance(fitted.model, SegmentModel):
        return 3
    is_plain = all(is_numeric(fitted.model.outputs[f.column]) for f in fitted.model.features)
    is_first = fitted.objective == "center" and fitted.origin.reading.keys() <= _FIRST_READING
    return 1 if is_first and is_plain and not fitted._is_cleaned else 2


def _plain(value: Any) -> Any:
    if isinstance(value, pa.Table):
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, value.schema) as writer:
            writer.write_table(value)
        return base64.b64encode(sink.getvalue()).decode()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Feature):  # format 1 has none of these
        later = "category", "is_normalized", "place"
        return {k: v for k, v in vars(value).items() if v or k not in later}
    if isinstance(value, Origin):  # and this has a key of its own
        return {k: v for k, v in vars(value).items() if k != "merged"}
    if dataclasses.is_dataclass(value):
        return vars(value)
    return dict(value)


def _fitted(content: dict[str, Any]) -> Fitted:
    model, origin = content["model"], content["origin"]
    content.setdefault("cost", content["radius"])
    if content.get("objective", "center") not in OBJECTIVES:
        raise ValueError(f"the objective {content['objective']!r}")
    model["features"] = tuple(map(_feature, model["features"]))
    weights, model["centers"] = _floats(model.pop("weights")), _floats(model["centers"])
    is_category = np.array([feature.category is not None for feature in model["features"]])
    model["distance"] = Distance(weights, is_category, model.pop("unit"))
    model["removed"] = None if model["removed"] is None else tuple(model["removed"])
    origin["sources"] = tuple(Source(**source) for source in origin["sources"])
    origin["merged"] = tuple(map(tuple, content.get("merged", ())))
    origin["center_ids"] = np.array(origin["center_ids"], np.int64)
    origin["removed_sets"] = tuple(origin["removed_sets"])
    return Fitted(
        **{name: content[name] for name in _PLAIN},
        **{name: content[name] for name in _OPTIONAL if name in content},
        sizes=_table(content["sizes"]) if content.get("sizes") else None,
        examples=_table(content["examples"]) if content.get("examples") else None,
        centers=_table(content["centers"]),
        outliers=_table(content["outliers"]),
        removed={alias: _table(text) for alias, text in content["removed"].items()},
        proof=content["proof"] and _proof(content["proof"]),
        model=_model(model),
        origin=Origin(**origin),
        _identity=Identity.of(content["identity"]) if "identity" in content else None,
    )


def _model(content: dict[str, Any]) -> Model:
    if "axes" not in content:
        return Model(**content)
    axes = tuple(Axis(**axis) for axis in content.pop("axes"))
    return SegmentModel(**content, axes=axes)


def _feature(content: dict[str, Any]) -> Feature:
    category = content.pop("category", None)
    category = category and Category(tuple(category["levels"]), category["collation"])
    place = content.pop("place", None)
    return Feature(**content, category=category, place=place and Place(**place))


def _proof(proof: dict[str, Any]) -> Proof:
    points = proof["witnesses"]
    return Proof(
        proof["radius"],
        Points(
            _floats(points["coords"]),
            np.array(points["ids"], np.int64),
            np.array(points["sets"], np.int64),
        ),
        _floats(proof["weights"]),
        proof["branches"] and _node(proof["branches"]),
        None if proof["widths"] is None else _floats(proof["widths"]),
        proof["sample"] and Sample(**proof["sample"]),
        proof.get("assignments"),
        None if proof.get("counts") is None else _floats(proof["counts"]),
    )


def _node(node: Any) -> Any:
    if isinstance(node, list):
        return _floats(node)
    return Branch(node["center"], node["set"], _node(node["taken"]), _node(node["refused"]))


def _floats(values: Any) -> Floats:
    return np.array(values, np.float64)


def _table(text: str) -> pa.Table:
    table = pa.ipc.open_stream(base64.b64decode(text, validate=True)).read_all()
    for column in table.columns:
        _validate(column)
    return table


def _validate(column: pa.ChunkedArray) -> None:
    """Check the structure in full. Arrow would also refuse 24:00:00, and a HUGEINT of 39 digits."""

    def unchecked(kind: pa.DataType) -> pa.DataType:
        has_range = pa.types.is_decimal(kind) or pa.types.is_time(kind)
        return pa.binary(kind.bit_width // 8) if has_range else kind

    column.validate()
    layout = with_leaves(column.type, unchecked)
    for chunk in column.chunks:
        (chunk if layout == chunk.type else chunk.view(layout)).validate(full=True)
