"""Whole runs: the plaintext twin, the audit, the drill and a site's budget."""

import json
from dataclasses import replace
from types import SimpleNamespace

import pytest

import secagg
from estimators.releases.dp import PrivateRelease, mechanism
from estimators.releases.interface import Numbers
from secagg.errors import InputError, RunError
from secagg.launch.rehearsal.setup import read_rehearsal
from secagg.parties.site import Hospital
from secagg.privacy.drill.membership import tell_tables_apart
from secagg.privacy.drill.stage import stage
from secagg.privacy.drill.trials import Trials
from secagg.privacy.drill.verdict import drill
from secagg.study.config import release_of
from secagg.study.files import study_with
from secagg.testing import synthetic_patients
from tests.launch.deployment.puppets import (
    command,
    edit,
    finish,
    in_thread,
    run_in_threads,
    run_out_of_time,
)
from tests.privacy.audit.runs import audit

COLUMNS = {
    "site": "hospital",
    "treatment": "treated",
    "outcomes": ["outcome"],
    "covariates": ["age"],
}
DP = {"release": "dp", "epsilon": 2, "bounds": {"age": (20, 110), "outcome": (0, 16)}}


def rehearsal_of(sites=5, **options):
    study = study_with(None, COLUMNS, DP | options)
    return read_rehearsal(synthetic_patients(sites), study, lambda note: None)[0]


def test_an_encrypted_run_matches_its_plaintext_twin_and_shows_only_noisy_whole_numbers(tmp_path):
    columns = {
        "site": "hospital",
        "treatment": "treated",
        "outcome": "outcome",
        "covariates": "age",
    }
    options = DP | {"epsilon": 40, "allow_exposure": True, "views": True}
    both = secagg.compare(synthetic_patients(8), **columns, **options)
    assert both.max_difference_in_se == 0
    assert both.encrypted.document["direct"] and both.encrypted.document["network"]
    sums = both.encrypted.views["sums"]
    assert [(one["round"], one["scope"], len(one["members"])) for one in sums] == [
        ("means", "network", 8),
        ("summaries", "network", 8),
    ]
    values = [value for one in sums for value in one["values"]]
    assert all(value["value"].is_integer() and value["noise_sd"] > 0 for value in values)
    assert set(both.encrypted.views["size_bands"].values()) == {0}
    both.encrypted.save(tmp_path)
    assert "ε = 40" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"outcome": (0, 16)}}, "needs --bounds for age. A range taken from the data"),
        ({"epsilon": None}, "needs --epsilon"),
        ({"release": "noisy"}, "Only --release dp has --epsilon"),
        ({"epsilon": 11}, "lets single hospitals' estimates show.*--allow-exposure"),
        ({"epsilon": 9, "delta": 0.01}, "weaker than ε = 10"),
        ({"epsilon": float("nan")}, "epsilon is invalid"),
        ({"target": ["H1", "H2", "H3"]}, "no group target"),
        ({"min_pool": 2, "allow_exposure": True}, "dp release cannot be used"),
        ({"ckks_plain": True, "allow_exposure": True}, "cannot be used with --ckks-plain"),
    ],
)
def test_a_study_that_cannot_be_private_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        rehearsal_of(**options)


def test_the_audit_finds_the_whole_epsilon_after_a_dropout_and_adds_up_runs(tmp_path):
    stage(rehearsal_of(), tmp_path / "whole")
    stage(rehearsal_of(), tmp_path / "short", dropout="H5")
    status, found = audit(tmp_path, tmp_path / "whole", tmp_path / "short")
    whole, short = (run["privacy"]["epsilon"] for run in found["runs"])
    assert (status, found["verdict"], found["isolated"]) == (0, "pass", [])
    assert 1.6 < whole < 1.8 and 1.99 < short <= 2
    assert short < found["privacy"]["epsilon"] < whole + short
    assert f"ε = {found['privacy']['epsilon']}" in (tmp_path / "audit.html").read_text("utf-8")


@pytest.mark.parametrize("fault", ["shares for every site", "one site states nothing"])
def test_the_audit_fails_a_run_with_too_little_noise(tmp_path, monkeypatch, fault):
    offer = Hospital.contribution

    def silent(hospital):
        quiet = {"calibration": lambda plan, round_: None} if hospital.data.name == "H2" else {}
        return replace(offer(hospital), **quiet)

    with monkeypatch.context() as patch:
        if fault == "shares for every site":
            patch.setattr("estimators.releases.dp.release.trusted", lambda sites, *_: sites)
        else:
            patch.setattr(Hospital, "contribution", silent)
        stage(rehearsal_of(), tmp_path / "run")
    status, found = audit(tmp_path, tmp_path / "run")
    assert status == 1 and "H2" in {finding["site"] for finding in found["findings"]}
    assert "not the 2 that the study claims" in found["findings"][0]["how"]


def test_the_drill_bounds_epsilon_from_below_and_refutes_a_tenth_of_the_noise(tmp_path):
    found = drill(rehearsal_of(4), tmp_path)
    attack, control = found["attacks"][-1], found["controls"][-1]
    assert found["verdict"] == "pass" and attack["name"] == "membership"
    assert attack["epsilon_lower_bound"] < 2 < control["epsilon_lower_bound"]


