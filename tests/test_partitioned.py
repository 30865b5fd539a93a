"""BP in parts, on a local cluster of several processes."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import meetings, outbreak, results, town_contacts
from distributed import Client, LocalCluster

import epigraph as eg
from epigraph.inference.bp.engine import Engine
from epigraph.inference.partitioned import cluster, stepping, workers


def local_client(count, **options):
    return Client(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        set_as_default=False,
        **options,
    )


@pytest.fixture(scope="module")
def client():
    eg.infer(varied_model())  # so that the workers find the kernels compiled
    with local_client(3) as made:
        yield made


def assert_same(parts, whole, atol):
    np.testing.assert_allclose(parts.infection_days(), whole.infection_days(), atol=atol)
    np.testing.assert_allclose(parts.states(), whole.states(), atol=atol)
    assert parts.log_evidence == pytest.approx(whole.log_evidence, abs=100 * atol)


def varied_model():
    """Directed rows, weights by setting, susceptibility and seeds by age, and silence."""
    plain, t, _ = outbreak(2, eg.SIR(0.06, 0.1), people=600, tests=400)
    rng, rows = np.random.default_rng(0), plain.contacts.to_frame()
    rows["directed"], rows["setting"] = rng.random(len(rows)) < 0.2, rng.choice([*"ab"], len(rows))
    rows = pd.concat([rows, rows[:900].assign(day=lambda r: (r["day"] + 3) % 15)])
    people = pd.DataFrame({"person": range(600), "age": rng.choice(["young", "old"], 600)})
    onsets = pd.DataFrame({"person": range(600), "day": t + 2})[::3].query("day <= 15")
    disease = eg.SEIR(
        0.06, 0.1, latent=[0.5, 0.5], susceptibility=eg.By("age", {"young": 0.7, "old": 1.3})
    )
    return eg.Model(
        rows,
        disease,
        [*plain.observations, eg.Symptoms(onsets, incubation=2, reporting=0.3, false_alarm=1e-4)],
        people=people,
        seed_probability=eg.By("age", {"young": 0.03, "old": 0.01}),
        import_probability=1e-3,
        contact_weight=eg.By("setting", {"a": 1.5, "b": 0.5}),
    )


def test_parts_give_what_one_process_gives(client):
    model = varied_model()
    parts = eg.infer(model, tolerance=1e-9, scheduler=client)
    assert "_linked" not in vars(model.graph.compiled.structure), (
        "the client compiled the whole network"
    )
    assert len(parts.diagnostics["part_bytes"]) == 3
    assert 0.1 < parts.diagnostics["boundary_share"] < 2 / 3
    whole = eg.infer(model, "bp", tolerance=1e-9)
    assert_same(parts, whole, 1e-7)
    assert (
        max(parts.diagnostics["part_bytes"]) < 0.55 * Engine(model.graph.compiled, 1).bytes_held()
    )
    assert not any(client.run(lambda: len(workers._PARTS)).values())
    with pytest.raises(eg.InputError, match="gives no sources; run it without a scheduler"):
        parts.sources()


@pytest.mark.parametrize("schedule", [False, True])
def test_parts_may_extrapolate_or_schedule(client, monkeypatch, schedule):
    settle, jumps, jump = stepping.settle, [], stepping.SweepsInStep.jump
    first = {"schedule_first": schedule}
    monkeypatch.setattr(stepping, "settle", lambda *a, **k: settle(*a, **k | first))
    monkeypatch.setattr(stepping.SweepsInStep, "jump", lambda s: jumps.append(jump(s)) or jumps[-1])
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    whole = eg.infer(model, "bp", tolerance=1e-6)
    parts = eg.infer(model, scheduler=client)
    assert_same(parts, whole, 1e-5)
    assert parts.sweeps <= 1.5 * whole.sweeps
    assert any(jumps) != schedule


@pytest.mark.parametrize("pairs", [1, 5])
def test_a_chain_in_parts_is_exact(client, pairs):
    contacts = meetings(*[(n, n + 1, day) for n in range(pairs) for day in (n % 2, 2)])
    model = eg.Model(contacts, eg.SIR(0.4, 0.2), [eg.Tests(results((pairs, 3, "+")), 1, 1)])
    parts = eg.infer(model, tolerance=1e-11, scheduler=client)
    assert_same(parts, eg.infer(model, "exact"), 1e-9)


def test_impossible_evidence_and_pools_are_refused(client):
    contacts, disease = meetings(("a", "b", 0), ("b", "c", 1), ("c", "d", 2)), eg.SIR(0.3, 0.1)
    tests = eg.Tests(results(("a", 1, "+"), ("a", 2, "-"), ("a", 3, "+")), 1, 1)
    with pytest.raises(eg.ImpossibleEvidenceError, match="person 'a' on day 1"):
        eg.infer(eg.Model(contacts, disease, [tests]), scheduler=client)
    pools = eg.PooledTests(results(("a", 1, "+"), ("b", 1, "+")).assign(pool=1), 0.9, 0.9)
    with pytest.raises(eg.InputError, match="no pooled tests"):
        eg.infer(eg.Model(contacts, disease, [pools]), scheduler=client)


def test_stopping_early_is_reported(client):
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    with pytest.warns(eg.ConvergenceWarning, match="did not converge in 2 sweeps"):
        assert not eg.infer(model, max_sweeps=2, scheduler=client).converged


def test_the_command(client, command):
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    model.contacts.to_frame().to_csv("c.csv", index=False)
    address = client.scheduler.address
    outputs = "--out parts.csv --save p.zip --report r.html"
    assert command(f"infer c.csv {outputs} --scheduler {address}")[0] == 0
    assert "left out" not in Path("r.html").read_text(), "each reason would take a new run"
    assert command("infer c.csv --method bp --out whole.csv")[0] == 0
    parts, whole = (pd.read_csv(f"{n}.csv", index_col=0).sort_index() for n in ("parts", "whole"))
    np.testing.assert_allclose(parts, whole, atol=1e-5)
    assert eg.Posterior.load("p.zip").diagnostics["restarts"] == 0


def kill_at_exchanges(monkeypatch, client, numbers):
    """Kill the last part's process, with no warning, just before these exchanges."""
    exchange, count = workers.Workers.turns, iter(range(10**6))

    def killing(self, *arguments):
        if next(count) in numbers:
            address = self._addresses[-1]
            os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
        return exchange(self, *arguments)

    monkeypatch.setattr(workers.Workers, "turns", killing)


