"""Parts that live on Dask workers, one each, and are called in step.

A part changes in place, so it is kept in its worker's memory and not as a task's result, which
Dask would move or compute again. Tasks are pinned to their part's worker. Dask would wait for ever
for one that has gone, so every wait watches the workers.
"""

import time
import uuid
from collections.abc import Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from operator import attrgetter
from typing import Any

from epigraph.errors import ClusterError
from epigraph.inference.partitioned.part import Part
from epigraph.inference.partitioned.splitting import Share

_CHECK_EVERY = 1.0  # seconds
_LONGEST_PAUSE = 60.0

_PARTS: dict[str, Part] = {}  # on a worker


class WorkerLostError(ClusterError):
    """A worker has gone, and its part with it."""


def _build(name: str, share: Share, parts: int, tolerance: float, threads: int) -> None:
    _PARTS[name] = Part(share, parts, tolerance, threads)


def _call(name: str, method: str, *arguments: Any) -> Any:
    if name not in _PARTS:
        raise WorkerLostError("a worker was restarted")
    return attrgetter(method)(_PARTS[name])(*arguments)


def _drop(run: str) -> None:
    for name in [name for name in _PARTS if name.startswith(run)]:
        del _PARTS[name]


class Workers:
    """The workers that a client has now. Use it in `with`, which frees their parts."""

    def __init__(self, client: Any) -> None:
        self._client, self._run = client, uuid.uuid4().hex
        self._threads: dict[str, int] = dict(sorted(client.nthreads().items()))
        self._addresses = list(self._threads)

    def __len__(self) -> int:
        return len(self._addresses)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):  # the cluster may be what failed
            self._client.run(_drop, self._run, on_error="ignore")

    def build(
        self, shares: Iterable[Share], parts: int, tolerance: float, threads: int | None
    ) -> None:
        self._addresses, building = self._addresses[:parts], []
        for share in shares:
            address = self._addresses[share.part]
            try:
                (sent,) = self._client.scatter([share], workers=[address], hash=False)
            except (OSError, KeyError, TimeoutError) as error:
                raise WorkerLostError(f"the worker {address} was lost ({error})") from None
            own_threads = threads or self._threads[address]
            building.append(self._submit(share.part, _build, sent, parts, tolerance, own_threads))
            del sent
        self._results(building)

    def call(self, method: str, *arguments: Any) -> list[Any]:
        """What each part's method returns."""
        return self._results([self._submit(n, _call, method, *arguments) for n in range(len(self))])

    def exchange(self) -> None:
        """The messages between parts go from worker to worker."""
        parts = range(len(self))
        sent = [[self._submit(n, _call, "outgoing", to) for n in parts] for to in parts]
        self._results([self._submit(to, _call, "receive", *sent[to]) for to in parts])

    def _submit(self, part: int, function: Any, *arguments: Any) -> Any:
        name, address = f"{self._run}-{part}", self._addresses[part]
        return self._client.submit(function, name, *arguments, workers=[address], pure=False)

    def _results(self, futures: list[Any]) -> list[Any]:
        from distributed import KilledWorker, wait

        last_running = time.monotonic()
        try:
            while True:
                with suppress(TimeoutError), self._client.as_current():
                    wait(futures, _CHECK_EVERY)
                    return [future.result(timeout=_LONGEST_PAUSE) for future in futures]
                if self._all_running():
                    last_running = time.monotonic()
                elif time.monotonic() - last_running > _LONGEST_PAUSE:
                    raise ClusterError(
                        "a Dask worker has paused for lack of memory; add workers, or raise their "
                        "memory limit"
                    )
        except (CancelledError, KilledWorker, OSError) as error:
            raise WorkerLostError(f"a worker or the scheduler was lost ({error})") from None

    def _all_running(self) -> bool:
        status = self._client.run_on_scheduler(
            lambda dask_scheduler: {a: w.status.name for a, w in dask_scheduler.workers.items()}
        )
        for address in self._addresses:
            if address not in status:
                raise WorkerLostError(f"the worker {address} was lost")
        return all(status[address] == "running" for address in self._addresses)
