"""Maximum likelihood, or maximum posterior where there are priors."""

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.model import Model, model_of
from epigraph.inference.methods import Backend
from epigraph.io.model_writer import write_model
from epigraph.learning import slices
from epigraph.learning.objective import Objective, Point
from epigraph.learning.optimisers import OPTIMISERS
from epigraph.learning.rounds import MOST_UNSETTLED, climb_in_rounds
from epigraph.learning.space import as_models, chosen_parameters
from epigraph.learning.uncertainty import uncertainty
from epigraph.options import check_count, progress_bar
from epigraph.posterior.infer import posterior_over
from epigraph.posterior.posterior import Posterior
from epigraph.storage.atomic import File
from epigraph.tables.table import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTFALL = 0.01  # in log-likelihood: a seventh of a standard error from the top

Grid = Sequence[float] | np.ndarray | int


class Fit:
    """What `fit` returns.

    Attributes:
        estimates: `estimate`, `std_error`, and the 95% interval `lower` to `upper`, by parameter.
        covariance: of the estimates.
        parameters: the estimates, as `Model.with_parameters` takes them.
        models: the fitted models, one for each outbreak. `model` is the first.
        log_likelihood, aic: at the estimates. Wherever BP is used, the Bethe approximation.
        trace: the log-likelihood and the parameters after each step.
        converged: whether the top was reached, with BP settled there.
        warnings: what `fit` has warned of.

    >>> from numpyro.distributions import Beta
    >>> list(eg.fit(model, "recovery", priors={"recovery": Beta(2, 8)}).estimates)
    ['estimate', 'std_error', 'lower', 'upper']
    """

    def __init__(
        self, objective: Objective, path: list[Point], method: str, began: float, last_gain: float
    ) -> None:
        self._objective, self._best = objective, path[-1]._replace(tallies=[])
        self._slices: dict[tuple[Any, ...], pd.DataFrame] = {}
        best, expectation = path[-1], objective.expectation
        cautions, gave_up = expectation.cautions(), expectation.unsettled_in_a_row >= MOST_UNSETTLED
        self._backend, found = expectation.backend_used, uncertainty(objective, best)
        expectation.holding = False  # profiles and surfaces go far from the top
        self.method: str = method
        self.estimates: pd.DataFrame = found.table
        self.covariance: pd.DataFrame = found.natural
        self._spread = found.covariance
        self.parameters: dict[str, Any] = {
            n: v.tolist() for n, v in objective.values(best.at).items()
        }
        self.models: list[Model] = [
            model_of(o.at(self.parameters)) for o in expectation.outbreaks if o.sign > 0
        ]
        self.model: Model = self.models[0]
        self.log_likelihood: float = best.log_likelihood
        self.aic: float = 2 * objective.space.size - 2 * best.log_likelihood
        rows = [[p.log_likelihood, *objective.flat(p.at)] for p in path]
        self.trace: pd.DataFrame = pd.DataFrame(
            rows, columns=["log_likelihood", *found.table.index]
        ).rename_axis("step")
        self.converged: bool = best.settled and found.shortfall < _SHORTFALL and not last_gain
        self.warnings: list[str] = found.notes + cautions
        if last_gain:
            self.warnings.append(
                "the top kept moving each time that the regions were drawn anew, last by "
                f"{last_gain:.2g} in log-likelihood; use sample_parameters"
            )
        if gave_up:
            self.warnings.append(
                f"{method} gave up: BP did not converge at {MOST_UNSETTLED} points in a row"
            )
        elif found.shortfall >= _SHORTFALL:
            self.warnings.append(
                f"{method} stopped after {len(path) - 1} steps with the likelihood still rising; "
                "raise max_steps, or try another method or start"
            )
        if expectation.unsettled:
            self.warnings.append(
                f"BP did not converge at {expectation.unsettled} of "
                f"{expectation.evaluations} points "
                f"on the way{'' if best.settled else ', the last among them'}; raise max_sweeps"
            )
        self.seconds: float = time.perf_counter() - began

    def __repr__(self) -> str:
        table = self.estimates.rename_axis(None).to_string(
            float_format=lambda x: f"{x:.4g}", na_rep="-"
        )
        return "\n".join([self._headline(), table, *(f"Note: {note}" for note in self.warnings)])

    def _repr_html_(self) -> str:
        return card(self._headline(), self.estimates.reset_index(), self.warnings)

    def _headline(self) -> str:
        outcome = "converged" if self.converged else "DID NOT CONVERGE"
        return (
            f"Fit by {self.method} on {self._backend}: {outcome} in "
            f"{len(self.trace) - 1} "
            f"steps, log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.1f}"
        )

    def save(self, path: File) -> None:
        """Write the fitted model as a model file, which `read_model` and `epigraph infer` read."""
        write_model(self.model, path)

    def posterior(
        self, draws: int = 20, method: str | Backend = "auto", *, seed: int = 0, **options: Any
    ) -> Posterior:
        """`infer` on the fitted model, averaged over so many draws of the estimates, so that its
        risks, intervals and forecasts carry their uncertainty. It costs that many runs."""
        check_count("draws", draws, 2)
        if len(vague := self.estimates.index[~np.isfinite(self.estimates["std_error"])]):
            raise InputError(
                f"{vague[0]} has no standard error to draw by; fix it or give it a prior, and fit "
                f"again"
            )
        # In mirrored pairs, and scaled to the right variance, so that a few draws go far.
        normal = np.random.default_rng(seed).standard_normal((-(-draws // 2), len(self._best.at)))
        normal = np.concatenate([normal, -normal])[:draws]
        sizes, axes = np.linalg.eigh(self._spread)
        shifts = normal / np.sqrt((normal**2).mean(axis=0)) * np.sqrt(sizes.clip(0)) @ axes.T
        drawn = [self._objective.values(self._best.at + shift) for shift in shifts]
        return posterior_over(self.model, drawn, method, options)

    def profile(self, name: str, values: Grid = 11) -> pd.DataFrame:
        """The log-likelihood at each value of one parameter, with the others fitted anew.

        `values` is a list, or how many to spread around the estimate.
        """
        grid = slices.grid(self._objective, self.estimates, name, values)
        key = (name, *grid)
        if key not in self._slices:
            self._slices[key] = slices.profile(self._objective, self._best, name, grid)
        return self._slices[key].copy()

    def surface(self, x: str, y: str, x_values: Grid = 9, y_values: Grid = 9) -> pd.DataFrame:
        """The log-likelihood by `x` (columns) and `y` (rows), with the rest as fitted."""
        grids = [
            slices.grid(self._objective, self.estimates, *pair)
            for pair in ((x, x_values), (y, y_values))
        ]
        key = (x, *grids[0], y, *grids[1])
        if key not in self._slices:
            self._slices[key] = slices.surface(self._objective, self._best, x, y, *grids)
        return self._slices[key].copy()

    def plot(self) -> "Figure":
        """The trace."""
        from epigraph.plots.learning import trace_figure

        return trace_figure(self.trace, self.estimates)

    def plot_profile(self, name: str, values: Grid = 11) -> "Figure":
        from epigraph.plots.learning import profile_figure

        return profile_figure(
            self.profile(name, values), self.estimates.loc[name], self._best.value
        )

    def plot_surface(self, x: str, y: str, x_values: Grid = 9, y_values: Grid = 9) -> "Figure":
        from epigraph.plots.learning import surface_figure

        return surface_figure(
            self.surface(x, y, x_values, y_values), self.estimates["estimate"], self._best.value
        )


def _climb(objective: Objective, method: str, steps: int, bar: Any) -> tuple[list[Point], float]:
    """The points on the way, and what the last round still gained."""

    if method != "lbfgs" and any(outbreak.sign < 0 for outbreak in objective.expectation.outbreaks):
        raise InputError(f"{method} cannot allow for index cases in recruited_by; use lbfgs")

    def swept(change: float) -> None:
        bar.set_description_str(f"{method}, point {objective.expectation.evaluations + 1}", False)
        bar.update(0)

    objective.expectation.report = swept
    start = objective.starting_point()
    if start.value == -np.inf:
        raise objective.expectation.explain_impossible(objective.values(start.at))
    path = [start._replace(tallies=[])]

    def reached(point: Point) -> None:
        path.append(point._replace(tallies=[]))
        bar.set_postfix_str(f"log-likelihood {point.log_likelihood:.3f}", refresh=False)
        bar.update()

    last, last_gain = climb_in_rounds(OPTIMISERS[method][0], objective, start, steps, reached)
    if method == "gradient" or not np.array_equal(objective.last_at, last.at):
        last = objective(last.at)
    return [*path[:-1], last], last_gain


def fit(
    model: Model | Iterable[Model],
    learn: str | Iterable[str],
    method: str = "lbfgs",
    *,
    backend: str = "auto",
    priors: Mapping[str, Any] | None = None,
    max_steps: int | None = None,
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Learn some of a model's `parameters`, starting from their present values.

    Args:
        model: a model, or a list of independent outbreaks that share the learned parameters.
        learn: their names. "duration" stands for "duration.mean" and "duration.sd", and so on.
        method: "lbfgs", "em", or "gradient" (one small step after each sweep).
        backend: "auto" solves close-knit groups whole, as `infer` does. "bp" is plain BP's Bethe
            likelihood, and "exact" the true one.
        priors: a numpyro distribution for any of them.
        tolerance, max_sweeps, threads: BP's.

    >>> from numpyro.distributions import Beta
    >>> eg.fit(model, "transmission", priors={"transmission": Beta(2, 8)}).converged
    True
    """
    began, models = time.perf_counter(), as_models(model)
    if method not in OPTIMISERS:
        raise InputError(
            f"there is no method {method!r} of fitting; {suggestion(method, OPTIMISERS)}"
        )
    steps = OPTIMISERS[method][1]
    check_count("max_steps", steps := steps if max_steps is None else max_steps)
    options = {"backend": backend, "tolerance": tolerance, "max_sweeps": max_sweeps}
    learned, result = list(chosen_parameters(models, learn)), None
    with progress_bar(progress, method, " steps", logs=True) as bar:
        while result is None:
            parameters = chosen_parameters(models, learned)
            objective = Objective(models, parameters, priors or {}, **options, threads=threads)
            path, last_gain = _climb(objective, method, steps, bar)
            values, outbreaks = objective.values(path[-1].at), objective.expectation.outbreaks
            if any(outbreak.outgrown_at(values) for outbreak in outbreaks):
                models = [
                    model_of(outbreak.at(values)) for outbreak in outbreaks if outbreak.sign > 0
                ]
            else:
                result = Fit(objective, path, method, began, last_gain)
    objective.expectation.report = lambda change: None
    for note in result.warnings:
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    return result