def test_after_a_lost_worker_it_starts_again_or_says_so(client, monkeypatch):
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    kill_at_exchanges(monkeypatch, client, {2})
    recovered = eg.infer(model, tolerance=1e-4, scheduler=client)
    assert recovered.diagnostics["restarts"] == 1
    assert_same(recovered, eg.infer(model, "bp", tolerance=1e-8), 3e-4)

    monkeypatch.setattr(workers, "_MOST_RESTARTS", 1)
    kill_at_exchanges(monkeypatch, client, {0, 1})
    with pytest.raises(eg.ClusterError, match="started 2 times, and each time lost a worker"):
        eg.infer(model, scheduler=client)


def test_a_cluster_without_workers_or_that_has_closed_is_an_error(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 1)
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as empty:
        address = empty.scheduler_address
        with pytest.raises(eg.ClusterError, match="no workers"):
            eg.infer(model, scheduler=address)
    with pytest.raises(eg.ClusterError, match="cannot reach"):
        eg.infer(model, scheduler=address)


def test_a_cluster_cannot_solve_households_whole_and_says_so(client):
    model = eg.Model(town_contacts(np.random.default_rng(0), 300, 25), eg.SIR(0.12, 0.15))
    with pytest.warns(eg.ConvergenceWarning, match="echo.*without a scheduler"):
        assert eg.infer(model, scheduler=client, tolerance=1e-3).method == "bp"
