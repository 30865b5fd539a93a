"""How far each method is from a reference, on the user's own model."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import (
    ConvergenceWarning,
    ImpossibleEvidenceError,
    InputError,
    ModelWarning,
    TooLargeError,
)
from epigraph.factors.model import Model, graph_of
from epigraph.inference.exact.backend import plan
from epigraph.inference.methods import Backend, name_of, options_of
from epigraph.inference.regions.caution import ECHO
from epigraph.options import check_count
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.infer import infer
from epigraph.posterior.posterior import Posterior, answer_of
from epigraph.tables.table import Table, suggestion
from epigraph.validation import scores
from epigraph.validation.neighbourhoods import neighbourhoods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIECES = 12
_MOST_FOR_GIBBS = 10**6  # people times trajectories; a few minutes


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        table: a row for each method, the reference first. `max_tv` and `mean_tv` are the total
            variation from the reference's P(S), P(I), P(R), over people and days;
            `rank_agreement` is Spearman's correlation of `p_I` on the last day. With a truth it
            also has `auc`, `precision_at_k` and `brier`. A method that could not run has a `note`.
        reference: what the errors are measured against, in words.
        risks: each method's `p_I` on the last day.
        calibration: with a truth, predicted and observed risk by method and band.

    >>> eg.compare(model).reference
    'exact'
    """

    table: pd.DataFrame
    reference: str
    risks: pd.DataFrame
    calibration: pd.DataFrame | None = None

    def __repr__(self) -> str:
        table = self.table.drop(columns="note").dropna(axis=1, how="all").rename_axis(None)
        text = table.to_string(float_format=lambda x: f"{x:.3g}", na_rep="-")
        return "\n".join([f"Reference: {self.reference}", text, *self._notes()])

    def _repr_html_(self) -> str:
        table = self.table.drop(columns="note").dropna(axis=1, how="all").reset_index()
        return card(f"Reference: {self.reference}", table, self._notes())

    def _notes(self) -> list[str]:
        return [f"{name}: {note}" for name, note in self.table["note"].items() if note]

    def plot(self) -> "Figure":
        """Each method's risks against the reference's, its errors, and any calibration."""
        from epigraph.plots.comparison import comparison_figure

        return comparison_figure(self.table, self.risks, self.calibration, self.reference)


def _choose_reference(model: Model) -> str:
    try:
        plan(graph_of(model))
    except TooLargeError:
        if graph_of(model).structure.clues:
            raise
        size = len(model.graph.people) * len(graph_of(model).cells)
        return "gibbs" if size <= _MOST_FOR_GIBBS else "neighbourhoods"
    return "exact"


def _last_risks(posteriors: Sequence[Posterior]) -> pd.Series:
    return pd.concat([posterior.states()["p_I"] for posterior in posteriors])


def _errors(found: Sequence[Posterior], reference: Sequence[Posterior]) -> dict[str, Any]:
    pairs = list(zip(found, reference, strict=True))
    distance = np.concatenate(
        [abs(answer_of(a).states - answer_of(b).states).sum(axis=2) / 2 for a, b in pairs]
    )
    evidences = np.array([[a.log_evidence, b.log_evidence] for a, b in pairs], float)
    gaps = evidences[:, 0] - evidences[:, 1]
    ranks = [_last_risks(side).round(12).rank().to_numpy() for side in (found, reference)]
    return {
        "max_tv": distance.max(),
        "mean_tv": distance.mean(),
        "log_evidence_error": gaps[abs(gaps).argmax()],
        "rank_agreement": np.corrcoef(ranks)[0, 1] if np.ptp(ranks, axis=1).all() else np.nan,
        "monte_carlo_error": np.max(
            [p.diagnostics.get("monte_carlo_error", np.nan) for p in found]
        ),
        "seconds": sum(posterior.seconds for posterior in found),
        "converged": all(posterior.converged for posterior in found),
    }


def _truly_infected(model: Model, truth: pd.DataFrame | pd.Series) -> pd.Series:
    """Whether each person was I on the last day."""
    spec = graph_of(model).spec
    people, infected = spec.people, np.zeros(len(spec.people), bool)
    if isinstance(truth, pd.Series):
        flags = Table(truth.to_frame("infected"), "the truth").flags("infected")
        infected[people.positions(truth.index)] = flags
        return pd.Series(infected, people.ids)
    spellings = {"infected_day": "infection_day", "removed_day": "removal_day"}
    frame = truth.rename(columns=spellings)
    table = Table(frame, "the truth", ["infection_day", "removal_day"])
    table = spec.horizon.calendar.convert(table)
    t, r = (
        table.numbers(day, "write a day, or leave it empty", gaps=True)
        for day in spellings.values()
    )
    found = people.find(frame.get("person", frame.index))
    if not (found >= 0).any() and len(found):
        raise InputError(f"{table.name}: none of its ids is in the model; check their spelling")
    now = (t <= spec.horizon.last) & ~(r <= spec.horizon.last)
    infected[found[found >= 0]] = now[found >= 0]
    return pd.Series(infected, people.ids)


