"""Checks and a progress bar that the back ends share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from epigraph.errors import InputError


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, int | float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be above 0 and below 1, not {tolerance!r}")


def check_count(name: str, count: int, least: int = 1) -> None:
    if not isinstance(count, int | np.integer) or count < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}")


def progress_bar(
    wanted: bool | None, name: str, unit: str, total: int | None = None
) -> "tqdm[Any]":
    """With `wanted=None` it shows on a terminal only, once the work has taken a second."""
    disable = None if wanted is None else not wanted
    return tqdm(
        desc=name, unit=unit, total=total, disable=disable, delay=0 if wanted else 1, leave=False
    )


@contextmanager
def sweep_progress(
    wanted: bool | None, name: str, tolerance: float
) -> Iterator[Callable[[float], None]]:
    """Gives the function to call with each sweep's largest move."""
    with progress_bar(wanted, name, " sweeps") as bar:

        def report(change: float) -> None:
            bar.set_postfix_str(f"largest move {change:.1e}, aim {tolerance:g}", refresh=False)
            bar.update()

        yield report
