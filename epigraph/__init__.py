"""Bayesian inference on epidemics over contact networks.

The names below are the public interface. All else is private, other submodules included.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epigraph import rankers, worlds
from epigraph.errors import (
    ClusterError,
    ConvergenceWarning,
    DataWarning,
    ImpossibleEvidenceError,
    InputError,
    TooLargeError,
)
from epigraph.factors.assays import CtValues, KnownStates, Serology, Tests
from epigraph.factors.attributes import By
from epigraph.factors.contacts import Contacts
from epigraph.factors.disease import Disease, Pathway, Stage
from epigraph.factors.diseases import SAPSR, SEIR, SIR, covid19
from epigraph.factors.durations import Gamma
from epigraph.factors.graph import FactorGraph
from epigraph.factors.model import Model
from epigraph.factors.observation import Observation
from epigraph.factors.pools import PooledTests
from epigraph.factors.symptoms import Symptoms
from epigraph.factors.trajectories import Trajectories
from epigraph.inference.beliefs import Beliefs
from epigraph.inference.compare import Comparison, compare
from epigraph.inference.infer import Backend, infer
from epigraph.inference.posterior import Posterior
from epigraph.io.model_file import read_model
from epigraph.io.tables import read_contacts, read_table
from epigraph.tracing.loop import Plan, simulate
from epigraph.tracing.sweeps import sweep
from epigraph.tracing.tracker import Tracker

if TYPE_CHECKING:
    from epigraph import plot
    from epigraph.learning.fit import Fit, fit
    from epigraph.learning.likelihood import log_likelihood
    from epigraph.learning.sampling import ParameterPosterior, sample_parameters
    from epigraph.report.page import write_report

__version__ = "0.1.0"

__all__ = [
    "SAPSR",
    "SEIR",
    "SIR",
    "Backend",
    "Beliefs",
    "By",
    "ClusterError",
    "Comparison",
    "Contacts",
    "ConvergenceWarning",
    "CtValues",
    "DataWarning",
    "Disease",
    "FactorGraph",
    "Fit",
    "Gamma",
    "ImpossibleEvidenceError",
    "InputError",
    "KnownStates",
    "Model",
    "Observation",
    "ParameterPosterior",
    "Pathway",
    "Plan",
    "PooledTests",
    "Posterior",
    "Serology",
    "Stage",
    "Symptoms",
    "Tests",
    "TooLargeError",
    "Tracker",
    "Trajectories",
    "compare",
    "covid19",
    "fit",
    "infer",
    "log_likelihood",
    "plot",
    "rankers",
    "read_contacts",
    "read_model",
    "read_table",
    "sample_parameters",
    "simulate",
    "sweep",
    "worlds",
    "write_report",
]

# These bring in jax, numpyro or matplotlib, which are slow to load, so they wait until used.
_ON_FIRST_USE = {
    "Fit": "learning.fit",
    "fit": "learning.fit",
    "log_likelihood": "learning.likelihood",
    "ParameterPosterior": "learning.sampling",
    "sample_parameters": "learning.sampling",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("epigraph.plot")
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'epigraph' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epigraph.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
