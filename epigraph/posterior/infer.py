"""From a model to its posterior."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from epigraph.errors import ModelWarning
from epigraph.factors.model import Model, graph_of
from epigraph.inference.methods import Backend
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.misfit import misfits
from epigraph.posterior.mixture import MixedAnswer
from epigraph.posterior.posterior import Posterior


def infer(model: Model, method: str | Backend = "auto", **options: Any) -> Posterior:
    """Each person's posterior, by "auto", "bp", "exact", "mean_field", "gibbs", "monte_carlo",
    "pgmpy" or a `Backend`. The options are the method's own; see docs/methods.md.

    "auto" is BP, except that households and other close-knit groups are solved whole. A
    `ModelWarning` says where the data contradict the model.

    >>> contacts = pd.DataFrame({"i": ["ann"], "j": ["bo"], "day": [0]})
    >>> rows = pd.DataFrame({"person": ["ann", "bo"], "day": 0, "state": ["I", "S"]})
    >>> known = eg.KnownStates(rows)
    >>> infer(eg.Model(contacts, eg.SIR(0.3, 0.1), [known])).states()
            p_S  p_I  p_R
    person...
    ann     0.0  0.9  0.1
    bo      0.7  0.3  0.0
    """
    return criticised(LiveAnswer(graph_of(model), method, options))


def criticised(answer: LiveAnswer) -> Posterior:
    """It warns where the data contradict the model."""
    answer.misfits = misfits(answer)
    for text in answer.misfits:
        warnings.warn(text, ModelWarning, stacklevel=3)
    return Posterior(answer)


def posterior_over(
    model: Model, drawn: Sequence[Mapping[str, Any]], method: str | Backend, options: dict[str, Any]
) -> Posterior:
    graph = graph_of(model)
    own = [
        {name: x for name, x in values.items() if name in graph.spec.parameters} for values in drawn
    ]
    return criticised(MixedAnswer(graph, own, method, options))