def test_the_drill_notices_a_vector_that_is_not_bounded(monkeypatch):
    monkeypatch.setattr(mechanism, "bounded", lambda values, length: values)
    assert tell_tables_apart(rehearsal_of(3), share=1).breaches


def test_the_drill_notices_sites_that_skip_the_noise(monkeypatch):
    def bare(release, stage, estimates, noise):
        return {"network": Numbers.exact(release.budget.vector(stage, estimates))}

    monkeypatch.setattr(PrivateRelease, "_sent", bare)
    assert Trials(rehearsal_of(3)).membership().breaches


def test_noise_is_sized_for_the_studys_colluders_however_few_sites_are_ready():
    whole = rehearsal_of(30)
    absent = {name: replace(whole.sites[name], problem="away") for name in list(whole.sites)[8:]}
    short = replace(whole, sites=whole.sites | absent)
    assert release_of(short.study, short.plan).trusted == 8 - 1 - 3


def test_a_study_with_no_budget_for_case_mix_has_results_and_a_page(tmp_path):
    named = {"site": "hospital", "treatment": "treated", "outcome": "outcome", "covariates": "age"}
    with pytest.warns(UserWarning, match="would still spend the budget"):
        results = secagg.run(synthetic_patients(4), **named, **DP, plaintext=True)
    results.save(tmp_path)
    assert results.direct.empty and not secagg.Results.load(tmp_path).estimates.empty
    assert "too few to gain" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sites_budget_adds_up_across_studies_and_no_approval_lifts_it(secagg_network, capsys):
    network = secagg_network(synthetic_patients(4), columns=COLUMNS, options=DP)
    strict, free = network.sites["H1"], network.sites["H4"]
    for site in (network.sites[name] for name in ("H2", "H3")):
        edit(site.folder / "party.toml", "policy", epsilon_budget=9)
    edit(strict.folder / "party.toml", "policy", epsilon_budget=2.5)

    def start(name):
        for party in network.parties:
            edit(party.folder / "study.toml", name=name)
        network.aggregator.start()
        return {party: in_thread(party) for party in network.parties[1:]}

    assert "too few to gain" in command(capsys, "review", strict.folder)[1]
    assert not finish(start("first").values())[1].estimates.empty
    assert network.aggregator.stop() == 0
    assert (
        "Spent: ε = 2 at δ = 1e-06, with a budget of 2.5"
        in command(capsys, "ledger", strict.folder)[1]
    )

    started = start("second")
    with pytest.raises(RunError, match=r"no `epsilon_budget`.*secagg approve"):
        finish([started[free]])
    assert command(capsys, "approve", free.folder)[0] == 0
    analyst, *_ = finish((started | {free: in_thread(free)}).values())
    (left_out,) = analyst.document["excluded"]
    assert left_out["site"] == "H1" and "privacy budget" in left_out["reason"]
    assert "to 2.92, past its budget of 2.5" in command(capsys, "review", strict.folder)[1]
    assert command(capsys, "approve", strict.folder)[0] == 2
    assert "Spent: ε = 2 at" in command(capsys, "ledger", strict.folder)[1]
    assert "Spent: ε = 2.92 at" in command(capsys, "ledger", free.folder)[1]

    # Its own transcript lacks the others' uploads, and still gives an ε.
    assert command(capsys, "audit", free.folder)[0] == 0
    (run,) = json.loads((free.folder / "audit.json").read_text("utf-8"))["runs"]
    assert run["privacy"]["epsilon"] == 2 and not run["privacy"]["from_uploads"]


def test_a_site_accepts_only_the_releases_and_epsilons_that_its_policy_does():
    private, weak = rehearsal_of(), rehearsal_of(epsilon=20, allow_exposure=True)
    noisy = rehearsal_of(release="noisy", epsilon=None)
    demanding = private.hospitals()["H1"]._policy
    for study, policy, reason in (
        (noisy.study, demanding, "does not accept the noisy release"),
        (weak.study, demanding, "so large an ε"),
        (rehearsal_of(collusion=0).study, demanding, "more colluders"),
        (
            private.study,
            demanding.model_copy(update={"min_arm": 90}),
            "table does not meet its own",
        ),
        (private.study, type(demanding)(), "does not accept the dp release"),
    ):
        assert reason in Hospital(study, private.sites["H1"], policy, None).contribution().objection
    # The study's own thresholds would let its author count a site's patients, free of charge.
    aimed = private.study.replace(options=private.study.options.model_copy(update={"min_arm": 90}))
    assert not Hospital(aimed, private.sites["H1"], demanding, None).contribution().objection


def test_a_used_run_identifier_does_not_pass_for_a_restart(secagg_network, monkeypatch):
    same = SimpleNamespace(token_bytes=lambda size: b"7" * size)
    monkeypatch.setattr("secagg.protocol.analyst.secrets", same)
    network = secagg_network(synthetic_patients(3), columns=COLUMNS, options=DP)
    run_in_threads(network)
    for party in network.parties:
        edit(party.folder / "study.toml", "network", round_timeout=500)
    network.aggregator.start()
    _, *sites = map(in_thread, network.parties[1:])
    for site in sites:
        with pytest.raises(RunError, match="already released in a run with this identifier"):
            finish([site])
    run_out_of_time(network)
