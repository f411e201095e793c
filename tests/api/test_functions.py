"""`simulate`, `preview`, `audit` and `drill` as functions, and manners in a notebook."""

import asyncio
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

import secagg
from secagg.cli.main import main
from secagg.privacy.drill import custom
from secagg.testing import synthetic_patients
from secagg.wire import secagg_pb2 as wire
from tests.report.studies import AWKWARD_NAMES

PATIENTS = synthetic_patients(3)
STUDY = {"site": "hospital", "treatment": "treated", "outcome": "outcome", "covariates": "age"}
EXACT = {"release": "exact", "allow_exposure": True}


def test_results_show_a_short_table_in_which_names_stay_text(network, awkward):
    text = repr(network)
    row = network.estimates.query("estimator == 'guarded' and estimand == 'effect'").iloc[0]
    assert f"{100 * row['estimate']:+.1f} (".replace("-", "−") in text.splitlines()[2]
    assert "14 more rows" in text and len(text.splitlines()) < 16
    html = awkward._repr_html_()
    assert "&lt;script&gt;" in html and AWKWARD_NAMES[0] not in html and "<u>" not in html


def test_network_and_peers_are_frames_even_for_results_without_them(network):
    assert (
        network.network.to_dict("records")[0]["estimate"]
        == network.document["network"][0]["estimate"]
    )
    assert len(network.peers) == 24
    older = secagg.Results(
        {k: x for k, x in network.document.items() if k not in ("network", "peers")}
    )
    assert older.network.empty and "spread" in older.network and "flag" in older.peers


def test_a_number_finds_its_site_and_progress_is_shown_only_if_asked(capsys):
    table = PATIENTS.assign(hospital=PATIENTS["hospital"].map({"H1": 2.5, "H2": 7.0, "H3": 10}))
    results = secagg.run(table, **STUDY, target=np.float64(7), plaintext=True)
    assert set(results.estimates["target"]) == {"7"}
    assert capsys.readouterr() == ("", "")
    results = secagg.run(table, **STUDY, plaintext=True, progress=True)
    assert "Plaintext: Estimating\n" in capsys.readouterr().err
    assert results.gram(2.5).sources == (("10", "7"),)
    with pytest.raises(secagg.InputError, match=r"no target '2.6'\. Did you mean '2.5'\?"):
        results.gram(2.6)


def test_simulate_gives_the_commands_figures(tmp_path):
    flags = "--scenario sparse --sites 3 --reps 2 --seed 5 --jobs 1 --no-report --out"
    assert main(["simulate", *flags.split(), str(tmp_path)]) == 0
    found = secagg.simulate("sparse", sites=3, reps=2, seed=5, jobs=1)
    assert (
        found.cells.to_dict("records")
        == json.loads((tmp_path / "simulation.json").read_text())["cells"]
    )
    with pytest.raises(secagg.InputError, match="Did you mean 'min_pool'"):
        secagg.simulate("sparse", 3, 2, minpool=3)
    with pytest.raises(secagg.InputError, match="allow_exposure=True"):
        secagg.simulate("sparse", 3, 2, release="exact")


def two_effects(rng, sites):
    """The target comes first in the table and last by name, and its effect is 5 and not 0."""
    site, arm = np.repeat(np.arange(sites)[::-1], 60), rng.random(60 * sites) < 0.5
    y = 5 * arm * (site == site[0]) + rng.normal(0, 0.1, len(site))
    table = pd.DataFrame(
        {"outcome": y, "x": rng.normal(size=len(y)), "treatment": arm, "site": site}
    )
    return table, [[5, 0], *[[0, 0]] * (sites - 1)]


def test_a_generators_first_site_is_the_target_and_its_truth_is_scored():
    found = secagg.simulate(two_effects, 3, 3, jobs=1)
    bias = found.all_cells.set_index(["estimator", "estimand"])["bias"]
    assert bias["target-only"].abs().max() < 0.1 and len(bias["target-only"]) == 3
    assert bias["ss-naive", "effect"] == pytest.approx(-10 / 3, abs=0.7)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table, "must return a DataFrame of patients, and the true effect"),
        (lambda table: (table.drop(columns="site"), 1), "no column 'site'"),
        (lambda table: (table.assign(site=0), 1), "one of 3 sites"),
        (lambda table: (table.assign(x="high"), 1), "must be numbers"),
        (lambda table: (table.assign(x=np.nan), 1), "missing or infinite"),
    ],
)
def test_a_generator_that_breaks_the_contract_is_told_how(change, reason):
    with pytest.raises(secagg.InputError, match=reason):
        secagg.simulate(lambda rng, sites: change(two_effects(rng, sites)[0]), 3, 2, jobs=1)


def test_previews_values_add_up_to_what_a_run_sums():
    views = secagg.run(PATIENTS, **STUDY, plaintext=True, views=True).views
    shown = [secagg.preview(PATIENTS, **STUDY, name=name) for name in ("H1", "H2", "H3")]
    totals = sum(one.values.set_index(["round", "scope", "name"])["value"] for one in shown)
    for one in views["sums"]:
        for row in one["values"]:
            assert totals[one["round"], one["scope"], row["name"]] == pytest.approx(
                row["noiseless"]
            )
    assert "What site H1 would release" in repr(shown[0])


