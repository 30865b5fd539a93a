"""Whatever a release offered is still there. `surface.py` wrote each fixture at its release."""

import json
from pathlib import Path

import pytest
import surface

RELEASES = [
    json.loads(p.read_text()) for p in (Path(__file__).parent / "fixtures").glob("surface-*")
]
# Where BP was right these give BP's numbers, so they correct wrong results and break nothing.
CORRECTED_DEFAULTS = {("'bp'", "'auto'")}


def broken_calls(then, now):
    """How a call that fitted the old arguments could fail, or mean something else."""
    places = {name: (n, kind, default) for n, (name, kind, default) in enumerate(now)}
    for n, (name, kind, default) in enumerate(then):
        place, new_kind, new_default = places.pop(name, (None, None, None))
        if place is None or (
            kind not in ("KEYWORD_ONLY", "VAR_KEYWORD") and (place, new_kind) != (n, kind)
        ):
            yield f"{name} has gone or moved"
        elif (
            default not in (None, new_default) and (default, new_default) not in CORRECTED_DEFAULTS
        ):
            yield f"{name} has another default"
    yield from (
        f"{n} is new" for n, (_, kind, d) in places.items() if d is None and "VAR" not in kind
    )


def test_names_and_arguments_stay():
    now = surface.signatures()
    assert RELEASES
    for release in RELEASES:
        assert release["signatures"].keys() <= now.keys()
        broken = {n: list(broken_calls(then, now[n])) for n, then in release["signatures"].items()}
        assert {name: how for name, how in broken.items() if how} == {}


def test_flags_columns_and_attributes_stay():
    now = surface.labels()
    for release in RELEASES:
        for name, then in release["labels"].items():
            assert set(then) <= set(now[name]), name
            if name.endswith(".csv"):  # other programs may read them by position
                assert now[name][: len(then)] == then


@pytest.mark.parametrize(
    "new",
    [lambda a: 0, lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0],
)
def test_the_guard_sees_a_break(new):
    assert list(broken_calls(surface._arguments(lambda a, b=1: 0), surface._arguments(new)))
