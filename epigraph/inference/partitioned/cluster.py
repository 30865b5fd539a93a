"""Reaching a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epigraph.errors import ClusterError, InputError

_PATIENCE = 30  # seconds


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client, from a scheduler's address, a cluster or a client. One made here is closed."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a cluster needs Dask; install Epigraph with its dask extra, or pip install distributed"
        ) from None
    try:
        client = (
            scheduler
            if isinstance(scheduler, Client)
            else Client(scheduler, timeout=_PATIENCE, set_as_default=False)
        )
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(
            f"cannot reach the Dask scheduler {scheduler} ({error}); check its address"
        ) from None
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except (OSError, RuntimeError):  # a TimeoutError, or the scheduler has gone
            raise ClusterError(
                f"the Dask cluster has no workers, after up to {_PATIENCE} s; start some"
            ) from None
        yield client
    finally:
        if client is not scheduler:
            client.close()
