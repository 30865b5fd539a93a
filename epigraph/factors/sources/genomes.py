"""Genetic distances between cases, and their lineages."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.sources.protocol import SourceObservation
from epigraph.jit import compiled
from epigraph.limits import check_memory
from epigraph.parameters import Array, Domain, namespace, parameter
from epigraph.tables.rows import Row
from epigraph.tables.table import Table, as_text

_LEAST_SHARE = 1e-9  # of the unrelated pairs, at any distance


def _as_matrix(given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Square and symmetric, with NaN for a pair that has no distance."""
    table = Table(given, name)
    if {"i", "j"} <= set(table.frame):
        column = next((c for c in ("snps", "distance") if c in table.frame), "snps")
        table.require(column)
        ends = [as_text(labels)[codes] for codes, labels in (table.ids(end) for end in "ij")]
        ids = pd.Index(np.concatenate([table.frame[end].to_numpy(object) for end in "ij"]))
        ids = ids[~as_text(ids).duplicated()]
        i, j = (as_text(ids).get_indexer(end) for end in ends)
        matrix = np.full((len(ids), len(ids)), np.nan)
        matrix[i, j] = numbers = table.numbers(column, "write a number of SNPs", gaps=True)
        table.reject(
            (matrix[i, j] != numbers) & ~np.isnan(numbers), column, "the pair has two distances"
        )
    else:
        first = "person" if "person" in table.frame else table.frame.columns[0]
        square = (
            table.frame
            if table.frame.shape[0] == table.frame.shape[1]
            else table.frame.set_index(first)
        )
        ids = pd.Index(square.index.to_numpy(object))
        order = pd.Index(map(_bare, as_text(square.columns))).get_indexer(
            list(map(_bare, as_text(ids)))
        )
        if square.shape[0] != square.shape[1] or (order < 0).any():
            raise InputError(
                f"{table.name} must have the columns i, j and snps, or be a square matrix with "
                f"the same ids down the side and along the top"
            )
        cells = Table(square, table.name)
        matrix = np.column_stack(
            [cells.numbers(square.columns[n], "write a number", gaps=True) for n in order]
        )
    if (abs(matrix - matrix.T) > 1e-9).any() or (matrix < 0).any():
        raise InputError(f"{table.name}: a distance must be zero or more, and the same both ways")
    matrix = np.fmax(matrix, matrix.T)
    np.fill_diagonal(matrix, np.nan)
    return pd.DataFrame(matrix, ids, ids)


def _bare(label: str) -> str:
    """As a header has it, once a reader has tidied it."""
    return re.sub(r"[\s_-]+", "_", label.strip().lower())


@compiled
def _has_one_between(distances: np.ndarray) -> np.ndarray:
    """[case, case]: whether a third genome lies strictly on the way from one to the other."""
    between = np.zeros(distances.shape, np.bool_)
    for one in range(len(distances)):
        for other in range(one):
            for third in range(len(distances)):
                near, far = distances[one, third], distances[other, third]
                if near > 0 and far > 0 and near + far <= distances[one, other]:
                    between[one, other] = between[other, one] = True
                    break
    return between


def _log_poisson(count: Array, mean: Array) -> Array:
    from scipy.special import gammaln

    return count * namespace(mean).log(mean) - mean - gammaln(count + 1.0)


