"""Rules for whom to test, for `Tracker` and `simulate`."""

from epigraph.tracing.rankers.betis import Betis
from epigraph.tracing.rankers.degrees import DegreeRisk
from epigraph.tracing.rankers.inference import Inference
from epigraph.tracing.rankers.mean_field import MeanField
from epigraph.tracing.rankers.ppto import Ppto
from epigraph.tracing.rankers.simple import ContactCount, NewlySymptomatic, Random
from epigraph.tracing.window import Ranker, Window

__all__ = [
    "Betis",
    "ContactCount",
    "DegreeRisk",
    "Inference",
    "MeanField",
    "NewlySymptomatic",
    "Ppto",
    "Random",
    "Ranker",
    "Window",
]
