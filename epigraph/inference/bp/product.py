"""The product of a person's neighbours' factors, and its derivatives.

For a trajectory (t, r), a neighbour contributes G if it makes no attempt before day t, and A if
its first attempt is on day t - 1. Two products over neighbours are carried along:

    quiet = product of G                         nobody has infected the person by day t
    struck = product of (G + A) - product of G   somebody did, on day t - 1

A person's total weight Z is linear in each incoming message, and the message out to a neighbour
is the derivative of Z by the message in. So the kernel is this product and its reverse pass.
Both use only + and * on non-negative numbers: zeros stay exact and nothing cancels. A name that
ends in `_bar` is the derivative of Z by what it names.
"""

from typing import NamedTuple

import numpy as np

from epigraph.inference.bp.arrays import Workspace
from epigraph.inference.bp.lanes import Lanes, Tape, tape
from epigraph.jit import step


class Block(NamedTuple):
    """Eight infection days of one profile, which are worked on together."""

    t: int  # the first of them
    first: int  # contact days first..end - 1 matter, for removal days first + 1..end
    end: int
    age: int  # on contact day s, tables by age are read at `age - s`
    profile_at: int  # where this profile starts within a row of the transmission table
    miss_at: int  # how far a miss is from its hit


class Counting(NamedTuple):
    """Where to add expected hits and misses, if `wanted`, and 1 / Z."""

    wanted: bool
    attempts: np.ndarray
    per_weight: Lanes


# The rows of Workspace.daily. By removal day: the two products, as neighbours are taken in.
QUIET, STRUCK, QUIET_BAR, STRUCK_BAR = range(4)
# By contact day, for the links that meet once.
DAY_QUIET, DAY_STRUCK, LATER_IDLE, DAY_ACTIVE, RUN_QUIET, RUN_STRUCK = range(4, 10)
DAY_QUIET_BAR, DAY_STRUCK_BAR, LATER_IDLE_BAR = range(10, 13)
# By contact day, for one repeated link; and by day, for the marginals.
UNTRIED, FACTOR_BAR, TAIL_BAR, INFECTED_SUM, REMOVED_SUM = range(13, 18)
# By removal day: the product over all neighbours who are not met before it, and over the repeated.
IDLE, IDLE_BAR, REPEATS_IDLE = range(18, 21)
# By contact day: the product of DAY_QUIET before it. By removal day: the products over the present.
EARLIER_QUIET, EARLIER_QUIET_BAR, PRESENT_QUIET, PRESENT_STRUCK = range(21, 25)


@step
def daily(work: Workspace, row: int) -> Tape:
    return tape(work.daily, row * work.table_row.shape[1])


@step
def join(quiet: Lanes, struck: Lanes, factor: Lanes, attempt: Lanes) -> tuple[Lanes, Lanes]:
    """Take in one more neighbour, with G = `factor` and A = `attempt`."""
    return quiet * factor, struck * factor + (quiet + struck) * attempt


@step
def before_join(
    quiet_bar: Lanes, struck_bar: Lanes, factor: Lanes, attempt: Lanes
) -> tuple[Lanes, Lanes]:
    """The derivatives by the products before a `join`, from those by the products after it."""
    through_attempt = struck_bar * attempt
    return quiet_bar * factor + through_attempt, struck_bar * factor + through_attempt


@step
def joined(quiet: Lanes, struck: Lanes, quiet_bar: Lanes, struck_bar: Lanes) -> tuple[Lanes, Lanes]:
    """The derivatives by G and A, from the products before a `join` and derivatives after it."""
    return quiet_bar * quiet + struck_bar * struck, struck_bar * (quiet + struck)
