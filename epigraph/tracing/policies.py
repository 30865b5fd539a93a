"""The rankers by name, set up from what an analyst would know of a world."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from epigraph.errors import InputError
from epigraph.factors.disease.presets import covid19
from epigraph.factors.disease.stages import natural_history
from epigraph.io.settings import with_preset
from epigraph.tables.table import suggestion
from epigraph.tracing.rankers import (
    Betis,
    ContactCount,
    DegreeRisk,
    Inference,
    MeanField,
    NewlySymptomatic,
    Ppto,
    Random,
)
from epigraph.tracing.window import Ranker


class Knowledge(NamedTuple):
    assumptions: Mapping[str, Any]  # the world's
    people: int
    sensitivity: float
    specificity: float
    reporting: float
    adoption: float

    def needs(self, key: str) -> Any:
        if key not in self.assumptions:
            raise InputError(
                f"this policy needs {key!r} among the world's assumptions; or pass a ranker"
            )
        return self.assumptions[key]


def _observed(settings: dict[str, Any], known: Knowledge) -> dict[str, Any]:
    # Never quite perfect, as the model of the disease is not the world's own.
    settings["tests"] = {
        "sensitivity": min(known.sensitivity, 0.99),
        "specificity": min(known.specificity, 0.999),
    }
    return settings


def _by_bp(settings: dict[str, Any], known: Knowledge) -> Ranker:
    return Inference(
        settings, **{"method": "bp", "adoption": known.adoption, **known.assumptions.get("bp", {})}
    )


def _bp(known: Knowledge) -> Ranker:
    settings = _observed(
        with_preset(copy.deepcopy(known.needs("model")), "the world's model"), known
    )
    if symptoms := settings.get("symptoms"):
        symptoms.setdefault("false_alarm", 1e-7)
        if not isinstance(symptoms["reporting"], dict):
            symptoms["reporting"] *= known.reporting
        elif "mild" in symptoms["reporting"]:
            symptoms["reporting"]["mild"] = known.reporting
    return _by_bp(settings, known)


def _bp_baker(known: Knowledge) -> Ranker:
    """Their appendix C.4: Gamma curves, and positive tests without symptom reports or silence."""
    disease = {
        "transmission": 0.25,
        "profile": {"shape": 5.76, "rate": 0.96},
        "duration": {"shape": 10, "rate": 0.57},
    }
    rare = 1 / known.people
    settings = {"seed_probability": rare, "import_probability": rare, "disease": disease}
    return _by_bp(_observed(settings, known), known)


def _degree(known: Knowledge, degree: int) -> Ranker:
    if known.assumptions.get("model", {}).get("preset") != "covid19":
        return DegreeRisk(known.needs("transmission"), degree)
    # The preset's curve for a mild case; the undetected are taken to be asymptomatic.
    preset = natural_history(covid19())
    values = {name: given.value for name, given in preset.parameters.items()}
    mild = float(values["mild.infectiousness"])
    curve = mild * preset.transmission(values, 20)
    undetected = float(values["asymptomatic.infectiousness"]) / mild
    return DegreeRisk(curve.tolist(), degree, undetected=undetected)


def _betis(known: Knowledge) -> Ranker:
    if "betis" in known.assumptions:
        return Betis(**known.assumptions["betis"])
    rates = {name: known.needs(name) for name in ("transmission", "recovery")}
    return Betis(
        **rates, asymptomatic_share=0.5, other_illness=0.0, true_positive=1.0, seed_probability=1e-3
    )


POLICIES: dict[str, Callable[[Knowledge], Ranker]] = {
    "random": lambda known: Random(),
    "contacts": lambda known: ContactCount(),
    "mean_field": lambda known: MeanField(
        known.needs("transmission"),
        known.needs("recovery"),
        days=known.assumptions.get("mean_field_days", 10),
    ),
    "bp": _bp,
    "bp_baker": _bp_baker,
    "first_degree": lambda known: _degree(known, 1),
    "second_degree": lambda known: _degree(known, 2),
    "betis": _betis,
    "ppto": lambda known: Ppto(known.needs("transmission")),
    "ts": lambda known: NewlySymptomatic(),
    "tsdc": lambda known: NewlySymptomatic(contacts=True),
}


def check_policy(name: str) -> None:
    if name not in POLICIES:
        raise InputError(f"there is no policy {name!r}; {suggestion(name, POLICIES)}")
