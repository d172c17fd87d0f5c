"""The scikit-learn estimator, a bare frame as a source, and an array in `predict`."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import check_estimator

import relclust

KINDS = np.arange(90) % 3
X = np.array([[0, 0], [10, 0], [0, 10]])[KINDS] + np.random.default_rng(0).normal(size=(90, 2))


def test_it_passes_the_checks_of_scikit_learn():
    check_estimator(relclust.Clusterer(3), on_skip=None)


def test_it_finds_the_centers_of_k_means():
    ours, theirs = relclust.Clusterer(3, scale="none").fit(X), KMeans(3, random_state=0).fit(X)
    assert adjusted_rand_score(ours.labels_, theirs.labels_) == 1
    assert ours.cluster_centers_[ours.labels_] == pytest.approx(
        theirs.cluster_centers_[theirs.labels_]
    )


@pytest.mark.parametrize("objective", ["means", "median", "center"])
def test_outliers_have_the_label_minus_one(objective):
    wild = np.vstack([X, [[500, 500], [-400, 0]]])
    fitted = pickle.loads(pickle.dumps(relclust.Clusterer(3, objective, z=2).fit(wild)))
    assert np.flatnonzero(fitted.labels_ < 0).tolist() == [90, 91]
    assert adjusted_rand_score(fitted.labels_[:90], KINDS) == 1
    assert fitted.predict([[0, 0], [900, 0]]).tolist() == [fitted.labels_[0], -1]
    assert relclust.Clusterer(3, objective).fit(X).predict([[900, 0]]) >= 0


def test_a_frame_keeps_its_categories_and_loses_its_index():
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.array(list("uvw"))[KINDS], "note": "text"})
    frame.index = pd.Index(np.arange(90) * 1e6, name="row")
    frame.iloc[4, 0] = np.nan
    fitted = relclust.Clusterer(3, categories=["kind"], nulls="drop").fit(frame)
    assert fitted.feature_names_ == ["a", "kind"] and fitted.labels_[4] == -1
    assert fitted.cluster_centers_[fitted.labels_[:3], 1].tolist() == list("uvw")
    with pytest.raises(ValueError, match="a is NULL, NaN or infinite"):
        relclust.Clusterer(3).fit(frame)


def test_scikit_learn_is_optional():
    script = """
import sys
sys.modules["sklearn"] = None
from relclust import *
try:
    Clusterer()
except RelclustError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert b"pip install '.[sklearn]'" in done.stdout


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, lambda _: X])
def test_a_bare_frame_is_the_table_t(kind):
    columns = {"x0": X[:, 0], "x1": X[:, 1]}
    bare, named = (
        relclust.cluster(source, "FROM t", 3, method="greedy")
        for source in (kind(columns), {"t": columns})
    )
    assert bare.centers == named.centers and bare.verify()
    with pytest.raises(relclust.RelclustError, match="The source has: t"):
        relclust.Join(kind(columns), "FROM other")


def test_the_columns_of_an_array_are_the_features_in_order():
    frame = pd.DataFrame({"b": X[:, 0], "a": X[:, 1], "v": list(X)})
    result = relclust.cluster(frame, "FROM t", 3, features=["v", "a", "b"], objective="means")
    labels = result.predict(np.hstack([X, X[:, ::-1]]))
    assert labels.column_names[:4] == ["v[1]", "v[2]", "a", "b"]
    assert labels["center_distance"] == result.predict(frame)["center_distance"]
    with pytest.raises(relclust.RelclustError, match=r"shape \(90, 2\).*4 columns: v\[1\]"):
        result.predict(X)
