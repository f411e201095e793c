"""What is read out of noisy curves, against the values that went in."""

import numpy as np
import pytest
import statsmodels.api as sm

from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.curves import Axis, read
from estimators.releases.dp.local import fit_local
from estimators.releases.dp.outlook import outlook
from secagg.simulation.rounds import run_rounds

AXIS = Axis("effect", -1, 1, 256)
MODEL = Model((Feature("x"),), (Outcome("y"),))
BOUNDS = {"x": (-5, 5), "y": (-12, 16)}


def readings(centre, spread, height, sites=50, count=80):
    rng = np.random.default_rng(0)
    for _ in range(count):
        errors = 0.03 * np.exp(rng.normal(0, 0.25, sites))
        estimates = rng.normal(centre, np.hypot(errors, spread))
        total = sum(map(AXIS.curve, estimates, errors**2))
        yield read(AXIS, total + rng.normal(0, sites / height, 256), sites, sites / height)


@pytest.mark.parametrize(("centre", "spread", "height"), [(0.1, 0, 8), (-0.7, 0.06, 30), (0, 0, 1)])
def test_the_centre_is_covered_whether_it_is_clear_or_lost_in_the_noise(centre, spread, height):
    found = list(readings(centre, spread, height))
    errors, sds = np.array([(one.centre - centre, np.sqrt(one.variance)) for one in found]).T
    assert np.mean(np.abs(errors) < 1.96 * sds) > 0.9
    if height > 1:
        assert np.sqrt(np.mean(errors**2)) < 0.02 and np.median(sds) < 0.025
        seen = np.sqrt(np.median([one.spread[0] for one in found]))
        assert seen == pytest.approx(spread, abs=0.02)
    else:
        assert sds.min() > 0.2


def hospital(rng, mean=0.0, n=150):
    x = rng.normal(mean, 1, n)
    arm = (rng.random(n) < 1 / (1 + np.exp(-x / 3))).astype(float)
    y = x + arm * (2 + x) + rng.normal(0, 2, n)
    return Patients(x[:, None], arm, y[:, None])


def network(seed, sites, epsilon):
    """The target's patients are unlike the others', and its effect is 3."""
    rng = np.random.default_rng(seed)
    hospitals = {f"H{k}": hospital(rng, float(k == 0)) for k in range(sites)}
    release = PrivateRelease(MODEL, epsilon, bounds=BOUNDS, seeded=True).among(sites, 1, 1)
    return run_rounds(release, hospitals, (seed,))


def effects(rows):
    return {row.estimator: row for row in rows if row.estimand == "effect"}


def test_a_sites_estimates_are_a_regression_of_its_pseudo_outcomes():
    rounds, patients = network(0, 12, 10), hospital(np.random.default_rng(5), 0.5, 4000)
    x, arm, y = sm.add_constant(patients.covariates), patients.treatment, patients.outcomes[:, 0]
    chance = sm.Logit(arm, x).fit(disp=0).predict(x)
    m1, m0 = (sm.OLS(y[arm == a], x[arm == a]).fit().predict(x) for a in (1, 0))
    phi = m1 - m0 + arm * (y - m1) / chance - (1 - arm) * (y - m0) / (1 - chance)
    z = sm.add_constant(rounds.reference.basis(patients.covariates, MODEL))
    oracle = sm.OLS(phi / 28, z).fit(cov_type="HC0")
    values, covariance = fit_local(patients, MODEL, rounds.reference).contrast(0, np.array([1, -1]))
    assert values == pytest.approx(oracle.params, rel=0.002)
    assert np.sqrt(covariance.diagonal()) == pytest.approx(oracle.bse, rel=0.05)


def test_borrowing_follows_the_targets_case_mix_and_shortens_its_interval():
    found = [network(seed, 25, 8).analyse("H0") for seed in range(8)]
    rows = [effects(one.estimates) for one in found]
    assert np.mean([one["ss"].estimate for one in rows]) == pytest.approx(3, abs=0.25)
    assert np.mean([one["ss-naive"].estimate for one in rows]) < 2.6
    assert np.mean([one["robust"].se / one["target-only"].se for one in rows]) < 0.85
    whole = [row for one in found for row in one.network if row.estimand == "effect"]
    assert sum(row.ci_low < 2.04 < row.ci_high for row in whole) >= 7
    assert sum(one.peers[0].flag is None for one in found) >= 7
    assert all(one.direct for one in found)


def test_too_few_hospitals_fall_back_to_their_own_estimates_and_are_told_so():
    for seed in range(5):
        found = network(seed, 5, 1).analyse("H0")
        own, robust = (effects(found.estimates)[name] for name in ("target-only", "robust"))
        assert robust.estimate == pytest.approx(own.estimate, abs=0.25 * own.se)
        assert robust.se == pytest.approx(own.se, rel=0.15)
        assert "too few to gain" in found.warnings[0]
        arms = {(row.estimand, row.estimate, row.se) for row in found.estimates}
        assert sum(estimand == "treated" for estimand, _, _ in arms) == 1
        assert not (found.network or found.peers or found.direct)


def test_the_advice_names_a_network_that_is_large_enough():
    release = PrivateRelease(MODEL, 1, bounds=BOUNDS)
    (advice,) = outlook(release.among(20, 2, 2).budget)
    needed = int(advice.split("gather about ")[1].split()[0])
    clear = [release.among(k, k // 10, k // 10).budget.clear for k in (needed - 3, needed + 1)]
    assert clear == [False, True]
