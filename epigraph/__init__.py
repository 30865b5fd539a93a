"""Bayesian inference on epidemics over contact networks.

The names below are the public interface. Everything else, the submodules included, is private.
"""

from epigraph.errors import (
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
from epigraph.inference.infer import Backend, infer
from epigraph.inference.posterior import Posterior
from epigraph.io.model_file import read_model
from epigraph.io.tables import read_contacts, read_table

__version__ = "0.1.0"

__all__ = [
    "SAPSR",
    "SEIR",
    "SIR",
    "Backend",
    "Beliefs",
    "By",
    "Contacts",
    "ConvergenceWarning",
    "CtValues",
    "DataWarning",
    "Disease",
    "FactorGraph",
    "Gamma",
    "ImpossibleEvidenceError",
    "InputError",
    "KnownStates",
    "Model",
    "Observation",
    "Pathway",
    "PooledTests",
    "Posterior",
    "Serology",
    "Stage",
    "Symptoms",
    "Tests",
    "TooLargeError",
    "Trajectories",
    "covid19",
    "infer",
    "read_contacts",
    "read_model",
    "read_table",
]
