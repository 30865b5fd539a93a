"""Covasim (Kerr et al. 2021), an independent agent-based model, in closed loop."""

import contextlib
import io
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.worlds.openabm import COVID_ASSUMPTIONS
from epigraph.worlds.world import check_people, symptom_table, without

_LONGEST = 1000


class Covasim:
    """Its "hybrid" population of homes, schools, workplaces and community, without waning.

    A contact's weight is Covasim's own factor for its layer, scaled so that home weighs 2.
    Keyword arguments are Covasim's parameters.

    >>> today = eg.worlds.Covasim(1000, pop_infected=10).step()  # doctest: +SKIP
    """

    def __init__(self, people: int, seed: int = 0, **parameters: Any) -> None:
        check_people(people, 100)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # its banner
                import covasim
        except ImportError:
            raise InputError(
                "Covasim is not installed; install Epigraph with its covasim extra, or "
                "pip install covasim"
            ) from None
        settings = {
            "pop_size": people,
            "pop_type": "hybrid",
            "pop_infected": max(5, round(people / 5000)),
        }
        settings |= {"n_days": _LONGEST, "rand_seed": seed, "verbose": 0, "use_waning": False}
        self._sim = covasim.Sim(settings | parameters)
        self._sim.initialize()
        agents, self._isolated = self._sim.people, np.zeros(people, bool)
        # Homes are cliques, so the lowest number in a person's home layer names their household.
        self.people = pd.DataFrame({"age": np.array(agents.age)})
        if "h" in agents.contacts:
            ends, household = [agents.contacts["h"][end] for end in ("p1", "p2")], np.arange(people)
            np.minimum.at(household, np.maximum(*ends), np.minimum(*ends))
            self.people.insert(0, "household", household)
        # Covasim would redraw these within its step, after they have been read and cut.
        self._dynamic = [net for net in self._sim.networks.values() if net.pars.get("dynamic")]
        for network in self._dynamic:
            network.pars.dynamic = False
        self.assumptions = COVID_ASSUMPTIONS

    def _dates(self, event: str) -> np.ndarray:
        """For everyone, the dead included. NaN where it is never to happen."""
        return np.asarray(getattr(self._sim.people, f"date_{event}").raw[: len(self._isolated)])

    def states(self) -> np.ndarray:
        over = np.fmin(self._dates("recovered"), self._dates("dead")) <= self._sim.ti
        return np.asarray(1 * ~np.isnan(self._dates("exposed")) + over)

    def symptoms(self) -> pd.DataFrame:
        ill = np.flatnonzero(self._dates("symptomatic") == self._sim.ti)
        return symptom_table(ill, ~np.isnan(self._dates("severe")[ill]))

    def isolate(self, people: np.ndarray) -> None:
        self._isolated[people] = True

    def step(self) -> pd.DataFrame:
        layers, factors = [], self._sim["beta_layer"]
        for network in self._dynamic:
            network.pars.dynamic = True
            network.step()
            network.pars.dynamic = False
        unit = factors["h"] / 2 if "h" in factors else 1
        for name, layer in self._sim.people.contacts.items():
            contacts = pd.DataFrame(
                {"i": layer["p1"], "j": layer["p2"], "weight": factors[name] / unit}
            )
            happen = (without(self._isolated, contacts) | (name == "h")) & (
                layer["p1"] != layer["p2"]
            )
            layer["beta"][~happen] = 0
            layers.append(contacts[happen])
        self._sim.step()
        return pd.concat(layers, ignore_index=True)
