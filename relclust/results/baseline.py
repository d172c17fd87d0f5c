"""`Baseline`, what `suspects` or `audit` has learnt, and its file. See docs/nightly.md."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from relclust.base.errors import RelclustError
from relclust.engine.later_rows import JoinBaseline
from relclust.results import sealed
from relclust.views import files, text

if TYPE_CHECKING:
    from relclust.auditing.baseline import DatabaseBaseline

KIND = sealed.FileKind("relclust baseline", 1, "baseline", "learn and save it again")


class Baseline:
    """What was learnt from some rows: enough to judge new ones without them."""

    def __init__(self, learnt: JoinBaseline | DatabaseBaseline) -> None:
        self._learnt = learnt

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, whole or not at all. `relclust.load` opens that."""
        content = self._dumps()
        with files.replacing(path) as scratch:
            scratch.write_text(content, encoding="utf-8")

    def __repr__(self) -> str:
        learnt = self._learnt
        if isinstance(learnt, JoinBaseline):
            what = f"suspects, on {', '.join(feature.name for feature in learnt.features)}"
        else:
            what = f"audit, on {', '.join(learnt.tables)}"
        return f"<relclust.Baseline of {text.printable(what)}>"

    def _dumps(self) -> str:
        from relclust.results.plain_data import encoded  # it brings SciPy

        return sealed.dumps(KIND, KIND.version, {"parts": encoded(self._learnt)})


def baseline_from(content: dict[str, Any], path: object) -> Baseline:
    from relclust.auditing.baseline import DatabaseBaseline
    from relclust.results.plain_data import decoded

    try:
        learnt = decoded(sealed.unsealed(KIND, content, path)["parts"])
        if not isinstance(learnt, JoinBaseline | DatabaseBaseline):
            raise TypeError("it holds something else")
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise KIND.damaged(path, f"a part is missing or malformed: {error}") from error
    return Baseline(learnt)


def learnt_from(given: Any, job: str) -> Any:
    """What was learnt, given a path, a `Baseline` or a result. `job` is "suspects" or "audit"."""
    if isinstance(given, str | os.PathLike):
        content = sealed.read(KIND, given)
        if content.get("format") == "relclust":
            raise RelclustError(f"{given} is a clustering. A baseline is saved by {job}.")
        given = baseline_from(content, given)
    given = getattr(given, "_baseline", given)
    if not isinstance(given, Baseline):
        raise RelclustError(
            f"baseline must be a result of {job}, or the path where one was saved, not "
            f"{type(given).__name__}."
        )
    own = "suspects" if isinstance(given._learnt, JoinBaseline) else "audit"
    if own != job:
        raise RelclustError(f"This baseline was learnt by {own}, and {job} cannot use it.")
    return given._learnt
