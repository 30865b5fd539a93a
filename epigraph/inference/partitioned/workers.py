"""Parts that live on Dask workers, one each, and are called in step.

A part changes in place, so it is kept in its worker's memory and not as a task's result, which
Dask would move or compute again. Tasks are pinned to their part's worker. Dask would wait for ever
for one that has gone, so every wait watches the workers.
"""

import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from operator import attrgetter, getitem
from typing import Any, TypeVar

from epigraph.errors import ClusterError
from epigraph.inference.partitioned.cluster import connected

T = TypeVar("T")

_CHECK_EVERY = 1.0  # seconds
_LONGEST_PAUSE = 60.0
_MOST_RESTARTS = 2

_PARTS: dict[str, Any] = {}  # on a worker: objects whose `part` is a `Part`


class WorkerLostError(ClusterError):
    """A worker has gone, and its part with it."""


def _build(name: str, make: Callable[[Any, int], Any], given: Any, threads: int) -> None:
    _PARTS[name] = make(given, threads)


def _call(name: str, method: str, arguments: tuple[Any, ...], *post: Any) -> Any:
    """The post starts with the part's own last turn, which is there to keep its turns in order."""
    if name not in _PARTS:
        raise WorkerLostError("a worker was restarted")
    if post:
        _PARTS[name].part.hear(post[1:])
    return attrgetter(method)(_PARTS[name])(*arguments)


def _turn(name: str, *call: Any) -> list[Any]:
    """A parcel for each part, and then what the method returned."""
    result = _call(name, *call)
    return [*_PARTS[name].part.tell(), result]


def _drop(run: str) -> None:
    for name in [name for name in _PARTS if name.startswith(run)]:
        del _PARTS[name]


class Workers:
    """The workers that a client has now. Use it in `with`, which frees their parts."""

    def __init__(self, client: Any) -> None:
        self._client, self._run = client, uuid.uuid4().hex
        self._threads: dict[str, int] = dict(sorted(client.nthreads().items()))
        self._addresses = list(self._threads)
        self._post: list[list[Any]] = [[] for _ in self._addresses]  # [part]: parcels on their way
        self.exchanges = 0

    def __len__(self) -> int:
        return len(self._addresses)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):  # the cluster may be what failed
            self._client.run(_drop, self._run, on_error="ignore")

    def build(
        self, make: Callable[[Any, int], Any], given: Iterable[Any], threads: int | None
    ) -> None:
        """Have each worker keep make(its item, its threads)."""
        building = []
        for part, item in enumerate(given):
            address = self._addresses[part]
            try:
                (sent,) = self._client.scatter([item], workers=[address], hash=False)
            except (OSError, KeyError, TimeoutError) as error:
                raise WorkerLostError(f"the worker {address} was lost ({error})") from None
            own_threads = threads or self._threads[address]
            building.append(self._submit(part, _build, self._name(part), make, sent, own_threads))
            del sent, item
        self.keep(len(building))
        self._results(building)

    def keep(self, parts: int) -> None:
        """Leave the others idle."""
        self._addresses = self._addresses[:parts]

    def call(self, method: str, *arguments: Any) -> list[Any]:
        """What each part's method returns, once the part has heard all that was sent to it."""
        return self._results(self._calls(_call, method, arguments, self._take_post()))

    def turns(self, method: str, *calls: tuple[Any, ...]) -> list[Any]:
        """Like `call` with each of these arguments in turn, and gives the last results. After each,
        the messages between parts go from worker to worker."""
        parts, post = range(len(self)), self._take_post()
        for arguments in calls:
            done = self._calls(_turn, method, arguments, post)
            post = [
                [done[to], *(self._submit(n, getitem, done[n], to) for n in parts if n != to)]
                for to in parts
            ]
        results = self._results([self._submit(n, getitem, done[n], -1) for n in parts])
        self._post, self.exchanges = post, self.exchanges + len(calls)
        return results

    def _take_post(self) -> list[list[Any]]:
        post, self._post = self._post, [[] for _ in self._addresses]
        return post

    def _calls(self, function: Any, method: str, arguments: Any, post: list[Any]) -> list[Any]:
        return [
            self._submit(n, function, self._name(n), method, arguments, *post[n])
            for n in range(len(self))
        ]

    def _name(self, part: int) -> str:
        return f"{self._run}-{part}"

    def _submit(self, part: int, function: Any, *arguments: Any) -> Any:
        address = self._addresses[part]
        return self._client.submit(function, *arguments, workers=[address], pure=False)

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


def on_workers(scheduler: Any, run: Callable[[Workers], T]) -> tuple[T, int]:
    """Its result, and how often it lost a worker and began again on those that were there then."""
    lost = list[str]()
    while len(lost) <= _MOST_RESTARTS:
        try:
            with connected(scheduler) as client, Workers(client) as workers:
                return run(workers), len(lost)
        except WorkerLostError as error:
            lost.append(str(error))
        except ClusterError as error:
            raise ClusterError("; then ".join([*lost[-1:], str(error)])) from None
    raise ClusterError(
        f"BP was started {len(lost)} times, and each time lost a worker (last: {lost[-1]}). See "
        "the workers' logs; if they ran out of memory, add more"
    )
