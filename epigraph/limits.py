"""How large a model may be, and the memory that there is for it."""

import ctypes
import os
from contextlib import suppress

import numpy as np

from epigraph.errors import TooLargeError

MOST_DAYS = 1_500
MOST_PEOPLE = 50_000_000
MOST_CONTACTS = 1_000_000_000  # links are numbered in 32 bits
BYTES_A_CONTACT = 110  # at BP's peak, as benchmarks/scaling.py measures it


def check_count_limit(count: int, most: int, what: str, mend: str) -> None:
    if count > most:
        raise TooLargeError(f"there are {count:,} {what}, and the limit is {most:,}; {mend}")


def check_contacts(count: int, mend: str) -> None:
    """Whether one process can compile so many."""
    check_count_limit(count, MOST_CONTACTS, "contacts for one process", mend)
    check_memory(BYTES_A_CONTACT * count, f"{count:,} contacts", mend)


def machine_memory() -> float:
    """Bytes of physical memory, where the system says."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return np.inf


def check_memory(needed: float, what: str, mend: str) -> None:
    if needed > machine_memory():
        raise TooLargeError(
            f"{what} would take about {needed / 1e9:,.1f} GB, and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB; {mend}"
        )


def release_freed_memory() -> None:
    """Have glibc hand back what building the arrays left behind. Elsewhere this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
