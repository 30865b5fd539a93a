"""How large a model may be, and the memory that there is for it."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from epigraph.errors import TooLargeError

_SYSTEM = Path("/")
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


def _container_limits(controller: str, *names: str) -> Iterator[list[str]]:
    """The words of these cgroup files, for the process's own group and those above it."""
    with suppress(OSError):
        for line in (_SYSTEM / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            group = Path(path.lstrip("/"))
            for place in (group, *group.parents):
                folder = _SYSTEM / "sys/fs/cgroup" / controllers / place
                files = [folder / name for name in names if (folder / name).exists()]
                yield [word for file in files for word in file.read_text().split()]


@cache
def machine_memory() -> float:
    """Bytes of physical memory or the container's limit, where the system says."""
    limits = _container_limits("memory", "memory.max", "memory.limit_in_bytes")
    found = [float(words[0]) for words in limits if words and words[0].isdigit()]
    with suppress(AttributeError, ValueError, OSError):
        found.append(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    return min(found, default=np.inf)


@cache
def core_quota() -> float:
    """The cores' worth of time that a container allows; inf if it sets no limit."""
    limits = _container_limits("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    shares = [int(w[0]) / int(w[1]) for w in limits if len(w) == 2 and w[0].isdigit()]
    return max(min(shares, default=np.inf), 1.0)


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
