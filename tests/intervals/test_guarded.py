"""The guarded interval against naive constructions of it, and in the results of each release."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.network.guarded import Forecast, fab_interval, stretched
from estimators.network.transport import untransported
from estimators.site.layout import unpack
from estimators.site.summary import summarise
from secagg.simulation.replication import Simulation, replicate
from tests.estimators.networks import analyse, hospital, network, reference_for, row


def searched(mass, centres, variances, followed):
    """For y = 0 and se = 1: try every θ, and every split of the 5% for each."""
    split = np.linspace(0.0025, 0.9975, 400)[:, None]
    lower, upper = ndtri(0.05 * split), ndtri(1 - 0.05 * (1 - split))
    kept = []
    for theta in np.r_[np.arange(-3.8, -1.6, 0.01), np.arange(1.6, 3.8, 0.01)]:
        # The law of y − θ that the peers predict, given the part of c that y does not move.
        free = centres - followed * (0 - theta)
        mean, sd = (free - theta) / (1 - followed), np.sqrt(variances) / (1 - followed)
        best = np.argmin((ndtr((upper - mean) / sd) - ndtr((lower - mean) / sd)) @ mass)
        if lower[best, 0] <= -theta <= upper[best, 0]:
            kept.append(theta)
    return min(kept), max(kept)


@pytest.mark.parametrize("seed", range(6))
def test_interval_is_the_one_that_a_search_over_all_tests_finds(seed):
    rng = np.random.default_rng(seed)
    mass, centres = rng.dirichlet(np.ones(3)), rng.normal(0, 2) + rng.normal(0, 0.3, 3)
    variances, followed = 1 + rng.lognormal([-1, 1, 3]), seed % 2 * rng.uniform(0, 0.8)
    found = fab_interval(Forecast(mass, centres, variances, followed))
    assert found == pytest.approx(searched(mass, centres, variances, followed), abs=0.03)


@pytest.mark.parametrize(("centre", "variance"), [(0, 1), (0.7, 0.5), (-1.5, 4), (2, 9)])
def test_normal_prior_gives_the_closed_form_of_yu_and_hoff(centre, variance):
    def spent(theta):
        def excess(w):
            return ndtri(0.05 * w) - ndtri(0.05 * (1 - w)) - 2 * (theta - centre) / variance

        return optimize.brentq(excess, 1e-200, 1 - 1e-16) if excess(1 - 1e-16) > 0 else 1

    low = optimize.brentq(lambda theta: ndtri(0.05 * (1 - spent(theta))) - theta, -4, 0)
    high = optimize.brentq(lambda theta: ndtri(1 - 0.05 * spent(theta)) - theta, 0, 4)
    found = fab_interval(Forecast(np.ones(1), np.array([centre]), np.array([1.0 + variance])))
    assert found == pytest.approx([low, high], abs=0.003)


@pytest.mark.parametrize(("truth", "shared"), [(0, 0), (1.5, 0), (0, 0.8), (-0.7, 0.8), (6, 0.3)])
def test_level_holds_wherever_the_target_lies_and_whatever_error_its_peers_share(truth, shared):
    """The peers say 0. A grid of normal quantiles stands in for both independent errors."""
    own, common = stats.norm.ppf(stats.qmc.Halton(2, seed=0).random(700)).T
    own, common = own * np.sqrt(1 - shared), common * np.sqrt(shared)
    mass, variances = np.array([0.9, 0.1]), 1 - shared + np.array([0.02, 100])
    covered = []
    for y, centre in zip(truth + own + common, common, strict=True):
        low, high = y + fab_interval(Forecast(mass, np.full(2, centre - y), variances, shared))
        covered.append(low <= truth <= high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.011)


def test_every_estimand_has_a_guarded_row_within_one_error_of_the_targets_own():
    analysis = analyse(network(0))
    for rows in (analysis.estimates, analysis.direct):
        for own in (r for r in rows if r.estimator == "target-only"):
            guarded, robust = (
                row(rows, e, own.estimand, own.outcome) for e in ("guarded", "robust")
            )
            scale = np.log if own.estimand == "risk-ratio" else float
            se = (scale(own.ci_high) - scale(own.estimate)) / 1.959963984540054
            limited = np.clip(scale(robust.estimate) - scale(own.estimate), -se, se)
            assert scale(guarded.estimate) == pytest.approx(scale(own.estimate) + limited)
            assert guarded.ci_low < guarded.estimate < guarded.ci_high


def test_interval_of_a_target_far_from_its_peers_stays_with_the_target():
    rng = np.random.default_rng(3)
    rows = analyse([hospital(rng, effect=9), *(hospital(rng) for _ in range(11))]).estimates
    own, guarded = row(rows, "target-only"), row(rows, "guarded")
    assert guarded.ci_low == pytest.approx(own.ci_low, abs=0.3 * own.se)
    assert guarded.ci_high == pytest.approx(own.ci_high, abs=0.3 * own.se)


@pytest.mark.parametrize("skew", [0.1, 0.6, 1.5])
def test_skewed_end_solves_the_score_equation_and_the_other_stays(skew):
    z = stats.norm.ppf(0.975)
    low, high = stretched(np.array([-z, z]), np.array([0, skew]))
    assert (low, high**2) == pytest.approx((-z, z**2 * (1 + skew * high)))
    assert high > z
    assert stretched(np.array([-z, z]), np.array([skew, 0])) == pytest.approx([-high, z])


def test_own_interval_covers_a_lognormal_mean_that_the_symmetric_one_misses():
    model, rng = Model((Feature("x"),), (Outcome("cost"),)), np.random.default_rng(0)
    stretched_covers, plain_covers = [], []
    for _ in range(300):
        x, treated = rng.normal(size=(200, 1)), rng.binomial(1, 0.4, 200).astype(float)
        site = Patients(x, treated, np.exp(0.3 * x + 1.5 * rng.normal(size=(200, 1))))
        reference = reference_for([site], model)
        summary = summarise(site, model, reference, describe=False)
        alone = untransported(unpack(summary.vector[None], model))
        se = reference.scale[-1] * np.sqrt(alone.own[0, 0].diagonal())
        estimate = reference.centre[-1] + reference.scale[-1] * alone.means[0, 0, 0]
        for a, distance in enumerate((np.exp((0.3**2 + 1.5**2) / 2) - estimate) / se):
            low, high = stretched(np.array([-1.96, 1.96]), summary.skews[0, a])
            stretched_covers.append(low <= distance <= high)
            plain_covers.append(abs(distance) <= 1.96)
    assert np.mean(plain_covers) < 0.88
    assert np.mean(stretched_covers) > 0.92


@pytest.mark.parametrize("release", ["noisy", "exact"])
def test_long_tail_lengthens_the_upper_ends_but_not_the_exact_releases_older_rows(release):
    simulation = Simulation.of("costs", 4, release=release)
    treated = replicate([simulation], 0)[simulation]["estimands"]["treated"]["estimates"]
    own, low, high, se = treated["target-only"]
    assert own - low == pytest.approx(1.96 * se, rel=1e-3)
    assert (high - own > 2.3 * se) == (release == "noisy")
    assert treated["guarded"][2] - own > 2.3 * se


def test_small_hospital_among_like_peers_gets_welchs_one_sided_limits():
    model, rng = Model((), (Outcome("stay"),)), np.random.default_rng(0)
    arms = [np.arange(size) % 3 == 0 for size in (18, *[900] * 30)]
    noise = [rng.normal(size=len(arm)) for arm in arms]
    stays = [e - np.where(a, e[a].mean(), e[~a].mean()) for a, e in zip(arms, noise, strict=True)]
    sites = [
        Patients(y[:, None][:, :0], 1.0 * a, y[:, None]) for a, y in zip(arms, stays, strict=True)
    ]
    guarded = row(analyse(sites, model).estimates, "guarded")
    welch = stats.ttest_ind(stays[0][arms[0]], stays[0][~arms[0]], equal_var=False)
    expected = welch.confidence_interval(0.9)
    assert (guarded.ci_low, guarded.ci_high) == pytest.approx(expected, rel=0.03)
