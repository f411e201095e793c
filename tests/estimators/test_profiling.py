"""`network`, `peers` and atypical targets, against patient-level analyses and known truths."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import binomtest, chi2

from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.profiling.curve import Curves, Lines
from estimators.profiling.peers import peers_rows
from estimators.profiling.sources import Sources
from estimators.reference import Reference
from estimators.releases.exact import ExactRelease
from estimators.releases.noisy import NoisyRelease
from secagg.simulation.rounds import run_rounds
from tests.estimators.networks import row

MODEL = Model((Feature("age"), Feature("frail", True)), (Outcome("died", True), Outcome("cost")))
BARE = Model((), (Outcome("y"),))


def risk(x, treated):
    return expit(-2.8 + 0.09 * (x[:, 0] - 70) + 0.8 * x[:, 1] - 0.4 * treated)


def site(rng, n, years=0.0):
    x = np.column_stack([rng.normal(70 + years, 10, n), rng.random(n) < 0.3])
    treated = (rng.random(n) < expit(0.03 * (x[:, 0] - 70))).astype(float)
    cost = rng.lognormal(0.2 * treated + 0.3 * x[:, 1], 1.25)
    return Patients(x, treated, np.column_stack([rng.random(n) < risk(x, treated), cost]))


def run(sites, release=NoisyRelease):
    return run_rounds(release(MODEL), {f"{k:02}": each for k, each in enumerate(sites)}, [0])


@pytest.fixture(scope="module")
def sites():
    """The first is ten years older than the rest."""
    rng = np.random.default_rng(0)
    return [site(rng, 2000, 10)] + [site(rng, 3000, rng.normal()) for _ in range(11)]


@pytest.fixture(scope="module", params=[NoisyRelease, ExactRelease])
def done(request, sites):
    return request.param(MODEL), run(sites, request.param)


def stacked(sites):
    parts = zip(*((s.covariates, s.treatment, s.outcomes[:, 0]) for s in sites), strict=True)
    return map(np.concatenate, parts)


def predictions(sites, x):
    """[arm, patient] From one logistic regression an arm, on all the patients of `sites`."""
    covariates, treated, died = stacked(sites)
    arms = (treated == 1, treated == 0)
    fits = (sm.Logit(died[arm], sm.add_constant(covariates[arm])).fit(disp=0) for arm in arms)
    return np.array([fit.predict(sm.add_constant(x)) for fit in fits])


def test_network_is_a_pooled_analysis_whoever_works_it_out(sites, done):
    release, rounds = done
    rows = release.network(rounds.totals, rounds.reference)
    assert rows == rounds.analyse("00").network
    treated, control = predictions(sites, next(stacked(sites))).mean(axis=1)
    assert [r.estimate for r in rows[:3]] == pytest.approx(
        [treated, control, treated - control], abs=0.003
    )
    assert rows[3].estimate == pytest.approx(treated / control, abs=0.03)
    assert rows[2].ci_high - rows[2].ci_low == pytest.approx(2 * 1.96 * 0.003, rel=0.3)
    assert rows[2].spread_low == 0


def test_expected_is_what_a_regression_on_the_peers_patients_gives(sites, done):
    own, rounds = sites[0], done[1]
    died, _ = rounds.sites["00"].peers("00", rounds.delivered, rounds.handed_on)
    expected = np.where(own.treatment, *predictions(sites[1:], own.covariates)).mean()
    assert (died.observed, died.flag) == (own.outcomes[:, 0].mean(), None)
    assert died.expected == pytest.approx(expected, abs=0.004)  # A straight line is 0.02 short.


def test_ordinary_hospitals_are_seldom_flagged_and_doubled_odds_mostly(done):
    rng, rounds = np.random.default_rng(1), done[1]

    def flags(years, odds):
        own = site(rng, 300, years)
        p = risk(own.covariates, own.treatment)
        own.outcomes[:, 0] = rng.random(300) < odds * p / (1 - p + odds * p)
        home = replace(rounds.sites["01"], patients=own)
        return [r.flag for r in home.peers("01", rounds.delivered, rounds.handed_on)]

    assert np.mean([[f is not None for f in flags(10, 1)] for _ in range(60)]) <= 0.06
    assert np.mean([flags(0, 2)[0] == "higher" for _ in range(30)]) >= 0.75


def test_sources_and_a_profile_follow_the_curve_to_an_older_target(sites):
    rounds, x = run(sites), sites[0].covariates
    analysis = rounds.analyse("00")
    profile = NoisyRelease(MODEL).analyse_profile(x.mean(axis=0), rounds.totals, rounds.reference)
    for estimand, truth in zip(("treated", "control"), predictions(sites, x), strict=True):
        for rows in (analysis.estimates, profile.estimates):
            assert row(rows, "ss", estimand, "died").estimate == pytest.approx(
                truth.mean(), abs=0.008
            )
    assert not any("outside" in text for text in analysis.warnings)


@pytest.mark.parametrize("hospitals", [3, 9])
def test_only_a_target_outside_its_peers_data_is_warned(hospitals):
    rng = np.random.default_rng(0)
    rounds = run([site(rng, 200, 25 * (k == 0)) for k in range(hospitals)])
    warned = [any("In age," in w for w in rounds.analyse(n).warnings) for n in ("00", "01")]
    assert warned == [True, False]


def test_top_coding_is_allowed_for_and_told_where_it_matters(sites):
    rounds = run(sites[1:4])
    analysis, cost = rounds.analyse("00"), sites[1].outcomes[:, 1]
    found, cap = analysis.peers[1], analysis.network[-1].top_coded[1]
    assert found.observed == pytest.approx(cost.mean())
    assert found.excess == pytest.approx(np.maximum(cost - cap, 0).mean())
    assert found.flag is None
    assert found.ci_low + found.excess > 0  # Or it would be flagged.
    assert [f"only up to {cap:g}" in text for text in analysis.warnings] == [True]


def test_gradient_of_a_prediction_is_its_derivative():
    rng = np.random.default_rng(0)
    z = np.column_stack([rng.normal(1, 1, 200), np.where(rng.random(200) < 0.4, 1.5, -0.65)])
    curves, line = Curves(z, np.zeros(2), MODEL), np.array([0.1, 0.06, 0.02])
    for link in ("logit", "log"):
        up, down = (
            np.array([curves.predict(x[0], x[1:], link).values for x in line + step * np.eye(3)])
            for step in (1e-6, -1e-6)
        )
        gradient = curves.predict(line[0], line[1:], link).gradient.mean(axis=0)
        assert gradient == pytest.approx((up - down).mean(axis=1) / 2e-6, abs=0.03)


def against_known_peers(y, level, binary):
    model = replace(BARE, outcomes=(Outcome("y", binary),))
    one = np.ones(1)
    sources = Sources(
        np.full((1, 1, 2), level), np.zeros((1, 1, 2, 2)), one, one, np.full((1, 2), 1e9)
    )
    lines = Lines(np.zeros((1, 2, 0)), np.zeros((1, 2, 0, 0)), np.zeros(0))
    own = Patients(np.zeros((len(y), 0)), np.arange(len(y)) % 2.0, y[:, None])
    return peers_rows(own, sources, lines, model, Reference(0 * one, one))[0]


@pytest.mark.parametrize("events", [0, 7, 50])
def test_with_no_covariates_the_limits_are_clopper_and_pearsons(events):
    found = against_known_peers((np.arange(50) < events).astype(float), 0.1, binary=True)
    limits = binomtest(events, 50).proportion_ci()
    assert (found.ci_low + 0.1, found.ci_high + 0.1) == pytest.approx(limits, abs=1e-6)


def test_a_small_hospital_with_no_costs_is_not_flagged_where_costs_are_rare():
    assert against_known_peers(np.zeros(30), 0.05, binary=False).flag is None
    assert against_known_peers(np.zeros(3000), 0.05, binary=False).flag == "lower"


def test_spread_is_that_of_single_hospitals_and_its_limit_is_chi_squared():
    rng, pools, contrast = np.random.default_rng(0), 400, np.array([1.0, 0])
    means = rng.normal(0, 2, (1, pools, 3, 2)).mean(axis=2) + rng.normal(size=(1, pools, 2))
    unit, three = np.tile(np.eye(2), (1, pools, 1, 1)), np.full(pools, 3.0)
    sources = Sources(means, unit, three, three, np.ones((pools, 2)))
    seen = means[0, :, 0].var(ddof=1)
    assert sources.spread(0, contrast) == pytest.approx(2, abs=0.25)
    least = 3 * (seen * (pools - 1) / chi2.ppf(0.975, pools - 1) - 1)
    assert sources.least_spread(0, contrast) ** 2 == pytest.approx(least, rel=1e-3)
    assert sources.variance(0, contrast) == pytest.approx(seen / pools)
