"""The Gibbs step over epidemics, as a step of numpyro's HMCGibbs."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree

from epigraph.inference.common.counts import add_counts, no_counts
from epigraph.inference.gibbs.blocks import blocks_of
from epigraph.inference.gibbs.sampler import Sampler, target_of
from epigraph.learning.callback import host_call
from epigraph.learning.outbreak import (
    Inputs,
    Outbreak,
    Tallies,
    complete_log_likelihood,
    no_tallies,
)
from epigraph.parameters import Array, Values

HISTORY, TALLIES = "_history", "_tallies"


class EpidemicStep:
    """Two sites: everyone's cells, end to end over the outbreaks, and the counts that they imply.

    Given the counts the parameters have a plain, smooth posterior, which is NUTS's part.
    """

    def __init__(self, outbreaks: Sequence[Outbreak], start: Values, sweeps: int | None) -> None:
        self._outbreaks, self._sweeps = outbreaks, sweeps
        self.ends = np.cumsum([0, *(len(o.structure.people) for o in outbreaks)])
        like = [no_tallies(o.inputs(start), jnp.zeros) for o in outbreaks]
        zeros, self._unravel = ravel_pytree(like)
        self.start = {HISTORY: jnp.full(self.ends[-1], -1.0), TALLIES: zeros}  # -1: no epidemic yet
        self._like, self._samplers = like, dict[int, Sampler]()
        self.error: Exception | None = None

    def observe(self, values: Values) -> None:
        """The part of the numpyro model that follows the priors."""
        _, tallies = (
            numpyro.sample(name, dist.Delta(value, event_dim=1).mask(False))
            for name, value in self.start.items()
        )
        inputs = [outbreak.inputs(values) for outbreak in self._outbreaks]
        total = sum(map(complete_log_likelihood, inputs, self._unravel(tallies)))
        valid = jnp.array([given.tables.profiles.max() <= 1 for given in inputs]).all()
        numpyro.factor("epidemic", jnp.where(valid, total, -np.inf))

    def __call__(
        self, rng_key: Array, gibbs_sites: Mapping[str, Array], hmc_sites: Values
    ) -> dict[str, Array]:
        inputs, history = [o.inputs(hmc_sites) for o in self._outbreaks], gibbs_sites[HISTORY]
        seed = jax.random.bits(rng_key, (4,), jnp.uint32)
        history, tallies = host_call(self._guarded, (history, self._like), seed, history, inputs)
        return {HISTORY: history, TALLIES: ravel_pytree(tallies)[0]}

    def _guarded(self, seed: np.ndarray, history: np.ndarray, inputs: list[Inputs]) -> Any:
        """jax would wrap an error raised here beyond recognition, so it is kept for afterwards."""
        if self.error is None:
            try:
                rng = np.random.default_rng(seed)
                parts = np.split(history, self.ends[1:-1])
                return history, [
                    self._redraw(n, parts[n], given, rng) for n, given in enumerate(inputs)
                ]
            except Exception as error:
                self.error = error
        return history, [no_tallies(given) for given in inputs]

    def _redraw(
        self, n: int, cells: np.ndarray, inputs: Inputs, rng: np.random.Generator
    ) -> Tallies:
        outbreak = self._outbreaks[n]
        graph = outbreak.graph(inputs)
        assert graph is not None  # NUTS never moves to where the model's log density is -inf
        if n not in self._samplers or cells[0] < 0:
            self._samplers[n] = Sampler(target_of(graph), blocks_of(graph, rng), rng)
        sampler = self._samplers[n]
        sampler.use(target_of(graph))
        sampler.rng = rng
        if cells[0] < 0:
            sampler.find_start(graph)
        else:
            sampler.chain.cells[:] = cells
        sampler.sweep(self._sweeps or sampler.sweeps_a_draw)
        cells[:] = sampler.chain.cells
        cells = sampler.chain.cells
        counts = no_counts(outbreak.structure, graph.dynamics)
        add_counts(graph.dynamics, cells[None], np.ones(1), rng.random(len(cells)), counts)
        if len(counts.pools):
            counts.pools[np.arange(len(counts.pools)), 1 * graph.pools_hit(cells[None])[0]] = 1
        return outbreak.drawn_tallies(counts, cells, rng)
