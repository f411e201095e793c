"""A rank is never shown as surer than it is."""

import numpy as np
import pytest

from estimators.profiling.ranks import cautious_errors, rank_ranges, ranks_of


@pytest.mark.parametrize("spread", [0.01, 1.0, 5.0])
def test_ranges_hold_the_true_rank_even_of_the_hospital_that_looks_best(spread):
    rng = np.random.default_rng(1)
    held, held_at_top = [], []
    for seed in range(100):
        truth, errors = spread * rng.standard_normal(12), rng.uniform(0.5, 2, 12)
        estimates = truth + errors * rng.standard_normal(12)
        low, high = rank_ranges(estimates, errors, seed)
        inside = (low <= ranks_of(truth)) & (ranks_of(truth) <= high)
        held.append(inside.mean())
        held_at_top.append(inside[estimates.argmin()])
    assert np.mean(held) >= 0.95
    assert np.mean(held_at_top) >= 0.85


@pytest.mark.parametrize(("gap", "ranges"), [(1.85, [[1, 1], [2, 2]]), (2.1, [[1, 2], [1, 2]])])
def test_two_hospitals_are_told_apart_exactly_as_by_a_z_test(gap, ranges):
    found = rank_ranges(np.array([0, 5 * gap]), np.array([3.0, 4.0]), seed=0)
    assert np.array(found).tolist() == ranges


def test_ranges_do_not_depend_on_how_many_hospitals_are_compared_at_once(monkeypatch):
    rng = np.random.default_rng(2)
    estimates, errors = 4 * rng.standard_normal(70), rng.uniform(0.5, 2, 70)
    found = []
    for cells in (70 * 33, 10**9):
        monkeypatch.setattr("estimators.profiling.ranks._CELLS", cells)
        found.append(np.array(rank_ranges(estimates, errors, seed=0)).tolist())
    assert found[0] == found[1]
    assert len(set(found[0][0])) > 10


def test_many_distinct_hospitals_get_exact_ranks():
    estimates = np.random.default_rng(0).permutation(200) * 20.0
    low, high = rank_ranges(estimates, np.linspace(0.5, 2, 200), seed=0)
    assert list(low) == list(high) == list(1 + estimates.argsort().argsort())


def test_a_hospital_with_few_events_is_not_taken_for_a_precise_one():
    patients = np.full(5, 100.0)
    risks = np.array([0.01, 0.1, 0.1, 0.1, 0.2])
    errors = cautious_errors(np.sqrt(risks * (1 - risks) / patients), patients)
    assert errors == pytest.approx([0.03, 0.03, 0.03, 0.03, 0.04])


def test_the_stored_standings_follow_from_the_stored_estimates(network):
    frames = {"direct": network.direct, "indirect": network.estimates}
    standings = network.document["across"]["standings"]
    assert len(standings) == 8
    for standing in standings:
        rows = frames[standing["standardisation"]].query(
            "outcome == @standing['outcome'] and estimand == @standing['estimand']"
        )
        table = rows.pivot(index="target", columns="estimator", values="estimate")
        ranks = table.rank(method="min")
        for row in standing["hospitals"]:
            assert row["rank"] == ranks.loc[row["name"], "global-l1"]
            assert row["own_rank"] == ranks.loc[row["name"], "target-only"]
            assert row["rank_low"] <= min(row["rank"], row["own_rank"])
            assert row["rank_high"] >= max(row["rank"], row["own_rank"])
            drawn = row["z"] * standing["patient_sd"] / np.sqrt(row["effective_patients"])
            assert standing["centre"] + drawn == pytest.approx(
                table.loc[row["name"], "target-only"]
            )


def test_the_gain_in_precision_follows_from_the_stored_errors(network):
    effects = network.estimates.query("estimand == 'effect' and outcome == 'death_30d'")
    wide = effects.pivot(index="target", columns="estimator")
    precision = network.document["across"]["precision"][0]
    gains = 1 - wide["se"]["global-l1"] / wide["se"]["target-only"]
    assert precision["se_reduction"]["median"] == pytest.approx(gains.median())
    assert precision["federated"]["lower"] == (wide["ci_high"]["global-l1"] < 0).sum()
    assert precision["own"]["lower"] == (wide["ci_high"]["target-only"] < 0).sum()
