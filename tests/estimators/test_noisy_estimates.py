"""The noisy release's numbers and estimates, against the patient-level oracle and known truths."""

import json
import pickle
from dataclasses import asdict, replace
from types import MappingProxyType

import numpy as np
import pytest

from estimators.errors import InputError
from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.releases.noisy import NoisyRelease
from estimators.site.tilt import STANDING_RIDGE
from tests.estimators import oracle
from tests.estimators.networks import MODEL, analyse, hospital, network, row
from tests.estimators.noisy_runs import run

GROUP = ("00", "01", "02")
ONE_BY_ONE = Model((Feature("x"),), (Outcome("stay"),))


def simple_site(rng, size, outcome, shift=0.0):
    x = rng.normal(shift, 1, size)
    treated = rng.random(size) < oracle.expit(0.3 * x)
    return Patients(x[:, None], treated.astype(float), outcome(x, treated)[:, None])


def every_analysis(sites, model, **options):
    whole, split = run(sites, model, **options), run(sites, model, group=GROUP, **options)
    profile = 1.05 * whole.release.population(whole.totals.means)
    return [
        whole.analyse(standard=profile),
        whole.release.analyse_profile(profile, whole.totals, whole.reference),
        split.release.analyse_group(GROUP, split.totals, split.reference),
    ]


def test_estimates_match_the_oracle_when_the_target_has_a_top_coded_patient():
    sites = network(3, sites=6, size=100)
    sites[0].outcomes[0, 0] = 90
    done, site = run(sites, MODEL), sites[0]
    reference, analysis = done.reference, done.analyse()
    assert "stay was top-coded" in done.fitted["00"].notes[0]
    z = (site.covariates - reference.centre[:3]) / reference.scale[:3]
    stay, scale = site.outcomes[:, 0], reference.scale[3]
    raw, clipped = (
        oracle.Site(z, site.treatment, y, False, (1, -1), STANDING_RIDGE)
        for y in (stay, stay.clip(reference.low[3], reference.high[3]))
    )
    handed_on = done.release.hand_on(done.totals, reference)
    slopes, tau = scale * (handed_on[:3] - handed_on[3:6]), z.mean(axis=0)
    sums = np.array(
        [
            sum(done.fitted[name].sent["pool"].values for name in members)
            for members in analysis.diagnostics.sources
        ]
    )
    w = sums[:, 0]
    moved = scale * (sums[:, 3] - sums[:, 4]) / w + slopes @ tau + raw.estimate - clipped.estimate
    found = next(b for b in analysis.diagnostics.borrowing if b.estimand == "effect")
    assert found.estimates == pytest.approx([raw.estimate, *moved])

    eta = np.append(len(z), w) / (len(z) + w.sum())
    passed_on = (z - tau) @ slopes / len(z) + raw.on_estimate - clipped.on_estimate
    at_home = eta[0] * raw.on_estimate + (1 - eta[0]) * passed_on
    in_pools = eta[1:] ** 2 @ (sums[:, 7:10] @ [1, -2, 1] / w**2)
    products = (np.outer(tau, tau) * (2 - np.eye(3)))[np.triu_indices(3)]
    in_slopes = (1 - eta[0]) ** 2 * (handed_on[12:24].reshape(2, 6) @ products).sum()
    variance = at_home @ at_home + scale**2 * (in_pools + in_slopes)
    assert row(analysis.estimates, "ss").estimate == pytest.approx(eta @ [raw.estimate, *moved])
    # The product raises the pools' noisy variances a little, and the oracle takes them as sent.
    assert 1 <= row(analysis.estimates, "ss").plug_in_se ** 2 / variance < 1.05


def test_slopes_are_the_true_ones_in_a_large_network():
    rng = np.random.default_rng(0)
    done = run([hospital(rng, 4000) for _ in range(3)], MODEL)
    handed_on = done.release.hand_on(done.totals, done.reference)
    slopes = handed_on[:6].reshape(2, 3) * done.reference.scale[3] / done.reference.scale[:3]
    assert slopes * [10, 1, 0.5] == pytest.approx(np.array([[2, 0, 0], [1, 0, 0]]), abs=0.12)
    assert len(handed_on) == len(done.release.handed_on)


def test_own_estimate_is_untouched_by_bounds_and_noise():
    sites = network(0, sites=3)
    sites[0].outcomes[0, 0], sites[0].covariates[1, 0] = 400, 999
    noisy, exact = (
        row(a.estimates, "target-only") for a in (run(sites, MODEL).analyse(), analyse(sites))
    )
    assert (noisy.estimate, noisy.se) == pytest.approx((exact.estimate, exact.se))


