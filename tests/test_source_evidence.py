"""Evidence on who infected whom, against a brute force that lists which attempts succeed."""

import gzip
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import (
    DISEASES,
    assert_matches,
    assert_sources_match,
    known,
    loops,
    meetings,
    noisy_tests,
    random_case,
    tree,
)
from reference import BruteForce

import epigraph as eg


class WithSources(BruteForce):
    """Each way of being infected is multiplied by `ratios[person, source]`."""

    def __init__(self, case, ratios):
        self.ratios = ratios
        super().__init__(case)

    def _wins(self, person, t):
        chances = {None: self.case.hazard[person, t], **self._attempts(person, t - 1)}
        wins = dict.fromkeys(chances, 0.0)
        for outcome in product((0, 1), repeat=len(chances)):
            weight = 1.0
            for hit, chance in zip(outcome, chances.values(), strict=True):
                weight = weight * (chance if hit else 1 - chance)
            for hit, source in zip(outcome, chances, strict=True):
                if hit:
                    ratio = self.ratios.get((person, source), 1.0)
                    wins[source] = wins[source] + weight * ratio / sum(outcome)
        return wins

    def _infection(self, person):
        t, factor = self._along(person, self.t), 1.0
        for day in range(self.case.days):
            escapes = 1 - self.case.hazard[person, day]
            for chance in self._attempts(person, day - 1).values():
                escapes = escapes * (1 - chance)
            struck = sum(self._wins(person, day).values())
            factor = factor * np.where(day < t, escapes, np.where(day == t, struck, 1))
        return factor

    def sources(self):
        found = {}
        for person, t in product(range(self.case.people), range(self.case.days)):
            wins = self._wins(person, t)
            total = sum(wins.values())
            then = self.joint * self._along(person, self.t == t) / np.where(total > 0, total, 1)
            found |= {(person, source, t): (then * win).sum() for source, win in wins.items()}
        return found


def scored(row, strength=1.0):
    return strength * row.score


def with_sources(seed, disease, shape, people=4):
    ratios = {}

    def evidence(rng, case):
        rows = pd.DataFrame(product(range(case.people), repeat=2), columns=["person", "source"])
        rows = rows[(rows["person"] != rows["source"]) & (rng.random(len(rows)) < 0.7)]
        rows = rows.assign(score=rng.normal(0, 2, len(rows)))
        ratios.update({(r.person, r.source): np.exp(r.score) for r in rows.itertuples()})
        return eg.SourceObservation(rows, scored)

    model, case = random_case(seed, disease, (noisy_tests, evidence), shape, people)
    return model, WithSources(case, ratios)


def star(rng, people):
    return [(0, n) for n in range(1, people)]


@pytest.mark.parametrize("shape", [tree, star])
@pytest.mark.parametrize("disease", DISEASES)
def test_on_trees_every_deterministic_method_equals_enumeration(disease, shape):
    for seed in range(2):
        model, truth = with_sources(seed, disease, shape, 4 if disease in DISEASES[:3] else 3)
        for method, options in ("bp", {"tolerance": 1e-12}), ("exact", {}), ("auto", {}):
            posterior = eg.infer(model, method, **options)
            assert_matches(posterior, truth, 1e-6)
            assert_sources_match(posterior, truth, 1e-6)


def test_with_loops_exact_the_default_and_monte_carlo_are_right():
    model, truth = with_sources(3, DISEASES[0], loops)
    for method in "exact", "auto":
        assert_matches(eg.infer(model, method), truth)
    assert_matches(eg.infer(model, "monte_carlo", draws=400_000), truth, 0.02)


@pytest.mark.parametrize("method", ["gibbs", "mean_field", "pgmpy"])
def test_a_method_that_cannot_use_it_refuses_by_name(method):
    with pytest.raises(eg.InputError, match="scored"):
        eg.infer(with_sources(0, DISEASES[0], tree)[0], method)


def test_joint_draws_follow_the_evidence():
    model, truth = with_sources(1, DISEASES[0], loops)
    draws = eg.infer(model).sample(20_000).dropna(subset="source")
    shares = draws.groupby(["person", "source", "infection_day"]).size() / 20_000
    expected = {key: p for key, p in truth.sources().items() if key[1] is not None}
    assert [shares.get(key, 0) for key in expected] == pytest.approx(
        list(expected.values()), abs=0.015
    )


@pytest.mark.parametrize("backend", ["bp", "auto"])
@pytest.mark.parametrize("disease", DISEASES[:2])
def test_gradients_agree_with_finite_differences(disease, backend):
    import jax

    model, _ = with_sources(2, disease, star)
    names = ["scored.strength", "transmission", "tests.sensitivity"]
    start = {name: np.asarray(model.parameters[name], float) for name in names}
    with jax.enable_x64():
        gradient = jax.grad(eg.log_likelihood(model, names, backend=backend))(start)
    for name in names:
        up, down = (
            eg.infer(model.with_parameters({name: start[name] + step}), "exact").log_evidence
            for step in (1e-6, -1e-6)
        )
        assert np.sum(gradient[name]) == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-6)


