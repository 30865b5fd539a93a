"""Plain BP with each of its convergence devices taken out in turn. Work is counted in sweeps."""

from functools import partial
from unittest import mock

from common import openabm, parser, show
from small_cases import case

from epigraph.inference.bp import backend, oscillation
from epigraph.inference.bp.passing import MessagePassing
from epigraph.inference.bp.settling import settle
from epigraph.inference.bp.sweeper import Sweeps

WITHOUT = {
    "nothing": (backend, "settle", settle),
    "residual scheduling": (backend, "_sweeps", partial(Sweeps, by_residual=False)),
    "extrapolation": (backend, "settle", lambda *a, **k: settle(*a, **k | {"extrapolate": False})),
    "Anderson acceleration": (oscillation, "_SUSPECT_AT", ()),
}


def work(models, tolerance):
    """The visits, as sweeps over everyone, and how many runs did not converge."""
    spent, sweep = [], MessagePassing.sweep

    def counted(self, state, people=None):
        spent.append(1 if people is None else self.cost[people].sum() / self.cost.sum())
        return sweep(self, state, people)

    with mock.patch.object(MessagePassing, "sweep", counted):
        failed = sum(
            bool(backend.propagate(m.graph.compiled, tolerance, 1000).trouble) for m in models
        )
    return f"{sum(spent) / len(models):.0f}" + f" ({failed} not converged)" * (failed > 0)


if __name__ == "__main__":
    folder, rows = parser(__doc__).parse_args().data / "openabm-10k-a", []
    runs = {
        f"openabm-10k-a, {preset}": ([openabm(folder, preset)], 1e-4)
        for preset in ("sir", "covid19")
    }
    runs["100 small cases"] = [case(seed).model for seed in range(1000, 1100)], 1e-6
    for device, patch in WITHOUT.items():
        with mock.patch.object(*patch):
            rows.append({"without": device} | {name: work(*run) for name, run in runs.items()})
    show(rows)