def test_top_coding_a_skewed_outcome_leaves_no_bias_and_keeps_coverage():
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        sites = [simple_site(rng, 400, lambda x, a: rng.lognormal(0.5 * a, 1.0)) for _ in range(4)]
        done = run(sites, ONE_BY_ONE, seed, bounds={"stay": (0, 5)})
        handed_on = done.release.hand_on(done.totals, done.reference)
        found.append(row(done.fitted["00"].effects("00", done.totals.pools, handed_on), "ss"))
    truth = np.e - np.exp(0.5)  # Top-coded at 5, the effect is 0.4 less.
    assert np.mean([each.estimate for each in found]) == pytest.approx(truth, abs=0.1)
    assert np.mean([each.ci_low < truth < each.ci_high for each in found]) >= 0.9


def test_groups_interval_allows_for_the_noise_in_its_means():
    rng, scores = np.random.default_rng(0), []
    for seed in range(50):
        sites = [
            simple_site(rng, 2000, lambda x, a: 3 * x + 0.5 * rng.normal(size=len(x)), 0.5)
            for _ in GROUP
        ]
        done = run(sites, ONE_BY_ONE, seed, group=GROUP, centre="group")
        analysis = done.release.analyse_group(GROUP, done.totals, done.reference)
        treated = row(analysis.estimates, "target-only", "treated")
        scores.append((treated.estimate - 1.5) / treated.se)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_pools_noise_does_not_widen_the_interval_of_a_well_predicted_outcome():
    rng = np.random.default_rng(0)
    sites = [simple_site(rng, 100, lambda x, a: 10 * x + rng.normal(size=100)) for _ in range(6)]
    rows = run(sites, ONE_BY_ONE).analyse().estimates
    assert row(rows, "robust").se < 1.4 * row(rows, "target-only").se


@pytest.mark.parametrize(
    ("model", "sites", "columns"),
    [
        (MODEL, 3, lambda x: x),
        (replace(MODEL, features=()), 6, lambda x: x[:, :0]),
        (
            replace(MODEL, squares=True, per_arm=True),
            6,
            lambda x: np.round(x + np.eye(3)[1] * 2020),
        ),
        (replace(MODEL, sample_splits=2), 6, lambda x: x[:, [0, 0, 2]] * [1, 12, 0]),
    ],
    ids=["three sites", "no covariates", "a year squared", "collinear and constant"],
)
def test_every_target_is_finite_and_blind_to_the_last_bits_of_a_sum(model, sites, columns):
    rng = np.random.default_rng(0)
    sites = [replace(s, covariates=columns(s.covariates)) for s in network(0, sites, size=120)]

    def wobble(sums):
        return [replace(s, vector=s.vector * rng.normal(1, 1e-15, len(s.vector))) for s in sums]

    plain, wobbled = every_analysis(sites, model), every_analysis(sites, model, wobble=wobble)
    for one, other in zip(plain, wobbled, strict=True):
        json.dumps(asdict(one), allow_nan=False)
        for a, b in zip(one.estimates + one.direct, other.estimates + other.direct, strict=True):
            assert (a.estimate, a.se) == pytest.approx((b.estimate, b.se), abs=1e-8 * a.se)
    assert plain[0].direct
    assert min(plain[2].diagnostics.treated, plain[2].diagnostics.control) > 100


def test_sample_splits_change_no_upload():
    sites = network(0, sites=3)
    plain, split = (run(sites, m).totals for m in (MODEL, replace(MODEL, sample_splits=3)))
    for a, b in zip([*plain.network, *plain.pools], [*split.network, *split.pools], strict=True):
        assert np.array_equal(a.vector, b.vector)


def test_only_a_target_that_differs_in_a_column_left_out_is_warned():
    sites = network(0, sites=9)
    for k, site in enumerate(sites):
        site.covariates[:, 2] *= k == 0 and np.arange(len(site)) < 100
    done = run(sites, MODEL)
    warned = [any("network in female" in w for w in done.analyse(n).warnings) for n in ("00", "01")]
    assert warned == [True, False]


def test_bounds_are_published_and_checked():
    bounds = MappingProxyType({"age": (18, 100), "stay": (0, 30)})
    done = run(network(0, sites=3), MODEL, bounds=bounds)
    assert done.reference.low[[0, 3]].tolist() == [18, 0]
    assert done.reference.high[[0, 3]].tolist() == [100, 30]
    assert pickle.loads(pickle.dumps(done.release)) == done.release
    for bad, message in [({"death": (0, 1)}, "Use age, score, stay"), ({"age": (9, 9)}, "lower")]:
        with pytest.raises(InputError, match=message):
            NoisyRelease(MODEL, bounds=bad)