def _spread(snps: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """How many of the pool are at each distance. Each is spread by a Poisson, so that no gap is
    taken for a rule."""
    seen, counts = np.unique(pool, return_counts=True)
    wanted, place = np.unique(snps, return_inverse=True)
    return np.asarray((np.exp(_log_poisson(wanted[:, None], seen + 0.5)) @ counts)[place])


def _among_the_unrelated(
    person: np.ndarray, source: np.ndarray, snps: np.ndarray, between: np.ndarray
) -> np.ndarray:
    """[pair]: the share of pairs that are no transmission, and are like it in both respects.

    A case's nearest genomes are where the transmissions are. To count those would make a close
    match look commonplace, and too many cases imported.
    """
    least = [pd.Series(snps).groupby(end).transform("min") for end in (person, source)]
    nearest = np.max(least, axis=0)  # a link is one whichever end it is seen from
    counts = _spread(snps, snps) / len(snps)  # one pair's worth, so that no kind is ruled out
    for alike in between, ~between:
        counts[alike] += _spread(snps[alike], snps[alike & (snps > nearest)])
    return counts / len(snps)


def _snp_ratio(row: Row, mutations: Array, skipping: Array) -> Array:
    xp = namespace(mutations, skipping)
    return (
        _log_poisson(row.snps, mutations)
        - row.log_unrelated
        + row.between * xp.log(skipping + 1e-300)
    )


class SnpDistances(SourceObservation):
    """Genetic distances: a table of `i`, `j` and `snps`, or a square matrix by id.

    Between a source and the person whom they infect, the SNPs are Poisson with the mean
    `mutations`. Between other cases they are as in the list `unrelated`, or by default as among the
    pairs given, less each case's nearest. If a third case's genome lies on the way between two, the
    ratio is multiplied by `skipping`, as the same mutation would have to arise twice. People with
    no genome are neutral.

    >>> eg.SnpDistances(pd.DataFrame({"i": ["ann", "ann"], "j": ["bo", "cy"], "snps": [1, 30]}))
    <SnpDistances 'snps': 4 rows>
    """

    def __init__(
        self,
        distances: pd.DataFrame,
        mutations: float = 1.0,
        *,
        unrelated: Sequence[float] | None = None,
        skipping: float = 1e-3,
        name: str = "snps",
    ) -> None:
        if parameter(f"{name}.mutations", mutations, "positive").value == 0:
            raise InputError(f"{name}.mutations must be above 0")
        matrix = _as_matrix(distances, name)
        values = np.ascontiguousarray(matrix.to_numpy(float).round())
        person, source = np.nonzero(~np.isnan(values))
        snps = values[person, source]
        between = _has_one_between(values)[person, source]
        if unrelated is None:
            shares = _among_the_unrelated(person, source, snps, between)
        else:
            pool = parameter("unrelated", np.ravel(unrelated), "positive", lists=True).value
            shares = _spread(snps, pool) / len(pool)
        ids = matrix.index.infer_objects()
        rows = pd.DataFrame(
            {"person": ids[person], "source": ids[source], "snps": snps.astype(np.int64)}
        )
        rows["log_unrelated"], rows["between"] = np.log(shares + _LEAST_SHARE), between
        rows.attrs["source"] = (
            distances.attrs.get("source", name) if hasattr(distances, "attrs") else name
        )
        domains: dict[str, Domain] = {"mutations": "positive", "skipping": "probability"}
        super().__init__(
            rows, _snp_ratio, name=name, domains=domains, mutations=mutations, skipping=skipping
        )
        self._given, self._arguments = distances, self._arguments | {"unrelated": unrelated}

    def _describe(self, row: Mapping[str, Any]) -> str:
        return f"{row['snps']} SNPs apart" + ", with another genome between" * bool(row["between"])


def _lineage_ratio(row: Row, error: Array) -> Array:
    return namespace(error).log((1 - error) * row.same / row.share + error + 1e-300)


class Lineages(SourceObservation):
    """A lineage or type for some of the cases, in columns `person` and `lineage`.

    A person has their source's, except that with probability `error` it is drawn afresh from
    those of all the typed cases, as it is for an import.

    >>> eg.Lineages(pd.DataFrame({"person": ["ann", "bo", "cy"], "lineage": ["B.1", "B.1", "P.2"]}))
    <Lineages 'lineages': 6 rows>
    """

    def __init__(self, frame: pd.DataFrame, error: float = 0.01, *, name: str = "lineages") -> None:
        table = Table(frame, name, required=("person", "lineage"))
        table = table.subset(table.frame["lineage"].notna().to_numpy())
        who, ids = table.ids("person")
        table.reject(as_text(ids)[who].duplicated(), "person", "they have an earlier row; keep one")
        kind = table.ids("lineage")[0]
        check_memory(60 * len(who) ** 2, f"all pairs of {len(who):,} typed cases", "type fewer")
        person, source = np.nonzero(~np.eye(len(who), dtype=bool))
        rows = pd.DataFrame({"person": ids[who[person]], "source": ids[who[source]]})
        rows["same"], rows["share"] = (
            kind[person] == kind[source],
            np.bincount(kind)[kind[person]] / len(who),
        )
        super().__init__(
            rows, _lineage_ratio, name=name, domains={"error": "probability"}, error=error
        )
        self._given = frame

    def _describe(self, row: Mapping[str, Any]) -> str:
        return "the same lineage" if row["same"] else "another lineage"
