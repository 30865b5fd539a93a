"""The one entry point to every back end."""

import importlib
import inspect
import time
import warnings
from collections.abc import Callable, Collection
from typing import Any, Protocol

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.columns import suggestion
from epigraph.factors.graph import FactorGraph
from epigraph.factors.model import Model
from epigraph.inference.beliefs import Beliefs
from epigraph.inference.details import LiveDetails
from epigraph.inference.posterior import Posterior

# Imported on first use, as some of them bring in libraries that take seconds to load.
BUILT_IN = {
    "auto": ("auto.backend", "auto"),
    "bp": ("bp.backend", "belief_propagation"),
    "exact": ("exact.backend", "exact"),
    "mean_field": ("mean_field", "mean_field"),
    "gibbs": ("gibbs.backend", "gibbs"),
    "monte_carlo": ("monte_carlo", "monte_carlo"),
    "pgmpy": ("pgmpy_referee", "pgmpy"),
}


class Backend(Protocol):
    """A user's own method of inference.

    `honours` lists the kinds of evidence that it takes into account, of "observation" (a factor
    over one person) and "pool" (over several). `infer` refuses a model that has any other kind.
    """

    name: str
    honours: Collection[str]

    def infer(self, graph: FactorGraph) -> Beliefs:
        """The beliefs. Options given to `epigraph.infer` arrive as keyword arguments."""


def backend_function(method: str | Backend) -> Callable[..., Beliefs]:
    if isinstance(method, str):
        if method not in BUILT_IN:
            raise InputError(f"there is no method {method!r}; {suggestion(method, BUILT_IN)}")
        module, name = BUILT_IN[method]
        function: Callable[..., Beliefs]
        function = getattr(importlib.import_module(f"epigraph.inference.{module}"), name)
        return function
    if not all(hasattr(method, member) for member in ("name", "honours", "infer")):
        raise InputError(
            "a back end needs a `name`, the kinds of evidence that it `honours`, and infer(graph)"
        )
    return method.infer


def name_of(method: str | Backend) -> str:
    backend_function(method)
    return method if isinstance(method, str) else method.name


def options_of(method: str | Backend) -> list[str] | None:
    """The options that a method takes, or None if it takes any."""
    declared = list(inspect.signature(backend_function(method)).parameters.values())[1:]
    return None if any(p.kind is p.VAR_KEYWORD for p in declared) else [p.name for p in declared]


def _check_honoured(method: Backend, graph: FactorGraph) -> None:
    structure = graph._structure
    present = {
        "observation": [o.name for o in structure.evidence.observations if len(o.table)],
        "pool": [name for name, _ in structure.pools.labels],
    }
    for kind, names in present.items():
        if names and kind not in method.honours:
            raise InputError(
                f"the method {method.name} does not honour {kind} factors, and the model has "
                f"{names[0]!r}; remove that from the model, or use another method"
            )


def infer(model: Model, method: str | Backend = "auto", **options: Any) -> Posterior:
    """Each person's posterior, by "auto", "bp", "exact", "mean_field", "gibbs", "monte_carlo",
    "pgmpy" or a `Backend`. The options are the method's own; see docs/methods.md.

    "auto" is BP, except that households and other close-knit groups are solved whole.

    >>> import pandas as pd, epigraph as eg
    >>> contacts = pd.DataFrame({"i": ["ann"], "j": ["bo"], "day": [0]})
    >>> rows = pd.DataFrame({"person": ["ann", "bo"], "day": 0, "state": ["I", "S"]})
    >>> known = eg.KnownStates(rows)
    >>> infer(eg.Model(contacts, eg.SIR(0.3, 0.1), [known])).states()
            p_S  p_I  p_R
    person...
    ann     0.0  0.9  0.1
    bo      0.7  0.3  0.0
    """
    if not isinstance(model, Model):
        raise InputError(f"infer needs a Model, not a {type(model).__name__}")
    function, known = backend_function(method), options_of(method)
    name = name_of(method)
    for option in options:
        if known is not None and option not in known:
            raise InputError(
                f"the method {name} has no option {option!r}; {suggestion(option, known)}"
            )
    start = time.perf_counter()
    if not isinstance(method, str):
        _check_honoured(method, model.graph)
    beliefs = function(model.graph, **options)
    if not isinstance(beliefs, Beliefs):
        raise InputError(f"the method {name} must return Beliefs, not a {type(beliefs).__name__}")
    for warning in beliefs._warnings:
        warnings.warn(warning, ConvergenceWarning, stacklevel=2)
    seconds = time.perf_counter() - start
    details = LiveDetails(model, beliefs, lambda other: infer(other, method, **options))
    return Posterior(details, beliefs, beliefs._method if method == "auto" else name, seconds)
