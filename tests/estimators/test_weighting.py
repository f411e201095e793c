"""The weights behind what a site sends, against cvxpy, statsmodels and known truths."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.reference import Reference
from estimators.releases.noisy.weighting import weigh
from estimators.site.calibration import calibrated
from tests.estimators.networks import MODEL, hospital, network
from tests.estimators.noisy_runs import run


@pytest.mark.parametrize("tilt", [True, False])
@pytest.mark.parametrize("goal", [0.3, 5.0], ids=["within reach", "out of reach"])
def test_calibration_solves_its_stated_programme(tilt, goal):
    rng, n, cap, ridge = np.random.default_rng(0), 30, 0.07, 0.05
    z, base, goal = rng.normal(size=(n, 3)), rng.dirichlet(np.full(n, 3)), np.array([goal, 0, 0])
    w = cp.Variable(n)
    distance = cp.sum(cp.kl_div(w, base)) if tilt else n / 2 * cp.sum_squares(w - base)
    objective = cp.Minimize(distance + cp.sum_squares(w @ z - goal) / (2 * ridge))
    cp.Problem(objective, [cp.sum(w) == 1, cp.abs(w) <= cap]).solve(solver=cp.CLARABEL)
    assert w.value.max() == pytest.approx(cap, abs=1e-5)
    assert calibrated(base, z, goal, cap, ridge, tilt=tilt) == pytest.approx(w.value, abs=5e-5)


@pytest.mark.parametrize("outcome", [0, 1])
def test_sites_numbers_follow_from_its_weights_and_a_regression(outcome):
    done = run(network(3, sites=3, size=400), MODEL)
    site, reference, sent = done.sites["00"], done.reference, done.fitted["00"].sent
    z = (site.covariates - reference.centre[:3]) / reference.scale[:3]
    y = reference.outcomes(site.outcomes.clip(reference.low[3:], reference.high[3:]))[:, outcome]
    pool, w = sent["pool"].noiseless, sent["pool"].noiseless[0]
    s_x, s_xy = np.split(sent["network"].noiseless / w, [6])
    assert s_x == pytest.approx(np.cov(z.T, bias=True)[np.triu_indices(3)])
    chance = sm.Logit(site.treatment, sm.add_constant(z)).fit(disp=0).predict()
    for a, arm in enumerate(weigh(site, MODEL, reference).arms):
        fit, place = sm.OLS(y[arm.rows], sm.add_constant(z[arm.rows])).fit(), 3 + 2 * outcome + a
        assert arm.weights @ sm.add_constant(z[arm.rows]) == pytest.approx([1, 0, 0, 0], abs=3e-3)
        assert pool[place] / w == pytest.approx(arm.weights @ y[arm.rows])
        squares = fit.resid**2 / (1 - fit.get_influence().hat_matrix_diag)
        variance = arm.weights**2 @ squares + (sent["pool"].independent_sd[place] / w) ** 2
        assert pool[7 + 3 * outcome + 2 * a] / w**2 == pytest.approx(variance, rel=0.01)
        phi = fit.predict(sm.add_constant(z))
        phi[arm.rows] += fit.resid / (1 - chance if a else chance)[arm.rows]
        expected = np.cov(z.T, phi, bias=True)[-1, :3]
        assert s_xy.reshape(2, 2, 3)[outcome, a] == pytest.approx(expected, abs=0.005)


def test_a_true_propensity_makes_up_for_a_wrong_outcome_model():
    site = hospital(np.random.default_rng(0), 20_000)
    reference, age = run([site] * 3, MODEL).reference, (site.covariates[:, 0] - 70) / 10
    y = np.exp(age.clip(-3, 3)) + site.covariates[:, 1] ** 2
    for arm in weigh(site, MODEL, reference).arms:
        z = sm.add_constant(reference.basis(site.covariates, MODEL))
        regression = sm.OLS(y[arm.rows], z[arm.rows]).fit().params[0]
        truth = sm.OLS(y, z).fit().params[0]
        assert abs(arm.weights @ y[arm.rows] - truth) < 0.02 < abs(regression - truth) / 2


def test_hospitals_of_forty_patients_leave_no_bias():
    """The weights see no outcome, so the true risks give each estimate's exact expectation."""
    rng, k = np.random.default_rng(0), 8
    model = Model(tuple(Feature(f"x{j}") for j in range(k)), (Outcome("death", binary=True),))
    edges = np.append(np.full(k, 4.0), 1)
    reference = Reference(np.zeros(k + 1), np.ones(k + 1), -edges, edges, (True,) * k)
    found, risks = [], []
    for _ in range(250):
        x = rng.normal(rng.normal(0, 0.2, k), 1, (40, k))
        treated = rng.random(40) < expit(0.2 * x[:, :4].sum(axis=1))
        risk = expit(-2.9 + 0.3 * x.sum(axis=1))
        site = weigh(Patients(x, treated.astype(float), np.zeros((40, 1))), model, reference)
        found.append([(arm.weights @ risk[arm.rows], risk[arm.rows].mean()) for arm in site.arms])
        risks.append(risk.mean())
    weighted, crude = np.abs(np.mean(found, axis=0) - np.mean(risks)).T
    assert weighted.max() < 0.002 < 0.005 < crude.min()


def test_a_level_that_most_arms_lack_gets_its_share_on_average():
    rng, share = np.random.default_rng(0), 0.03
    model = Model((Feature("coma", indicator=True),), (Outcome("death", binary=True),))
    centre, scale = np.array([share, 0]), np.array([np.sqrt(share * (1 - share)), 1])
    reference, found = Reference(centre, scale, np.zeros(2), np.ones(2), (True,)), []
    for _ in range(200):
        coma = (rng.random((40, 1)) < share).astype(float)
        site = weigh(Patients(coma, np.arange(40) % 2.0, coma), model, reference)
        found += [arm.weights @ coma[arm.rows, 0] for arm in site.arms]
    assert np.mean(found) == pytest.approx(share, rel=0.15)


def test_a_patient_alone_of_their_kind_is_capped():
    sites = network(0, sites=3, size=120)
    site = sites[0]
    treated = np.flatnonzero(site.treatment)
    site.covariates[treated, 2] = treated == treated[0]
    arm = weigh(site, MODEL, run(sites, MODEL).reference).arms[0]
    assert arm.weights[0] == arm.cap < 0.1
    assert arm.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("treated", [1, 2, 5])
def test_tiny_arms_and_wild_columns_give_finite_numbers(treated):
    sites = network(1, sites=3, size=30)
    sites[0] = replace(sites[0], treatment=(np.arange(30) < treated).astype(float))
    sites[1].covariates[:8, :2] = 1e12
    for site in run(sites, MODEL).fitted.values():
        assert all(np.isfinite(numbers.values).all() for numbers in site.sent.values())
