"""The sampler, the accounting and the bound on a vector, each against something independent."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.accounting import epsilon_of, rho_for
from estimators.releases.dp.mechanism import Mechanism, bounded
from estimators.site.noise import seeded_noise
from estimators.site.summary import PoolSum

MODEL = Model((Feature("age"), Feature("female", True)), (Outcome("died", True), Outcome("days")))
BOUNDS = {"age": (18, 100), "days": (0, 30)}


def by_rejection(scale, count):
    """The discrete Gaussian from its definition: keep k with a chance of exp(−k²/2σ²)."""
    rng, kept = random.Random(1), []
    while len(kept) < count:
        k = rng.randint(-10 * scale, 10 * scale)
        kept += [k] * (rng.random() < math.exp(-k * k / (2 * scale * scale)))
    return np.array(kept)


@pytest.mark.parametrize("scale", [1, 3, 400_000])
def test_the_systems_noise_is_the_discrete_gaussian(scale):
    ours = Mechanism(0, scale).release(np.zeros(8000)).values
    assert (ours == np.rint(ours)).all()
    edges = np.unique(np.floor(scale * np.linspace(-2.5, 2.5, 13))) + 0.5
    counts = [np.bincount(np.digitize(x, edges)) for x in (ours, by_rejection(scale, 8000))]
    assert stats.chi2_contingency(counts).pvalue > 1e-9
    assert ours.std() == pytest.approx(scale, rel=0.06)
    assert abs(np.corrcoef(ours[1:], ours[:-1])[0, 1]) < 0.08


def test_only_a_rehearsals_noise_can_be_made_again():
    patients, noise = table(np.random.default_rng(0)), seeded_noise(0, "A")
    deployed = PrivateRelease(MODEL, 2, bounds=BOUNDS).among(500, 50, 50)
    for release, repeats in ((deployed, False), (replace(deployed, seeded=True), True)):
        first, second = (release.means(patients, 0, noise)["network"] for _ in range(2))
        assert np.array_equal(first.values, second.values) == repeats
        assert (first.values - first.noiseless).std() == pytest.approx(first.noise_sd[0], rel=0.6)


def gaussian_epsilon(mu, delta):
    """Exact for continuous noise, when two tables lie `mu` SDs apart (Balle and Wang, 2018)."""

    def excess(epsilon):
        tails = stats.norm.logcdf(-epsilon / mu + np.array([mu, -mu]) / 2)
        return math.exp(tails[0]) - math.exp(epsilon + tails[1]) - delta

    return optimize.brentq(excess, 0, 500)


@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 1e-6), (2, 1e-6), (8, 1e-9), (50, 1e-3)])
def test_the_accounting_is_safe_and_nearly_tight(epsilon, delta):
    rho = rho_for(epsilon, delta)
    assert 0.999 * epsilon < epsilon_of(rho, delta) <= epsilon
    assert 0.88 * epsilon < gaussian_epsilon(math.sqrt(2 * rho), delta) < epsilon


def test_any_values_come_out_whole_and_within_the_length():
    rng = np.random.default_rng(0)
    for _ in range(300):
        values = rng.standard_cauchy(rng.integers(1, 60)) * 10.0 ** rng.integers(-3, 300)
        values[rng.random(len(values)) < 0.1] = rng.choice([np.nan, np.inf, -np.inf])
        length = int(rng.integers(0, 2**20))
        whole = bounded(values, length)
        assert (whole == np.rint(whole)).all() and whole.min() >= 0
        assert sum(int(x) ** 2 for x in whole) <= length**2


def table(rng):
    """Anything from an ordinary hospital to one that lies far outside every bound."""
    n, wild = rng.integers(10, 80), 10.0 ** rng.choice([0, 0, 3, 12])
    x = np.column_stack([rng.normal(rng.uniform(0, 120), wild, n), rng.random(n) < rng.random()])
    arm = np.arange(n) % 2.0
    died = rng.random(n) < np.where(arm, *rng.choice([0, 0.5, 1], 2))
    days = rng.uniform(-30, 60) * (1 + arm * rng.normal()) + wild * rng.normal(size=n)
    return Patients(x, arm, np.column_stack([died, days]))


@pytest.mark.parametrize(("sites", "dropouts", "colluders"), [(3, 0, 1), (60, 6, 6), (500, 50, 0)])
def test_no_two_tables_lie_further_apart_than_the_noise_that_is_left_allows(
    sites, dropouts, colluders
):
    release = PrivateRelease(MODEL, 2, bounds=BOUNDS, seeded=True).among(sites, dropouts, colluders)
    rng, noise, vectors, scales = np.random.default_rng(sites), seeded_noise(0), [], set()
    first = release.means(table(rng), 0, noise)["network"]
    reference = release.reference([PoolSum(("A",) * sites, sites * first.noiseless)], None)
    for patients in (table(rng) for _ in range(30)):
        sent = release.means(patients, 0, noise), release.fit(patients, reference, 0, noise).sent
        vectors.append(np.concatenate([one["network"].noiseless for one in sent]))
        scales |= {sd for one in sent for sd in one["network"].noise_sd}
    (scale,) = scales
    furthest = max(np.linalg.norm(a - b) for a in vectors for b in vectors)
    left = scale * math.sqrt(sites - dropouts - max(colluders, 1))
    assert 1.2 < gaussian_epsilon(furthest / left, 1e-6) < 2
