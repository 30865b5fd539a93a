"""The built-in rules for whom to test. `epigraph.rankers` offers them."""

from typing import Any

from epigraph.tracing.rankers.betis import Betis
from epigraph.tracing.rankers.degrees import DegreeRisk
from epigraph.tracing.rankers.inference import Inference
from epigraph.tracing.rankers.mean_field import MeanField
from epigraph.tracing.rankers.ppto import Ppto
from epigraph.tracing.rankers.simple import ContactCount, NewlySymptomatic, Random

# By the name under which a saved tracker knows them.
BUILT_IN: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Betis,
        ContactCount,
        DegreeRisk,
        Inference,
        MeanField,
        NewlySymptomatic,
        Ppto,
        Random,
    )
}
