"""Learning on openabm-10k-a: transmission from a bad start, and two surfaces over the duration."""

import numpy as np
import pandas as pd
from common import openabm, openabm_truth, parser, picture, show

import epigraph as eg
from epigraph.plots.learning import draw_surface
from epigraph.plots.style import panels
from epigraph.validation.scores import auc

MEANS, SPREADS = (6, 9, 12, 15, 18, 24, 30), (2, 4, 6, 9, 12)


def from_a_bad_start(folder, infected):
    model = openabm(folder, "covid19")
    published = model.parameters["transmission"]
    fit = eg.fit(model.with_parameters(transmission=3 * published), "transmission", backend="bp")
    print(
        fit,
        f"\n{fit.seconds:.0f} s, from {3 * published:.3f}; the published value is {published:.3f}",
    )
    print(
        f"Expected infected: {eg.infer(fit.model, 'bp').counts()['I'].iloc[-1]:.0f}; truly: "
        f"{infected.sum()}\n"
    )


def surfaces(folder, infected, unknown):
    """The SIR model of Baker et al., with symptom reports. The likelihood never sees the truth."""
    model = eg.Model(
        eg.read_contacts(folder / "contacts.parquet"),
        eg.SIR(0.2, profile=eg.Gamma(6, 2.5), duration=eg.Gamma(17.5, 5.5)),
        [
            eg.Tests(eg.read_table(folder / "tests.csv"), 0.99, 0.999),
            eg.Symptoms(eg.read_table(folder / "symptoms.csv"), 0.45, incubation=eg.Gamma(6, 2.5)),
        ],
        people=eg.read_table(folder / "people.csv"),
        seed_probability=1e-3,
        import_probability=1e-5,
    )
    rows = []
    for mean in MEANS:
        for sd in SPREADS:
            posterior = eg.infer(
                model.with_parameters({"duration.mean": mean, "duration.sd": sd}),
                "bp",
                tolerance=1e-3,
            )
            score = auc(posterior.states()["p_I"][unknown].to_numpy(), infected[unknown].to_numpy())
            rows.append(
                {
                    "mean duration": mean,
                    "sd of duration": sd,
                    "log-likelihood": posterior.log_evidence,
                    "AUC": score,
                }
            )
    table = pd.DataFrame(rows)
    show(
        table.loc[[table["log-likelihood"].idxmax(), table["AUC"].idxmax()]].assign(
            best=["likelihood", "AUC"]
        ),
        4,
    )
    figure, axes = panels(2, (4.8, 3.7))
    for panel, name in zip(axes, ("log-likelihood", "AUC"), strict=True):
        heights = table.pivot(index="sd of duration", columns="mean duration", values=name)
        floor = np.quantile(heights, 0.2)  # or the poor corner would take all the colours
        draw_surface(figure, panel, heights.clip(lower=floor), name)
    figure.savefig(picture("duration-surfaces.png"), dpi=100)


if __name__ == "__main__":
    folder = parser(__doc__).parse_args().data / "openabm-10k-a"
    infected, unknown = openabm_truth(folder)
    from_a_bad_start(folder, infected)
    surfaces(folder, infected, unknown)
