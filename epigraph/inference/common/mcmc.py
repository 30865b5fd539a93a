"""Draws for ArviZ, and its verdict on them. ArviZ 0.x and 1.x differ in all but these calls."""

import sys
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph

if TYPE_CHECKING:
    import xarray as xr

LARGEST_R_HAT = 1.05
SMALLEST_SAMPLE = 100


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    # 1.x leaves a lazy stand-in, through which a later `import numpyro.distributions` goes wrong.
    getattr(sys.modules.get("numpyro"), "__version__", None)
    module: ModuleType = arviz
    return module


def for_arviz(groups: Mapping[str, "xr.Dataset"]) -> Any:
    """An InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    import xarray as xr

    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def labelled(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], **labels: Any
) -> "xr.Dataset":
    """Arrays whose first two axes are chain and draw, each with the names of its other axes."""
    import xarray as xr

    chains, draws = next(iter(variables.values()))[1].shape[:2]
    data = {name: (("chain", "draw", *axes), values) for name, (axes, values) in variables.items()}
    return xr.Dataset(data, {"chain": np.arange(chains), "draw": np.arange(draws), **labels})


class Verdict(NamedTuple):
    """For each quantity: rank-normalised split R-hat, and the effective sample size of its mean."""

    r_hat: np.ndarray
    sample_size: np.ndarray

    def trouble(self, names: list[str], mend: str) -> str | None:
        if self.r_hat.max() <= LARGEST_R_HAT and self.sample_size.min() >= SMALLEST_SAMPLE:
            return None
        worst = (
            self.r_hat.argmax() if self.r_hat.max() > LARGEST_R_HAT else self.sample_size.argmin()
        )
        return (
            f"the chains mixed poorly: {names[worst]} has R-hat {self.r_hat[worst]:.2f} (at most "
            f"{LARGEST_R_HAT} is wanted) and {self.sample_size[worst]:.0f} effective draws (at "
            f"least {SMALLEST_SAMPLE}); {mend}"
        )


def mixing(draws: np.ndarray, *, stuck_is_known: bool = True) -> Verdict:
    """From [chain, draw, quantity]. A discrete quantity that never varies may simply be known."""
    arviz, count = _arviz(), draws.shape[2]
    r_hat, size = np.ones(count), np.full(count, float(draws.shape[0] * draws.shape[1]))
    varies = np.ptp(draws, axis=(0, 1)) > 1e-9 * np.abs(draws).max(axis=(0, 1))
    size[~varies] *= stuck_is_known
    if varies.any():
        if len(draws) == 1:  # R-hat wants two chains, and splits each in any case
            draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, count)
        data = labelled({"x": (("quantity",), draws[:, :, varies].astype(float))})
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # Folding, the default's other half, is undefined for a quantity with two values.
            found = arviz.rhat(data, method="z_scale")["x"].to_numpy()
            r_hat[varies] = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
            size[varies] = np.nan_to_num(arviz.ess(data, method="mean")["x"].to_numpy())
    return Verdict(r_hat, size)


def history_variables(graph: CompiledGraph, histories: np.ndarray) -> dict[str, Any]:
    """What does not happen by the last day is dated a step after it."""
    structure, cells = graph.structure, graph.structure.cells
    labels = structure.day_labels(np.arange(cells.days + 1)).to_numpy()
    return {
        "infection_day": (("person",), labels[cells.t][histories]),
        "removal_day": (("person",), labels[cells.r][histories]),
        "ever_infected": ((), (cells.t < cells.days)[histories].sum(axis=2)),
        "infected_on_last_day": (
            (),
            ((cells.t < cells.days) & (cells.r == cells.days))[histories].sum(axis=2),
        ),
    }
