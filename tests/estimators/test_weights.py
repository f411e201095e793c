"""The weights' programme, its two solvers, and the choice of λ."""

import numpy as np
import pytest

from estimators.inputs import PAPER_LAMBDAS
from estimators.network.weights import (
    DAQP_OPTIONS,
    programme,
    simulated_halves,
    solve_directly,
    solve_with_cvxpy,
    tune,
)


def random_units(seed):
    rng = np.random.default_rng(seed)
    units, scale = rng.choice([2, 5, 18]), 10.0 ** rng.integers(-6, 7)
    return rng.normal(size=units) * scale, rng.uniform(0.05, 2, units) * scale**2


@pytest.mark.parametrize("power", [1, 2])
def test_cvxpy_and_the_direct_solver_agree(power, monkeypatch):
    monkeypatch.delattr("estimators.network.weights.solve_directly")  # No falling back on it.
    for seed in range(33):
        penalty = PAPER_LAMBDAS[seed % len(PAPER_LAMBDAS)]
        problem = programme(*random_units(seed), 50, penalty, power)
        weights = solve_directly(problem)
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(solve_with_cvxpy(problem), weights, atol=1e-9)


@pytest.mark.parametrize("option", [{"iter_limit": 1}, {"fval_bound": 1e-30}])
def test_weights_are_still_the_minimum_when_daqp_gives_up(option, monkeypatch):
    problem, calls = programme(np.arange(5.0), np.ones(5), 50, 10.0, 1), []
    monkeypatch.setattr("estimators.network.weights.DAQP_OPTIONS", DAQP_OPTIONS | option)
    monkeypatch.setattr(
        "estimators.network.weights.solve_directly", lambda p: calls.append(p) or solve_directly(p)
    )
    np.testing.assert_allclose(solve_with_cvxpy(problem), solve_directly(problem))
    assert len(calls) == 1


def test_units_that_agree_get_inverse_variance_weights():
    variances = np.array([4.0, 1.0, 2.0])
    weights = solve_with_cvxpy(programme(np.full(3, 7.0), variances, 500, 10.0, 1))
    np.testing.assert_allclose(weights, np.array([1, 4, 2]) / 7)


def test_l1_drops_a_distant_source_and_l2_only_shrinks_it():
    estimates, variances = np.array([0.0, 0.1, 6.0]), np.ones(3)
    l1, l2 = (solve_with_cvxpy(programme(estimates, variances, 500, 1.0, p)) for p in (1, 2))
    assert l1[2] == pytest.approx(0, abs=1e-12)
    assert 0.001 < l2[2] < 0.02


@pytest.mark.parametrize("power", [1, 2])
def test_tuning_picks_the_lambda_that_solving_each_split_would(power):
    for seed in range(6):
        estimates, variances = random_units(seed)
        training, validation = simulated_halves(estimates, variances, seed)
        scores = []
        for penalty in PAPER_LAMBDAS:
            halves = (programme(row, 2 * variances, 1e18, penalty, power) for row in training)
            combined = (np.array([solve_directly(half) for half in halves]) * training).sum(axis=1)
            scores.append(np.mean((combined - validation) ** 2) / variances[0])
        best = PAPER_LAMBDAS[np.argmax(np.array(scores) <= min(scores) + 0.01)]
        assert tune(training, validation, variances, list(PAPER_LAMBDAS), power, 0.01) == best
