"""From a model to its posterior."""

from typing import Any

from epigraph.factors.model import Model, graph_of
from epigraph.inference.methods import Backend
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.posterior import Posterior


def infer(model: Model, method: str | Backend = "auto", **options: Any) -> Posterior:
    """Each person's posterior, by "auto", "bp", "exact", "mean_field", "gibbs", "monte_carlo",
    "pgmpy" or a `Backend`. The options are the method's own; see docs/methods.md.

    "auto" is BP, except that households and other close-knit groups are solved whole.

    >>> contacts = pd.DataFrame({"i": ["ann"], "j": ["bo"], "day": [0]})
    >>> rows = pd.DataFrame({"person": ["ann", "bo"], "day": 0, "state": ["I", "S"]})
    >>> known = eg.KnownStates(rows)
    >>> infer(eg.Model(contacts, eg.SIR(0.3, 0.1), [known])).states()
            p_S  p_I  p_R
    person...
    ann     0.0  0.9  0.1
    bo      0.7  0.3  0.0
    """
    return Posterior(LiveAnswer(graph_of(model), method, options))
