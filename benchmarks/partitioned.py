"""BP in parts on a local Dask cluster, beside BP in one process."""

import numpy as np
from common import openabm, parser, peak_memory, random_contacts, show
from distributed import Client

import epigraph as eg
from epigraph.inference.bp.engine import Engine

TOLERANCE = 1e-4


def compare(folder, preset, workers):
    with Client(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        eg.infer(small(), scheduler=client)  # loads the compiled code
        idle, idle_here = client.run(peak_memory), peak_memory()
        model = openabm(folder, preset)
        parts = eg.infer(model, tolerance=TOLERANCE, scheduler=client)
        grown = [peak - idle[worker] for worker, peak in client.run(peak_memory).items()]
    grown_here = peak_memory() - idle_here
    whole = eg.infer(openabm(folder, preset), "bp", tolerance=TOLERANCE)
    held = Engine(model.graph.compiled, 1).bytes_held()
    facts, contacts = parts.diagnostics, len(model.contacts)
    boundary = facts["boundary_share"] * contacts
    return {
        "converged": parts.converged and whole.converged,
        "largest difference in a marginal": abs(parts.to_xarray() - whole.to_xarray())[
            "probability"
        ]
        .max()
        .item(),
        "difference in log evidence": parts.log_evidence - whole.log_evidence,
        "sweeps, in parts / whole": f"{parts.sweeps} / {whole.sweeps}",
        "seconds, in parts / whole": f"{parts.seconds:.0f} / {whole.seconds:.0f}",
        "share of contacts on a boundary": facts["boundary_share"],
        "largest part's share of graph and messages": max(facts["part_bytes"]) / held,
        "bytes held a contact": (sum(facts["part_bytes"]) - facts["exchanged_bytes"]) / contacts,
        "more held, and sent in each exchange, a boundary contact": facts["exchanged_bytes"]
        / boundary,
        "growth of all workers' peak memory, bytes a contact": 1e9 * sum(grown) / contacts,
        "growth of the client's": 1e9 * grown_here / contacts,
    }


def small():
    return eg.Model(random_contacts(np.random.default_rng(0), 100, 5, 4), eg.SIR(0.1, 0.1))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--workers", type=int, default=4)
    options.add_argument("--run", default="openabm-50k")
    options.add_argument("--preset", choices=["sir", "covid19"], default="sir")
    given = options.parse_args()
    found = compare(given.data / given.run, given.preset, given.workers)
    show({"": name, given.preset: value} for name, value in found.items())
