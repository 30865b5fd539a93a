"""Threads that share out a sweep, in an order that makes the result independent of them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epigraph.errors import InputError
from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.jit import compiled, step
from epigraph.limits import core_quota

T = TypeVar("T")

_TAKEN, _DONE = 0, 16  # two counters, a cache line or more apart


def thread_count(threads: int | None) -> int:
    """By default every core that the process may use, or NUMBA_NUM_THREADS."""
    if threads is None:
        cores = int(vars(numba.config)["NUMBA_NUM_THREADS"])
        return cores if "NUMBA_NUM_THREADS" in os.environ else int(min(cores, core_quota()))
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}")
    return int(threads)


def in_threads(task: Callable[[int], T], count: int, threads: int) -> list[T]:
    """[task(0), ..., task(count - 1)]"""
    if min(count, threads) <= 1:
        return [task(n) for n in range(count)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(task, range(count)))


class Schedule(NamedTuple):
    """People in batches. A batch may start once `ready[batch]` batches are done."""

    batches: Lists
    ready: np.ndarray


def schedule(people: np.ndarray, rounds: np.ndarray, cost: np.ndarray, batch_cost: int) -> Schedule:
    """Visit people round by round. No two people of one round may be neighbours."""
    order = np.argsort(rounds, kind="stable")
    rounds, spent = rounds[order], np.cumsum(cost[order]) // batch_cost
    new_round = np.diff(rounds, prepend=rounds[:1] - 1) != 0
    starts = np.flatnonzero(new_round | (np.diff(spent, prepend=0) != 0))
    ready = np.maximum.accumulate(np.where(new_round[starts], np.arange(len(starts)), 0))
    return Schedule(Lists(np.append(starts, len(order)), people[order].astype(np.int64)), ready)


def counters() -> np.ndarray:
    return np.zeros(2 * _DONE, np.int64)


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def add_atomically(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """add_atomically(array, index, amount): on int64, giving the value before."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _counter(context, builder, signature, values)
        return builder.atomic_rmw("add", address, values[2], "acq_rel")

    return types.int64(array, types.int64, types.int64), generate


@intrinsic
def _read(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _counter(context, builder, signature, values)
        return builder.load_atomic(address, "acquire", 8, typ=context.get_value_type(types.int64))

    return types.int64(array, types.int64), generate


@intrinsic
def _give_way(typing: Any) -> Any:
    """On a busy machine, the thread that is waited for may itself be waiting for this core."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), generate


@step
def next_batch(plan: Schedule, progress: np.ndarray) -> int:
    """Take a batch and wait until the rounds before it are done. -1 when none is left."""
    batch: int = add_atomically(progress, _TAKEN, 1)
    if batch >= len(plan.ready):
        return -1
    while _read(progress, _DONE) < plan.ready[batch]:
        _give_way()
    return batch


@step
def finish_batch(progress: np.ndarray) -> None:
    add_atomically(progress, _DONE, 1)


@compiled
def colours(network: Network) -> np.ndarray:
    """[person]: a number that no neighbour has, chosen greedily."""
    people = len(network.repeated_start)
    colour, taken_for = np.full(people, people, np.int64), np.full(people + 1, -1, np.int64)
    for person in range(people):
        for link in range(network.link_start[person], network.link_start[person + 1]):
            taken_for[colour[network.neighbour[link]]] = person
        colour[person] = 0
        while taken_for[colour[person]] == person:
            colour[person] += 1
    return colour


@compiled
def depths(network: Network, roots: np.ndarray) -> np.ndarray:
    """[person]: their distance from the first of `roots` that they are connected to, or -1."""
    depth = np.full(len(network.repeated_start), -1, np.int64)
    queue, head, tail = np.empty(len(depth), np.int64), 0, 0
    for root in roots:
        if depth[root] < 0:
            depth[root], queue[tail] = 0, root
            tail += 1
        while head < tail:
            person = queue[head]
            head += 1
            for link in range(network.link_start[person], network.link_start[person + 1]):
                other = network.neighbour[link]
                if depth[other] < 0:
                    depth[other], queue[tail] = depth[person] + 1, other
                    tail += 1
    return depth
