"""[sources.NAME] in a model file: evidence on who infected whom."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epigraph.factors.sources.genomes import Lineages, SnpDistances
from epigraph.factors.sources.protocol import SourceObservation
from epigraph.factors.sources.tracing import NamedSources, TracedPairs
from epigraph.io.data_sections import TABLE_KEYS, table_of
from epigraph.io.delimited import decompressed
from epigraph.io.fasta import read_fasta
from epigraph.io.settings import Section
from epigraph.io.tables import read_bytes

SOURCES: dict[str, Any] = {
    "snps": SnpDistances,
    "lineages": Lineages,
    "traced": TracedPairs,
    "named": NamedSources,
}


def _table(reading: Section, kind: Any) -> pd.DataFrame | None:
    path = reading.values.get("file")
    if kind is SnpDistances and isinstance(path, str):
        start = decompressed(read_bytes(path), path)[:1000].lstrip(b"\xef\xbb\xbf \r\n")
        if start.startswith((b">", b"\xff\xfe>")):
            return read_fasta(path)
    pairs = kind in (TracedPairs, SnpDistances)
    return table_of(reading, None, "pairs" if pairs else "people")


def source_observations(
    section: Section, given: Mapping[str, pd.DataFrame]
) -> list[SourceObservation]:
    """A section's name is its kind, unless it has the key `kind`. `given` wins over its file."""
    found = []
    for name in given.keys() - section.values.keys():
        section.values[name] = {}
    for name in list(section.values):
        part = section.take(name)
        kind = part.kind(SOURCES, name)
        keys = [key for key in TABLE_KEYS if key in part.values]
        reading = Section(part.source, part.path, {key: part.values.pop(key) for key in keys})
        if (frame := given[name] if name in given else _table(reading, kind)) is not None:
            found.append(part.call(kind, frame, name=name))
    return found
