"""SNP distances from aligned sequences."""

import io
import warnings

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.io.delimited import decompressed, to_utf8
from epigraph.io.tables import read_bytes
from epigraph.jit import compiled
from epigraph.storage.atomic import File

_CODES = np.zeros(256, np.uint8)  # 0 for a gap, N or any other ambiguous letter
for _letters, _code in (("Aa", 1), ("Cc", 2), ("Gg", 3), ("TtUu", 4)):
    _CODES[list(_letters.encode())] = _code
_LEAST_KNOWN = 0.5  # a share of the sites that the best sequence has


@compiled
def _differences(sites: np.ndarray) -> np.ndarray:
    snps = np.zeros((len(sites), len(sites)), np.int64)
    for one in range(len(sites)):
        for other in range(one):
            count = 0
            for site in range(sites.shape[1]):
                a, b = sites[one, site], sites[other, site]
                count += (a != b) & (a > 0) & (b > 0)
            snps[one, other] = snps[other, one] = count
    return snps


def read_fasta(path: File) -> pd.DataFrame:
    """The matrix of SNP distances in an aligned FASTA file, gzipped or not, for `SnpDistances`.

    An id is a header's first word. A site counts for a pair if both have A, C, G, T or U there, in
    either case. A sequence that is mostly gaps or N would look close to all, and is left out.

    >>> _ = open("cases.fasta", "w").write(">ann\\nACGT\\n>bo 2021\\nac-a\\n")
    >>> int(eg.read_fasta("cases.fasta").loc["ann", "bo"])
    1
    """
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    text = to_utf8(decompressed(read_bytes(path), str(path)), str(path), None).decode()
    records = list(SimpleFastaParser(io.StringIO(text, newline=None)))
    if not records or not all(title.split() for title, _ in records):
        raise InputError(
            f"{path} is no FASTA file; each sequence needs a line such as >id above it"
        )
    ids = pd.Index([title.split()[0] for title, _ in records], dtype=object)
    if ids.has_duplicates:
        raise InputError(f"{path} has two sequences of {ids[ids.duplicated()][0]!r}; keep one")
    letters = ["".join(sequence.split()).encode("ascii", "replace") for _, sequence in records]
    for name, sequence in zip(ids, letters, strict=True):
        if len(sequence) != len(letters[0]):
            raise InputError(
                f"{path}: {name!r} has {len(sequence):,} sites and {ids[0]!r} has "
                f"{len(letters[0]):,}; align the sequences first"
            )
    sites = np.array([_CODES[np.frombuffer(sequence, np.uint8)] for sequence in letters])
    known = (sites > 0).sum(axis=1)
    if not known.any():
        raise InputError(f"{path} has no A, C, G or T; give aligned nucleotides")
    if (poor := known < _LEAST_KNOWN * known.max()).any():
        message = (
            f"{path}: left out {poor.sum():,} that are mostly gaps or N (first: {ids[poor][0]!r})"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    sites, ids = sites[~poor], ids[~poor]
    varies = np.where(sites > 0, sites, 9).min(axis=0) < sites.max(axis=0)
    if ids.str.fullmatch(r"0|[1-9]\d{0,17}").all():
        ids = ids.astype(np.int64)
    matrix = pd.DataFrame(_differences(np.ascontiguousarray(sites[:, varies])), ids, ids)
    matrix.attrs["source"] = str(path)
    return matrix
