"""The public surface of the installed package. As a script, it prints that for a fixture."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpyro.distributions as dist
import pandas as pd

import epigraph as eg
from epigraph.cli.main import main

COMMANDS = ("infer", "compare", "fit", "track", "simulate", "demo")


def public_names():
    modules = {"": eg, "plot.": eg.plot, "rankers.": eg.rankers, "worlds.": eg.worlds}
    return {at + name: getattr(m, name) for at, m in modules.items() for name in m.__all__}


def _arguments(function):
    """Each one's name, kind and default."""
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in declared
    ]


def signatures():
    found = {}
    for name, thing in public_names().items():
        found[name] = _arguments(thing) if callable(thing) else []
        for member in dir(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and not hasattr(ValueError, member):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = _arguments(value) if inspect.isroutine(value) else []
    for made_by_us in ("Posterior", "Fit", "ParameterPosterior", "FactorGraph", "Trajectories"):
        found[made_by_us] = []
    return found


def _run(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(line.split()) == 0
    return out.getvalue()


def _labels(thing):
    if isinstance(thing, pd.DataFrame):
        return [str(name) for name in [*thing.columns, thing.index.name] if name is not None]
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return list(thing) if hasattr(thing, "keys") else [n for n in dir(thing) if n[0] != "_"]


def _outputs():
    contacts = pd.DataFrame({"i": [0, 1, 3, 5], "j": [1, 2, 4, 6], "day": [0, 1, 0, 0]})
    tests = pd.DataFrame({"person": [0, 2, 4], "day": [0, 2, 1], "result": [True, True, False]})
    model = eg.Model(contacts, eg.SIR(0.3, 0.1), [eg.Tests(tests, 0.9, 0.99)])
    posterior, graph, fit = eg.infer(model), model.graph, eg.fit(model, "transmission")
    comparison = eg.compare(model, truth=graph.sample(0))
    tracker = eg.Tracker(eg.rankers.Inference())
    tracker.add(contacts, tests)
    drawn = eg.sample_parameters(model, {"recovery": dist.Beta(1, 1)}, draws=8, warmup=0, chains=1)
    small = {"people": 100, "days": 2}
    things = {
        name: getattr(posterior, name)() for name in ("states", "stages", "counts", "sources")
    } | {
        "explain": posterior.explain(1),
        "xarray": posterior.to_xarray().variables,
        "transmission_graph": posterior.transmission_graph().nodes[0],
        "factors": graph.factors(),
        "contacts": graph.contacts(),
        "sample": graph.sample(0),
        "trajectories": graph.trajectories.to_frame(),
        "compare": comparison.table,
        "calibration": comparison.calibration,
        "estimates": fit.estimates,
        "trace": fit.trace,
        "drawn": drawn.estimates,
        "rank": tracker.rank(),
        "simulate": eg.simulate("geometric", "random", **small),
        "sweep": eg.sweep("geometric", "random", 1, **small),
        "parameters": model.parameters,
    }
    for thing in (model, model.disease, *model.observations, posterior, graph, graph.trajectories):
        things[f"a {type(thing).__name__}"] = thing
    things |= {f"a {type(thing).__name__}": thing for thing in (comparison, fit, drawn, tracker)}
    for method in ("bp", "exact", "gibbs", "mean_field", "monte_carlo"):
        things[f"diagnostics of {method}"] = eg.infer(model, method).diagnostics

    contacts.to_csv("c.csv", index=False)
    _run("infer c.csv --out infer.csv --sources sources.csv --summary infer.json")
    _run("compare c.csv --out compare.csv")
    _run("fit c.csv --learn transmission --summary fit.json")
    _run("track c.csv --state state.zip --out track.csv")
    _run("simulate --people 100 --days 2 --policy random --out simulate.csv")
    things |= {path.name: pd.read_csv(path) for path in Path().glob("*.csv")}
    things |= {path.name: json.loads(path.read_text()) for path in Path().glob("*.json")}
    return {name: _labels(thing) for name, thing in sorted(things.items())}


def labels():
    """Flags, output columns and keys, attributes, and the methods' options."""
    found = {f"flags of {c}": sorted({*re.findall(r"--[\w-]+", _run(f"{c} -h"))}) for c in COMMANDS}
    from epigraph.inference.methods import options_of

    for method in ("bp", "exact", "gibbs", "mean_field", "monte_carlo", "pgmpy"):
        found[f"options of {method}"] = options_of(method)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        return found | _outputs()


if __name__ == "__main__":
    parts = {"signatures": signatures(), "labels": labels()}
    lines = {
        k: ",\n".join(f"{json.dumps(n)}: {json.dumps(v)}" for n, v in p.items())
        for k, p in parts.items()
    }
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in lines.items()) + "}")
