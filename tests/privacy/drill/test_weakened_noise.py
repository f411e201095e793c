"""The attacks on the noisy release, and their scoring, succeed once a defence is taken away."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimators.releases.noisy import hospital as noisy_hospital
from estimators.releases.noisy import publish, weighting
from estimators.releases.noisy.blur import SAMPLING_SHARE
from secagg.parties import site as hospital
from secagg.privacy.drill import attacks, counts
from secagg.privacy.drill.trials import Trials
from secagg.protocol.config import Config
from secagg.protocol.contribution import Contribution
from secagg.protocol.plan import Plan
from tests.privacy.drill.studies import cut_the_noise, exposed, hospitals, rehearsal_of, with_shares


def quantities(score):
    return {breach.quantity for breach in score.breaches}


def test_without_noise_the_events_are_solved_for(monkeypatch):
    cut_the_noise(monkeypatch)
    score = Trials(rehearsal_of(hospitals(A=101, B=127, C=163), outcome="died")).solve_counts()
    assert (exposed(score), quantities(score)) == (set("ABC"), {counts.EVENTS})


def test_without_noise_the_categories_are_solved_for(monkeypatch):
    cut_the_noise(monkeypatch)
    table = with_shares(hospitals(A=101, B=127, C=163), "urgent", A=0.3, B=0.5, C=0.6)
    score = Trials(rehearsal_of(table, ["urgent"])).solve_counts()
    assert counts.PATTERNS in quantities(score)


@pytest.mark.parametrize(("quiet", "kept"), [(True, True), (True, False), (False, True)])
def test_a_lone_patient_is_read_only_with_no_noise_and_their_column_kept(monkeypatch, quiet, kept):
    table = hospitals(A=60, B=60, C=60)
    table.loc[70, ["ward", "days"]] = "zoster", table.days[70] + 4
    if quiet:
        cut_the_noise(monkeypatch)
    if kept:
        monkeypatch.setattr(publish, "_kept", lambda _, model, *rest: [True] * len(model.features))
    score = Trials(rehearsal_of(table, ["age", "ward"])).lone_patient()
    assert score.guesses
    assert exposed(score) == ({"B"} if quiet and kept else set())


def test_a_site_covariate_splits_the_sums_if_they_are_not_centred_at_each_site(monkeypatch):
    network_numbers = noisy_hospital.network_numbers

    def not_centred(local, y, model, reference, weight, *draws):
        sent = network_numbers(local, y, model, reference, weight, *draws)
        s_xy = weight * local.z[0] * np.ravel([arm.weights @ y[arm.rows] for arm in local.arms])
        noiseless = np.append(sent.noiseless[:1], s_xy)
        return replace(sent, values=sent.values - sent.noiseless + noiseless, noiseless=noiseless)

    monkeypatch.setattr(noisy_hospital, "network_numbers", not_centred)
    monkeypatch.setattr(publish, "_kept", lambda *arguments: [True])
    monkeypatch.setattr(weighting, "_distance", lambda *arguments: 0.0)  # The weights are known.
    cut_the_noise(monkeypatch)
    table = hospitals(A=60, B=70, C=80)
    table["beds"] = table.site.map({"A": 120, "B": 300, "C": 450})
    assert exposed(Trials(rehearsal_of(table, ["beds"])).site_covariate()) == set("ABC")


def test_a_site_that_dominates_its_pool_is_exposed_unless_its_weight_is_limited(monkeypatch):
    table = hospitals(A=3000, B=60, C=60)
    assert not Trials(rehearsal_of(table)).subtract_oneself().breaches
    monkeypatch.setattr(hospital, "limits_of", lambda plan: {})
    trials = Trials(rehearsal_of(table))
    for attack in (trials.read_s_x, trials.subtract_oneself, trials.site_covariate):
        assert exposed(attack()) == {"A"}


def test_noise_does_not_hide_a_site_in_a_pool_of_two(monkeypatch):
    monkeypatch.setattr(Config, "pools", lambda *arguments: (("A", "B"), ("C", "D")))
    monkeypatch.setattr(Plan, "_floor", lambda *arguments: 2)
    monkeypatch.setattr(Plan, "withheld", {})
    monkeypatch.setattr(Contribution, "floor", 2)
    score = Trials(rehearsal_of(hospitals(A=900, B=900, C=900, D=900))).subtract_oneself()
    assert (exposed(score), quantities(score)) == (set("ABCD"), {attacks.ARM_MEANS})


def test_without_noise_the_rounds_subtract_to_a_dropout(monkeypatch):
    cut_the_noise(monkeypatch)
    score = Trials(rehearsal_of(hospitals(A=300, B=300, C=300, D=300))).subtract_sums()
    assert (exposed(score), quantities(score)) == (set("ABCD"), {attacks.OUTCOME_MEANS})


def test_a_small_site_is_solved_for_unless_its_far_larger_mates_add_noise(monkeypatch):
    table = hospitals(A=350, B=10_000)
    table = pd.concat([table, table[table.site == "B"].assign(site="C")], ignore_index=True)
    rehearsal = rehearsal_of(table, outcome="died")
    assert not Trials(rehearsal).unlike_sizes().breaches
    monkeypatch.setattr(noisy_hospital, "sampling_share", lambda *arguments: SAMPLING_SHARE)
    assert exposed(Trials(rehearsal).unlike_sizes()) == {"A"}
