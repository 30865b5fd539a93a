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
    ModelWarning,
    TooLargeError,
)
from epigraph.factors.disease.durations import Gamma, LogNormal, Weibull
from epigraph.factors.disease.presets import SAPSR, SEIR, SIR, covid19, openabm
from epigraph.factors.disease.stages import Disease, Pathway, Stage
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.graph import FactorGraph
from epigraph.factors.mixing.contacts import Contacts
from epigraph.factors.mixing.ways import Mixing
from epigraph.factors.model import Model, Simulation
from epigraph.factors.observations.ct_values import CtValues
from epigraph.factors.observations.final_outcomes import FinalOutcomes
from epigraph.factors.observations.known_states import KnownStates
from epigraph.factors.observations.pools import PooledTests
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.serology import Serology
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.factors.sources.genomes import Lineages, SnpDistances
from epigraph.factors.sources.protocol import SourceObservation
from epigraph.factors.sources.tracing import NamedSources, TracedPairs
from epigraph.inference.common.beliefs import Beliefs
from epigraph.inference.methods import Backend
from epigraph.io.fasta import read_fasta
from epigraph.io.model_file import read_model
from epigraph.io.tables import read_contacts, read_table
from epigraph.posterior.check import Check
from epigraph.posterior.infer import infer
from epigraph.posterior.posterior import Posterior
from epigraph.posterior.summary import Summary
from epigraph.tables.attributes import By
from epigraph.tracing.experiments import simulate_many
from epigraph.tracing.loop import Plan, simulate
from epigraph.tracing.tracker import Tracker
from epigraph.validation.compare import Comparison, compare

if TYPE_CHECKING:
    from epigraph import plot
    from epigraph.learning.fit import Fit, fit
    from epigraph.learning.likelihood import log_likelihood
    from epigraph.learning.sampling import ParameterPosterior, sample_parameters
    from epigraph.parts.run import infer_in_parts
    from epigraph.report.page import write_report

__version__ = "0.2.0"

sweep = simulate_many  # its first name; elsewhere a sweep is a pass over everyone

__all__ = [
    "SAPSR",
    "SEIR",
    "SIR",
    "Backend",
    "Beliefs",
    "By",
    "Check",
    "ClusterError",
    "Comparison",
    "Contacts",
    "ConvergenceWarning",
    "CtValues",
    "DataWarning",
    "Disease",
    "FactorGraph",
    "FinalOutcomes",
    "Fit",
    "Gamma",
    "ImpossibleEvidenceError",
    "InputError",
    "KnownStates",
    "Lineages",
    "LogNormal",
    "Mixing",
    "Model",
    "ModelWarning",
    "NamedSources",
    "Observation",
    "ParameterPosterior",
    "Pathway",
    "Plan",
    "PooledTests",
    "Posterior",
    "Serology",
    "Simulation",
    "SnpDistances",
    "SourceObservation",
    "Stage",
    "Summary",
    "Symptoms",
    "Tests",
    "TooLargeError",
    "TracedPairs",
    "Tracker",
    "Trajectories",
    "Weibull",
    "compare",
    "covid19",
    "fit",
    "infer",
    "infer_in_parts",
    "log_likelihood",
    "openabm",
    "plot",
    "rankers",
    "read_contacts",
    "read_fasta",
    "read_model",
    "read_table",
    "sample_parameters",
    "simulate",
    "simulate_many",
    "sweep",
    "worlds",
    "write_report",
]

# These bring in jax, numpyro, matplotlib or all the kernels, so they wait until they are used.
_ON_FIRST_USE = {
    "Fit": "learning.fit",
    "fit": "learning.fit",
    "infer_in_parts": "parts.run",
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
