"""Checks and a progress bar that the back ends share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from epigraph.errors import InputError

_PATIENCE = 30  # seconds


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, int | float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be above 0 and below 1, not {tolerance!r}")


def check_count(name: str, count: int, least: int = 1) -> None:
    if not isinstance(count, int | np.integer) or count < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}")


def progress_bar(
    wanted: bool | None, name: str, unit: str, total: int | None = None, *, logs: bool = False
) -> "tqdm[Any]":
    """With `wanted=None` it shows on a terminal, once the work has taken a second. With `logs` it
    shows in a notebook or a log too, every half minute."""
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    delay = 0 if wanted else 1 if on_terminal else _PATIENCE
    return tqdm(
        desc=name,
        unit=unit,
        total=total,
        disable=not (on_terminal or logs if wanted is None else wanted),
        delay=delay,
        mininterval=_PATIENCE if delay == _PATIENCE else 0.1,
        miniters=0,
        leave=False,
    )


@contextmanager
def sweep_progress(
    wanted: bool | None, name: str, tolerance: float
) -> Iterator[Callable[[float], None]]:
    """Gives the function to call with each sweep's largest move, and with NaN for other work."""
    with progress_bar(wanted, name, " sweeps") as bar:

        def report(change: float) -> None:
            if not np.isnan(change):
                bar.set_postfix_str(f"largest move {change:.1e}, aim {tolerance:g}", refresh=False)
            bar.update(int(not np.isnan(change)))

        yield report
