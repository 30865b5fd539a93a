"""What OpenABM's Python wrapper cannot do, or does slowly, done on its C structures."""

import ctypes
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError

# The fork's `struct interaction`. The two ends of a meeting are next to each other.
_END = np.dtype(
    [("type", np.int32), ("traceable", np.int32), ("met", np.int64), ("next", np.int64)]
)


def _address(pointer: Any) -> int:
    """SWIG gives a bare pointer, or a proxy that holds one."""
    return int(getattr(pointer, "this", pointer))


class Population:
    """Where each person's record is."""

    def __init__(self, c_model: Any) -> None:
        self._model, self._start = c_model, _address(c_model.population)
        # Each record begins with the person's number, which gives away the records' size.
        sizes = [
            size
            for size in range(64, 4096, 8)
            if all(ctypes.c_long.from_address(self._start + n * size).value == n for n in range(12))
        ]
        if len(sizes) != 1:
            raise InputError(
                "this version of OpenABM lays people out in an unknown way; use the fork"
            )
        self._size = sizes[0]

    def quarantine(self, library: str, people: Iterable[int], until: int) -> None:
        """For upstream, whose wrapper cannot reach a person by number."""
        call = ctypes.CDLL(library).intervention_quarantine_until
        pointer, whole = ctypes.c_void_p, ctypes.c_int
        call.argtypes = [pointer, pointer, pointer, whole, whole, pointer, whole, ctypes.c_double]
        for person in people:
            record = self._start + person * self._size
            call(_address(self._model), record, None, until, 1, None, 0, 1.0)

    def meetings_since(self, mark: int) -> pd.DataFrame:
        """For the fork: `i` < `j` and `type`, from its ring of interactions, where `mark` is an
        earlier `interaction_idx`. Its own call builds a Python list for each end of each."""
        length, stop = self._model.n_interactions, self._model.interaction_idx
        memory = (ctypes.c_char * (length * _END.itemsize)).from_address(
            _address(self._model.interactions)
        )
        ring = np.frombuffer(memory, _END)
        ends = ring[mark:stop] if mark <= stop else np.concatenate([ring[mark:], ring[:stop]])
        met = ((ends["met"] - self._start) // self._size).astype(np.int32)
        one, other = met[::2], met[1::2]
        return pd.DataFrame(
            {"i": np.minimum(one, other), "j": np.maximum(one, other), "type": ends["type"][::2]}
        )
