"""Saved posteriors, pictures, the report and notebook displays."""

import zipfile
from html.parser import HTMLParser
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import meetings, results

import epigraph as eg

FIXTURES = Path(__file__).parent / "fixtures"
HOSTILE = '<img src=x onerror="alert(1)">$\\frac$'


def dated_model():
    contacts = meetings(
        (HOSTILE, "007", "2020-03-01"), ("007", 5, "2020-03-03"), (5, "=A1", "2020-03-05")
    )
    tests = eg.Tests(results((5, "2020-03-06", "+"), ("=A1", "2020-03-02", "-")), 0.9, 0.99)
    return eg.Model(
        contacts, eg.SEIR(0.6, 0.2, latent=[0.5, 0.5]), [tests], import_probability=1e-3
    )


def assert_same(loaded, posterior):
    xr.testing.assert_allclose(loaded.to_xarray(), posterior.to_xarray(), atol=1e-12)
    pd.testing.assert_frame_equal(loaded.sources(), posterior.sources(threshold=1e-6), atol=1e-12)
    assert set(loaded.transmission_graph().edges) == set(posterior.transmission_graph().edges)
    assert (loaded.method, loaded.converged) == (posterior.method, True)
    assert loaded.log_evidence == pytest.approx(posterior.log_evidence)


def test_a_posterior_is_saved_and_loaded(tmp_path):
    posterior = eg.infer(dated_model())
    posterior.save(tmp_path / "p")
    loaded = eg.Posterior.load(tmp_path / "p")
    assert_same(loaded, posterior)
    with pytest.raises(eg.InputError, match="does not hold its model"):
        loaded.explain(5)


def test_format_1_still_opens():
    assert_same(eg.Posterior.load(FIXTURES / "posterior-format-1.zip"), eg.infer(dated_model()))


def model_with_settings():
    """Its early antibodies contradict it."""
    people = pd.DataFrame({"person": ["ann", "bo", "cy"], "home": [1, 1, 2]})
    early = eg.Serology(results(("cy", 0, "+")), 0.9, 0.999, delay=2)
    seen = [eg.Tests(results(("ann", 0, "+"), ("bo", 3, "+")), 0.9, 0.99), early]
    mixing = {"home": eg.Mixing("home")}
    return eg.Model(meetings(("bo", "cy", 1)), eg.SIR(0.3, 0.1), seen, people=people, mixing=mixing)


def test_format_2_still_opens():
    with pytest.warns(eg.ModelWarning, match="antibodies"):
        loaded = eg.Posterior.load(FIXTURES / "posterior-format-2.zip")
    with pytest.warns(eg.ModelWarning):
        assert_same(loaded, eg.infer(model_with_settings()))
    assert "home" in set(loaded.sources()["setting"])


def test_a_loaded_posterior_still_says_that_it_did_not_converge(tmp_path):
    with pytest.warns(eg.ConvergenceWarning):
        eg.infer(cases.outbreak(0, eg.SIR(0.1, 0.1))[0], max_sweeps=1).save(tmp_path / "p")
    with pytest.warns(eg.ConvergenceWarning, match="did not converge"):
        assert not eg.Posterior.load(tmp_path / "p").converged


def test_other_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "later", "w") as zipped:
        zipped.writestr("facts.json", '{"kind": "posterior", "format": 3}')
    (tmp_path / "cut").write_bytes((FIXTURES / "posterior-format-1.zip").read_bytes()[:-40])
    wrong = {
        tmp_path / "later": "upgrade",
        tmp_path / "cut": "damaged",
        FIXTURES / "tracker-format-1.zip": "holds a tracker",
    }
    for path, message in wrong.items():
        with pytest.raises(eg.InputError, match=message):
            eg.Posterior.load(path)


@pytest.mark.parametrize("saved", [False, True])
def test_pictures_draw_the_posteriors_numbers(saved):
    posterior = (
        eg.Posterior.load(FIXTURES / "posterior-format-1.zip") if saved else eg.infer(dated_model())
    )
    risk, curve = eg.plot.risk(posterior, ["007"]), eg.plot.curve(posterior)
    expected = posterior.to_xarray()["probability"].sel(state="I")
    np.testing.assert_allclose(
        risk.axes[0].collections[0].get_array().ravel(), expected.sel(person="007")
    )
    np.testing.assert_allclose(curve.axes[0].lines[0].get_ydata(), expected.sum("person"))
    network = eg.plot.network(posterior)
    arrows = [text for text in network.axes[0].texts if not text.get_text()]
    assert len(arrows) == len(posterior.transmission_graph(0.1).edges) > 0
    for figure in (curve, network, eg.plot.risk(posterior), eg.plot.timeline(posterior, HOSTILE)):
        assert figure._repr_png_().startswith(b"\x89PNG")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("method", ["bp", "exact"])
def test_the_report_is_self_contained_and_ids_stay_text(method, tmp_path):
    eg.write_report(eg.infer(dated_model(), method), tmp_path / "r.html", notes=["<b>mind</b>"])
    page = Page((tmp_path / "r.html").read_text())
    loaded = [address[:15] for address in page.addresses if not address.startswith("#")]
    assert loaded == ["data:image/png;"] * 4
    assert not page.tags & {"script", "link", "b"}
    for text in (HOSTILE, "007", "<b>mind</b>", "positive on 2020-03-06", "tests.sensitivity"):
        assert text in page.text


def report_text(model, folder, method="auto"):
    eg.write_report(eg.infer(model, method), folder / "r.html")
    return Page((folder / "r.html").read_text()).text


def family(ill, **more):
    days = pd.to_datetime(["2021-03-03", "2021-03-05", "2021-03-06"])
    people = pd.DataFrame({"person": list("abc"), "home": 1, "sex": list("ffm"), "seen": days})
    onsets = eg.Symptoms(people.rename(columns={"seen": "day"})[:ill], incubation=1)
    given = {"people": people, "mixing": {"home": eg.Mixing("home", 1.25)}} | more
    return eg.Model(None, eg.SIR(0.3, duration=3), onsets, seed_probability=0.2, **given)


def test_the_report_of_a_finished_outbreak_leaves_out_what_says_nothing(tmp_path):
    text = report_text(family(3, last_day="2021-03-12"), tmp_path)
    assert "All 3 people were infected, from 2021-03-02 to 2021-03-05" in text
    for useless in ("Attack rates", "Most at risk", "Still infected", "(3 to 3)", "0 rows"):
        assert useless not in text


def test_the_report_groups_by_no_dates_and_gives_only_the_present_parameters(tmp_path):
    text = report_text(family(2).with_parameters({"mixing.home.weight": 0.75}), tmp_path)
    assert "sex: f" in text
    assert "seen: " not in text
    assert "0.75" in text
    assert "1.25" not in text


def test_the_report_claims_no_check_that_was_not_made(tmp_path):
    assert "No contradiction" not in report_text(dated_model(), tmp_path, "mean_field")


def test_the_command_puts_its_warnings_in_the_report(command):
    status, _, _ = command(
        "infer c.csv --report r.html --save p.zip", c_csv="i,j,day\na,b,0\na,a,0\n"
    )
    assert (status, list(eg.Posterior.load("p.zip").people)) == (0, ["a", "b"])
    assert "skipped 1 row" in Path("r.html").read_text()


def test_notebook_displays():
    model = dated_model()
    assert "latent0.5, 0.5" in Page(model._repr_html_()).text
    page = Page(eg.infer(model)._repr_html_())
    assert HOSTILE in page.text
    assert not page.addresses
