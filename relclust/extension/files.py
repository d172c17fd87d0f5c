"""Keep models and baselines in files from SQL, where the connection itself may use those files."""

from __future__ import annotations

import json
import os
from typing import Any

from relclust.base.errors import RelclustError, StatementError
from relclust.base.limits import check_path
from relclust.base.quoting import literal
from relclust.extension import models
from relclust.sources.connections import Busy, writing_beside_busy
from relclust.views.files import replacing


def allowed(busy: Busy, path: Any) -> str:
    """The path, unless DuckDB's settings keep the connection from it. DuckDB is asked to decide."""
    check_path(path)
    real = os.path.realpath(os.path.expanduser(path))
    with writing_beside_busy(busy) as session:
        try:
            session.rows(f"FROM glob({literal(real)})")
        except StatementError as error:
            raise RelclustError(f"This connection may not use the file {path}. {error}") from None
    return real


def save(busy: Busy, name: Any = None, path: Any = None) -> str:
    target = allowed(busy, path)
    with writing_beside_busy(busy) as session:
        content = models.file_of(session, models.check_name(name))
    with replacing(target) as scratch:
        scratch.write_text(content, encoding="utf-8")
    return str(path)


def load(busy: Busy, name: Any = None, path: Any = None) -> str:
    """Give the summary row of what was loaded, as JSON."""
    from relclust.results import loading
    from relclust.results.baseline import Baseline

    models.check_name(name)
    loaded = loading.load(allowed(busy, path))
    if not isinstance(loaded, Baseline):
        return models.keep(busy, name, loaded, {}, [])
    with writing_beside_busy(busy) as session:
        models.store_baseline(session, name, loaded, {})
    return json.dumps({"name": name, "method": models.BASELINE})
