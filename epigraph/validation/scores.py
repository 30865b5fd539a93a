"""How well probabilities match a known truth."""

import numpy as np
import pandas as pd

_CALIBRATION_EDGES = (0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1)


def auc(risk: np.ndarray, infected: np.ndarray) -> float:
    """The chance that an infected person outranks one who is not. Ties count half."""
    cases, others = int(infected.sum()), int((~infected).sum())
    if not cases or not others:
        return np.nan
    ranks = pd.Series(risk).rank().to_numpy()
    return float((ranks[infected].sum() - cases * (cases + 1) / 2) / (cases * others))


def precision_at(risk: np.ndarray, infected: np.ndarray, k: int) -> float:
    """The share of the top k who are infected, with a tie at the cut shared out evenly."""
    k = min(k, len(risk))
    cut = np.sort(risk)[-k]
    above = risk > cut
    return float((infected[above].sum() + infected[risk == cut].mean() * (k - above.sum())) / k)


def calibration(risk: np.ndarray, infected: np.ndarray) -> pd.DataFrame:
    """For each band of risk: its `people`, their mean `predicted` risk and `observed` share."""
    edges = np.array(_CALIBRATION_EDGES)
    band = np.searchsorted(edges[1:-1], risk, side="right")
    groups = pd.DataFrame({"predicted": risk, "observed": infected}).groupby(band)
    table = groups.mean()
    table.insert(0, "people", groups.size())
    return table.set_axis([f"{edges[n]:g} to {edges[n + 1]:g}" for n in table.index]).rename_axis(
        "risk"
    )
