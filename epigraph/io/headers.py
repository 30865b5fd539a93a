"""Column names as people write them, and the names that the model knows."""

import re
from collections.abc import Sequence

from epigraph.errors import InputError

_ENDS = [
    ("i", "j"),
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("u", "v"),
    ("a", "b"),
    ("ego", "alter"),
    ("person", "contact"),
]
_NOUNS = ("id", "person", "node", "user", "individual", "participant", "patient", "case")
_SYNONYMS = {
    "person": [*_NOUNS, "subject", "name", "pid", "i"],
    "day": [
        *("date", "time", "timestamp", "datetime", "t", "step", "timestep", "when", "contactdate"),
        *("testdate", "testday", "sampledate", "specimendate", "collectiondate", "dateoftest"),
        *("onset", "onsetdate", "onsetday", "dateofonset", "symptomonset"),
    ],
    "result": ["testresult", "outcome", "positive", "status", "test"],
    "weight": ["w", "weights"],
    "distance": ["metres", "meters", "dist", "distancem"],
    "type": ["testtype", "assay"],
    "ct": ["ctvalue"],
}


NEEDED = ("person", "day", "result", "weight")


def tidy(name: object) -> str:
    """Lower case, with underscores between words."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().lstrip("#\ufeff").strip().lower())


def _bare(name: str) -> str:
    """Without punctuation, and without an "id" that only says what the column holds."""
    return re.sub(r"(?<=.)id(?=[12ab]?$)|^id(?=[a-z]{2})", "", re.sub(r"[\W_]", "", name))


def _ends(names: Sequence[str]) -> dict[str, str]:
    """Which two columns hold the people who meet, if any do."""
    by_bare = {_bare(name): name for name in reversed(names)}
    numbered = [(noun + a, noun + b) for noun in (*_NOUNS, "p") for a, b in ("12", "ab", "ij")]
    for one, other in _ENDS + numbered + [("id", "contact")]:
        if one in by_bare and other in by_bare:
            return {by_bare[one]: "i", by_bare[other]: "j"}
    return {}


def _candidates(names: Sequence[str], known: str) -> list[str]:
    return (
        [known] if known in names else [n for n in names if _bare(n) in (known, *_SYNONYMS[known])]
    )


def is_header(cells: Sequence[object]) -> bool:
    names = [tidy(cell) for cell in cells]
    return bool(_ends(names) or _candidates(names, "person") or _candidates(names, "day"))


def standard_names(
    cells: Sequence[object], source: str, contacts: bool, needed: Sequence[str] = NEEDED
) -> list[str]:
    """A synonym is renamed only where the standard name is absent, and it is the only one."""
    names = [tidy(cell) for cell in cells]
    renamed = _ends(names) if contacts or {"i", "j"} <= set(names) else {}
    for known in _SYNONYMS:
        found = _candidates([name for name in names if name not in renamed], known)
        if known in ("person", "result") and (contacts or "j" in renamed.values()):
            continue
        if len(found) > 1 and known == "person":
            found = [name for name in found if name != "name"]
        if len(found) > 1 and known in needed:
            raise InputError(
                f"{source}: both {found[0]!r} and {found[1]!r} could be the column {known!r}; name "
                f"that one so in the file, or pick it with columns= or --columns "
                f"({known}={found[0]})"
            )
        if len(found) == 1:
            renamed[found[0]] = known
    return [renamed.get(name, name) for name in names]