class Caught(Exception):
    pass


def view_of(party, **settings):
    def catch(view):
        raise Caught(view)

    async def cell():  # A notebook's cells run inside an event loop.
        secagg.drill(PATIENTS, **STUDY, **settings, attack=catch, party=party, built_in=False)

    with pytest.raises(Caught) as caught:
        asyncio.run(cell())
    return caught.value.args[0]


def holdings(view):
    levels = set(zip(view.sums["round"], view.sums["scope"], strict=True))
    return (
        levels,
        len(view.handed_on) > 0,
        set(view.uploads["site"]),
        view.patients is not None,
        len(view.messages) > 0,
    )


def test_an_attack_gets_only_what_its_party_holds():
    pool = {("summaries", "pool")}
    every = pool | {("means", "network"), ("summaries", "network")}
    assert holdings(view_of("analyst")) == (every, True, set(), False, False)
    assert holdings(view_of("site:H2", target="H1")) == (set(), False, {"H2"}, True, False)
    assert holdings(target := view_of("site:H2")) == (pool, True, {"H2"}, True, False)
    assert sorted(target.patients["age"]) == sorted(PATIENTS.query("hospital == 'H2'")["age"])
    assert holdings(aggregator := view_of("aggregator")) == (set(), False, set(), False, True)
    assert wire.Message.FromString(
        wire.Signed.FromString(aggregator.messages[0]).message
    ).opening.public_context
    assert holdings(pair := view_of("aggregator and analyst")) == (
        every,
        True,
        {"H1", "H2", "H3"},
        False,
        True,
    )
    assert pair.uploads["value"].abs().min() > 1e15


def test_the_plain_mode_opens_uploads_to_the_pair():
    plain = {"ckks_plain": True, "ckks_scale_bits": 24} | EXACT
    uploads = (
        view_of("aggregator and analyst", **plain).uploads.set_index(["name", "site"]).sort_index()
    )
    ages = PATIENTS.groupby("hospital")["age"].sum()
    assert uploads.query("round == 'means'").loc["sum of age", "value"].to_dict() == pytest.approx(
        dict(ages)
    )


def test_a_run_in_the_plain_mode_with_a_notebooks_own_model(tmp_path):
    """One encrypted run serves both: the class must reach each site's process, and no file."""

    class Mean(BaseEstimator):
        def fit(self, x, y):
            self.mean_ = y.mean()
            return self

        def predict(self, x):
            return np.full(len(x), self.mean_)

    settings = {"ckks_plain": True, "ckks_scale_bits": 24, "allow_exposure": True}
    settings |= {"propensity_model": Mean(), "target": "H1"}
    gap = secagg.compare(PATIENTS, **STUDY, **settings, out=tmp_path, report=False)
    assert 1e-9 < gap.max_difference_in_se < 1e-2
    found = secagg.audit(tmp_path)
    assert (found.verdict, set(found.findings["party"])) == ("fail", {"aggregator and analyst"})
    assert set(found.findings["site"]) == {"H1", "H2", "H3"}
    assert not (tmp_path / "audit.json").exists()
    assert gap.encrypted.document["study"]["options"]["propensity_model"] == "custom: Mean()"
    with pytest.raises(secagg.InputError, match="carries no code"):
        secagg.run(PATIENTS, study=tmp_path / "transcript" / "study.toml", plaintext=True)


def subtract(view):
    """The first pool that holds H2, taken for H2 alone."""
    sums = view.sums[["H2" in one for one in view.sums["members"]]].query("round == 'means'")
    sums = sums.set_index("name")["value"]
    return {"H2": {"covariate_means": sums["sum of age"] / sums["number of patients"]}}


@pytest.mark.parametrize(("min_pool", "verdict"), [(1, "fail"), (3, "pass")])
def test_an_attack_succeeds_on_one_site_and_not_on_a_pools_average(min_pool, verdict, monkeypatch):
    monkeypatch.setattr(custom, "DRAWS", 8)
    found = secagg.drill(
        PATIENTS, **STUDY, **EXACT, min_pool=min_pool, attack=subtract, built_in=False
    )
    assert found.verdict == verdict
    assert found.findings["site"].tolist() == ["H2"] * (verdict == "fail")


@pytest.mark.parametrize(
    ("party", "guesses", "reason"),
    [
        ("H1", {}, "Did you mean 'site:H1'"),
        ("analyst", {}, "must return its guesses by site"),
        ("analyst", {"H9": {"outcome_means": 1}}, "No site in the run"),
        ("analyst", {"H1": {"outcome_mean": 1}}, "Did you mean 'outcome_means'"),
        ("analyst", {"H1": {"arm_means": [1, np.nan]}}, "2 finite numbers"),
        ("site:H1", {"H1": {"outcome_means": 1}}, "itself"),
    ],
)
def test_an_attack_that_cannot_be_scored_is_an_error_and_no_pass(party, guesses, reason):
    with pytest.raises(secagg.InputError, match=reason):
        secagg.drill(PATIENTS, **STUDY, attack=lambda view: guesses, party=party, built_in=False)
