"""Finding what is alike, so that it is computed and stored once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.jit import compiled


class Groups(NamedTuple):
    """`of[n]` is the group of item n, and `example[g]` the first item of group g."""

    of: np.ndarray
    example: np.ndarray


@compiled
def _number(
    keys: np.ndarray, refining: np.ndarray, count: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the pairs (refining, key) as they first appear; `keys` are below `count`."""
    number = np.full(size, -1, np.int32)
    group, example, found = (
        np.empty(len(keys), np.int32),
        np.empty(min(size, len(keys)), np.int64),
        0,
    )
    for n, key in enumerate(keys):
        pair = key + (np.int64(refining[n]) * count if len(refining) else 0)
        if number[pair] < 0:
            number[pair], example[found], found = found, n, found + 1
        group[n] = number[pair]
    return group, example[:found].copy()


def _small_codes(column: np.ndarray | pd.Series) -> tuple[np.ndarray, int]:
    """int32 codes that are equal where the values are, and a bound on them."""
    values = (
        column.to_numpy()
        if isinstance(column, pd.Series) and isinstance(column.dtype, np.dtype)
        else column
    )
    if isinstance(values, np.ndarray) and values.dtype.kind == "i" and len(values):
        low, span = values.min(), int(values.max()) - int(values.min()) + 1
        if span <= len(values):
            return np.subtract(
                values, np.int64(low), out=np.empty(len(values), np.int32), casting="unsafe"
            ), span
    codes, labels = pd.factorize(values, use_na_sentinel=False, size_hint=1024)
    return codes.astype(np.int32), len(labels)


def distinct_rows(columns: Iterable[np.ndarray | pd.Series], length: int) -> Groups:
    """Group the rows that agree in every column. Groups are numbered as they first appear."""
    groups, nothing = (
        Groups(np.zeros(length, np.int32), np.arange(min(length, 1))),
        np.zeros(0, np.int32),
    )
    for column in columns:
        (codes, count), refining, known = _small_codes(column), groups.of, len(groups.example)
        if count * known > 4 * length:
            (codes, count), refining, known = (
                _small_codes(groups.of.astype(np.int64) * count + codes),
                nothing,
                1,
            )
        groups = Groups(*_number(codes, refining if known > 1 else nothing, count, count * known))
    return groups


@compiled
def _name_lists(starts: np.ndarray, items: np.ndarray, kinds: int) -> np.ndarray:
    """A number for each list, by walking a trie whose first level is the item itself."""
    names = np.full(len(starts) - 1, -1, np.int32)
    trie = {(0, -1): 0}
    for n in range(len(names)):
        if starts[n] < starts[n + 1]:
            name = int(np.int64(items[starts[n]]))
            for position in range(starts[n] + 1, starts[n + 1]):
                name = trie.setdefault((name, int(np.int64(items[position]))), kinds + len(trie))
            names[n] = name
    return names


@compiled
def counting_sort(owners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`Lists.positions`, for compiled code."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(owners), np.int64)
    for owner in owners:
        starts[owner + 2] += 1
    for owner in range(count + 1):
        starts[owner + 1] += starts[owner]
    for position, owner in enumerate(owners):
        order[starts[owner + 1]] = position
        starts[owner + 1] += 1
    return starts[:-1], order


class Lists(NamedTuple):
    """Lists of integers, end to end: list n is `items[starts[n]:starts[n + 1]]`."""

    starts: np.ndarray
    items: np.ndarray

    @classmethod
    def gather(cls, owners: np.ndarray, items: np.ndarray, count: int) -> "Lists":
        """The sorted items of each of `count` owners."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))])
        return cls(starts, items[np.lexsort((items, owners))])

    @classmethod
    def of(cls, lists: Sequence[np.ndarray]) -> "Lists":
        return cls(np.cumsum([0, *map(len, lists)]), np.concatenate([np.zeros(0, int), *lists]))

    @classmethod
    def positions(cls, owners: np.ndarray, count: int) -> "Lists":
        """Where each of `count` owners appears in `owners`, in order."""
        return cls(*counting_sort(np.array(owners, np.int32), count))

    @property
    def owners(self) -> np.ndarray:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def at(self, n: int | np.integer) -> np.ndarray:
        return self.items[self.starts[n] : self.starts[n + 1]]

    def take(self, chosen: np.ndarray) -> "Lists":
        starts, positions = spans(self.starts, chosen)
        return Lists(starts, self.items[positions])

    def distinct(self) -> Groups:
        """Group the lists that are equal."""
        items = self.items.astype(np.int32, copy=False)
        names = _name_lists(self.starts, items, int(items.max(initial=0)) + 1)
        return distinct_rows([names], len(names))


def spans(starts: np.ndarray, chosen: np.ndarray) -> Lists:
    """For each chosen n, the positions from `starts[n]` up to `starts[n + 1]`."""
    lengths = starts[chosen + 1] - starts[chosen]
    new_starts = np.concatenate([[0], np.cumsum(lengths)])
    shift = np.repeat(starts[chosen] - new_starts[:-1], lengths)
    return Lists(new_starts, np.arange(new_starts[-1]) + shift)