def two_suspects(*evidence):
    """`c` was infected by `a` or by `b`, or from outside. So was `d`, of whom nothing is said."""
    contacts = meetings(*[(source, to, 0) for source in "ab" for to in "cd"]).assign(directed=True)
    states = known(("a", 0, "I"), ("b", 0, "I"), ("c", 0, "S"), ("c", 1, "I"), ("d", 0, "S"))
    return eg.Model(
        contacts,
        eg.SIR(0.3, 0.0),
        [states, *evidence],
        seed_probability=0.5,
        import_probability=0.01,
    )


def sources_of_c(*evidence):
    rows = eg.infer(two_suspects(*evidence)).sources(["c"])
    return dict(zip(rows["source"].fillna("outside"), rows["probability"], strict=True))


def pairs(*rows):
    return pd.DataFrame(rows, columns=["i", "j", "snps"][: len(rows[0])])


@pytest.mark.parametrize(
    ("evidence", "odds"),
    [
        (eg.TracedPairs(pairs(("c", "a")), 0.8, 0.1), (0.8 / 0.1) / (0.2 / 0.9)),
        (eg.NamedSources(pd.DataFrame({"person": ["c"], "source": ["a"]}), 0.5, candidates=4), 5),
        (
            eg.Lineages(pd.DataFrame({"person": list("abc"), "lineage": list("xyx")}), 0.1),
            (0.9 * 1.5 + 0.1) / 0.1,
        ),
    ],
)
def test_the_odds_between_two_suspects_are_the_likelihood_ratio(evidence, odds):
    found = sources_of_c(evidence)
    assert found["a"] / found["b"] == pytest.approx(odds)


def test_a_genome_picks_the_source_or_shows_an_import_and_changes_no_escape():
    near = eg.SnpDistances(pairs(("a", "c", 1), ("b", "c", 30), ("a", "b", 31)))
    far = eg.SnpDistances(pairs(("a", "c", 29), ("b", "c", 30), ("a", "b", 2)))
    assert sources_of_c(near)["a"] > 0.99
    assert sources_of_c(far)["outside"] > 0.99
    for genomes in near, far:
        risk = eg.infer(two_suspects(genomes)).states().loc["d", "p_I"]
        assert risk == pytest.approx(1 - 0.99 * 0.7**2)


def test_a_matrix_a_table_and_an_alignment_give_the_same(tmp_path):
    text = ">a first\nACGT\nACGT\n>b\nacgaNCTT\n>c\nAC-TACGA\n"
    (tmp_path / "genomes.fasta.gz").write_bytes(gzip.compress(text.encode()))
    table = pairs(("a", "b", 2), ("a", "c", 1), ("b", "c", 3))
    matrix = pd.DataFrame([[0, 2, 1], [2, 0, 3], [1, 3, 0]], list("abc"), list("abc"))
    expected = sources_of_c(eg.SnpDistances(table))
    for given in matrix, eg.read_fasta(tmp_path / "genomes.fasta.gz"):
        assert sources_of_c(eg.SnpDistances(given)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [(">a\nACGT\n>b\nACG\n", "align"), (">a\nACGT\n>a\nACGT\n", "'a'"), ("ACGT\n", "FASTA")],
)
def test_a_bad_alignment_is_refused(tmp_path, text, message):
    (tmp_path / "bad.fasta").write_text(text)
    with pytest.raises(eg.InputError, match=message):
        eg.read_fasta(tmp_path / "bad.fasta")


def test_explain_and_the_check_show_it():
    posterior = eg.infer(two_suspects(eg.TracedPairs(pairs(("c", "a")))))
    assert "a traced pair" in " ".join(posterior.explain("c")["detail"])
    assert "traced" in posterior.check().by_kind.index


def test_from_the_command_line_and_through_a_saved_model(command):
    files = {
        "contacts_csv": "i,j,day\na,c,0\nb,c,0\n",
        "tests_csv": "person,day,result\na,0,1\nb,0,1\nc,0,0\nc,1,1\n",
        "genomes_fasta": ">a\nAAAAAAAAAA\n>b\nCCCCCCCCCC\n>c\nAAAAAAAAAC\n",
        "traced_csv": "i,j\nc,a\n",
        "model_toml": "seed_probability = 0.5\n[disease]\ntransmission = 0.3\nrecovery = 0.1\n"
        "[sources.snps]\nmutations = 0.7\n",
    }
    line = "infer contacts.csv --tests tests.csv --model model.toml --genomes genomes.fasta"
    status, _, error = command(
        f"{line} --traced traced.csv --sources who.csv --report report.html", **files
    )
    assert status == 0, error
    best = pd.read_csv("who.csv").query("person == 'c'").nlargest(1, "probability").iloc[0]
    assert best["source"] == "a"
    assert best["probability"] > 0.999
    assert "1 SNPs apart" in Path("report.html").read_text()
