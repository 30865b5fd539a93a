"""Finding what is alike, so that it is computed and stored once."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.jit import compiled


class Groups(NamedTuple):
    """`of[n]` is the group of item n, and `example[g]` the first item of group g."""

    of: np.ndarray
    example: np.ndarray


def distinct_rows(columns: Iterable[Any], length: int) -> Groups:
    """Group the rows that agree in every column. Groups are numbered as they first appear."""
    group, count = np.zeros(length, np.int64), min(length, 1)
    for column in columns:
        codes, labels = pd.factorize(column, use_na_sentinel=False, size_hint=1024)
        if count > 1 and len(labels) > 1:
            codes, labels = pd.factorize(group * len(labels) + codes, size_hint=1024)
        if len(labels) > 1:
            group, count = codes, len(labels)
    example = np.empty(count, np.int64)
    example[group[::-1]] = np.arange(length)[::-1]
    return Groups(group.astype(np.int32), example)


@compiled
def _name_lists(starts: np.ndarray, items: np.ndarray, kinds: int) -> np.ndarray:
    """A number for each list, by walking a trie whose first level is the item itself."""
    names = np.full(len(starts) - 1, -1, np.int64)
    trie = {(0, -1): 0}
    for n in range(len(names)):
        if starts[n] < starts[n + 1]:
            name = int(np.int64(items[starts[n]]))
            for position in range(starts[n] + 1, starts[n + 1]):
                name = trie.setdefault((name, int(np.int64(items[position]))), kinds + len(trie))
            names[n] = name
    return names


class Lists(NamedTuple):
    """Lists of integers, end to end: list n is `items[starts[n]:starts[n + 1]]`."""

    starts: np.ndarray
    items: np.ndarray

    @classmethod
    def gather(cls, owners: np.ndarray, items: np.ndarray, count: int) -> "Lists":
        """The sorted items of each of `count` owners."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))])
        return cls(starts, items[np.lexsort((items, owners))])

    @property
    def owners(self) -> np.ndarray:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def at(self, n: int) -> np.ndarray:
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
