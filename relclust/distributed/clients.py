"""Reach a scheduler, and check that its workers can run this relclust."""

from __future__ import annotations

from typing import Any

from relclust import __version__
from relclust.errors import RelclustError, require

_CONNECT_SECONDS = 5
_VERSIONS = "[__import__(name).__version__ for name in ('relclust', 'duckdb')]"


def connect_scheduler(address: str) -> Any:
    distributed = require("distributed", "distributed")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RelclustError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}. Check the "
            "address, and that `dask scheduler` is running."
        ) from error


def live_workers(client: Any) -> list[str]:
    if not isinstance(client, require("distributed", "distributed").Client):
        raise RelclustError(f"client must be a distributed.Client, not {type(client).__name__}.")
    try:
        if client.status == "running":
            return sorted(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS))
    except (OSError, RuntimeError, AttributeError):
        pass
    raise RelclustError(
        "The Dask client cannot reach its scheduler, or is closed. Connect a new one."
    )


def check_versions(client: Any, workers: list[str]) -> None:
    """Row ids and hashes must mean the same everywhere. The probe needs no code of ours."""
    import duckdb

    ours = [__version__, duckdb.__version__]
    for worker, theirs in client.run(eval, _VERSIONS, workers=workers, on_error="return").items():
        if isinstance(theirs, ImportError):
            raise RelclustError(f"The worker {worker} lacks relclust. Install {__version__} there.")
        if isinstance(theirs, list) and theirs != ours:
            raise RelclustError(
                f"The worker {worker} has relclust version {theirs[0]} on DuckDB {theirs[1]}, and "
                f"this client has {ours[0]} on {ours[1]}. Install the same versions everywhere."
            )
