"""The back ends by name, and the one way to run any of them."""

import importlib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.graph import FactorGraph
from epigraph.inference.common.beliefs import Beliefs
from epigraph.tables.table import suggestion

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
    over one person), "pool" (over several) and "source" (on who infected whom). `infer` refuses a
    model that has any other kind.

    >>> class Hopeful:
    ...     name, honours = "hopeful", ()
    ...     def infer(self, graph):
    ...         shape = (len(graph.people), graph.compiled.days, 1)
    ...         return eg.Beliefs.from_states(graph, np.tile([1.0, 0.0, 0.0], shape))
    >>> eg.infer(eg.Model({"i": [0], "j": [1], "day": [0]}, eg.SIR(0.3, 0.1)), Hopeful()).method
    'hopeful'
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


def suited(
    graph: CompiledGraph, method: str | Backend, options: Mapping[str, Any]
) -> CompiledGraph:
    """The graph for a method to solve. Only BP in one process pools large groups."""
    graph = graph.wide_enough()
    if method not in ("auto", "bp", "gibbs"):
        return graph
    return graph.reduced(pooled=method != "gibbs" and options.get("scheduler") is None)


def _check_honoured(method: Backend, graph: CompiledGraph) -> None:
    structure = graph.structure
    present = {
        "observation": [o.name for o in structure.evidence.observations if len(o.table)],
        "pool": [name for name, _ in structure.pools.labels],
        "source": [clue.name for clue in structure.clues],
    }
    for kind, names in present.items():
        if names and kind not in method.honours:
            raise InputError(
                f"the method {method.name} does not honour {kind} factors, and the model has "
                f"{names[0]!r}; remove that from the model, or use another method"
            )


def refuse_sources(
    graph: CompiledGraph,
    method: str,
    able: Collection[str] = ("auto", "bp", "exact", "monte_carlo"),
) -> None:
    if graph.structure.clues and method not in able:
        raise InputError(
            f"{method} takes no evidence on sources, and the model has "
            f"{graph.structure.clues[0].name!r}; use {' or '.join(able)}"
        )


def solve(graph: CompiledGraph, method: str | Backend, options: Mapping[str, Any]) -> Beliefs:
    function, known, name = backend_function(method), options_of(method), name_of(method)
    for option in options:
        if known is not None and option not in known:
            raise InputError(
                f"the method {name} has no option {option!r}; {suggestion(option, known)}"
            )
    if isinstance(method, str):
        if graph.structure.clues:
            refuse_sources(graph, "BP on a cluster" if options.get("scheduler") else method)
        beliefs = function(graph, **options)
        if graph.clues and beliefs.log_evidence is not None:
            beliefs.log_evidence += float(graph.clues.baseline(graph.values))
        return beliefs
    _check_honoured(method, graph)
    beliefs = function(FactorGraph(graph), **options)
    if not isinstance(beliefs, Beliefs):
        raise InputError(f"the method {name} must return Beliefs, not a {type(beliefs).__name__}")
    return beliefs