def _scores(
    risk: pd.Series, truth: pd.Series, k: int | None
) -> tuple[dict[str, float], pd.DataFrame]:
    p, infected = risk.to_numpy(), truth.to_numpy()
    found = {
        "auc": scores.auc(p, infected),
        "precision_at_k": scores.precision_at(p, infected, k or max(int(infected.sum()), 1)),
        "brier": float(np.mean((p - infected) ** 2)),
    }
    return found, scores.calibration(p, infected)


def compare(
    model: Model,
    methods: Iterable[str | Backend] = ("bp", "mean_field"),
    reference: str | Backend = "auto",
    *,
    truth: pd.DataFrame | pd.Series | None = None,
    k: int | None = None,
    **options: Any,
) -> Comparison:
    """Run several methods, and measure each against a reference.

    Args:
        reference: a method; or "neighbourhoods", which cuts small groups out of the model and
            solves those exactly; or "auto": exact if it fits, else gibbs, else neighbourhoods.
        truth: `infection_day` and `removal_day` by person, or whether each is I on the last day.
        k: for precision at k. By default the number who are truly infected.
        options: each goes to the methods that take it.

    >>> eg.compare(model, ["bp"]).table["max_tv"].round(9).tolist()  # BP is exact on a tree
    [0.0, 0.0]
    """
    listed = [methods] if isinstance(methods, str) else list(methods)
    if k is not None:
        check_count("k", k)
    infected = None if truth is None else _truly_infected(model, truth)
    reference = _choose_reference(model) if reference == "auto" else reference
    in_pieces = reference == "neighbourhoods"
    referee = "exact" if in_pieces else reference
    everyone = {name_of(method): method for method in [referee, *listed]}
    taken = {name: options_of(method) for name, method in everyone.items()}
    known = {option for names in taken.values() for option in names or options} | {"seed"}
    for option in options.keys() - known:
        raise InputError(
            f"none of the methods has an option {option!r}; {suggestion(option, sorted(known))}"
        )

    def run(name: str, piece: Model) -> Posterior:
        allowed = taken[name]
        own = {key: value for key, value in options.items() if allowed is None or key in allowed}
        with warnings.catch_warnings():
            if name != first or piece is not model:
                warnings.simplefilter("ignore", ModelWarning)
            if name != first:  # its echo is what the table measures
                warnings.filterwarnings("ignore", ECHO, ConvergenceWarning)
            return infer(piece, everyone[name], **own)

    label, first = name_of(referee), name_of(referee)
    pieces, exact = [model], [] if in_pieces else [run(first, model)]
    if in_pieces:
        pieces, exact = _solve_pieces(model, options.get("seed", 0))
        sizes = [len(posterior.people) for posterior in exact]
        label = (
            f"exact, on {len(pieces)} neighbourhoods of up to {max(sizes)} people cut out of the "
            "model; the errors are those on the pieces, not on the whole"
        )
    elif not exact[0].converged:
        label += ", which DID NOT CONVERGE"

    rows, risks, calibrations = {}, {}, {}
    for name in everyone:
        try:
            found = exact if name == first else [run(name, piece) for piece in pieces]
            rows[name], risks[name] = _errors(found, exact) | {"note": ""}, _last_risks(found)
            if infected is not None and not (in_pieces and name == first):
                risk = run(name, model).states()["p_I"] if in_pieces else risks[name]
                scored, calibrations[name] = _scores(risk, infected, k)
                rows[name] |= scored
        except InputError as error:
            rows[name] = rows.get(name, {"converged": False}) | {"note": str(error)}
    table = pd.DataFrame.from_dict(rows, orient="index").loc[list(everyone)].rename_axis("method")
    table = table[[*table.columns.drop("note"), "note"]]
    calibration = pd.concat(calibrations, names=["method"]) if calibrations else None
    return Comparison(table, label, pd.DataFrame(risks), calibration)


def _solve_pieces(model: Model, seed: int) -> tuple[list[Model], list[Posterior]]:
    pieces, solved = [], []
    for piece in neighbourhoods(graph_of(model), 5 * _PIECES, seed):
        try:
            solved.append(Posterior(LiveAnswer(graph_of(piece), "exact", {})))
        except ImpossibleEvidenceError:  # its cases can only have come from people left out
            continue
        pieces.append(piece)
        if len(pieces) == _PIECES:
            break
    if not pieces:
        raise TooLargeError(
            "no neighbourhood of this model can be solved exactly; use reference='gibbs'"
        )
    return pieces, solved
