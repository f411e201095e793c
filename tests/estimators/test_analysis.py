"""Every kind of target against known truths, and what must not change a conclusion."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from estimators.errors import InputError
from estimators.inputs import Model, Outcome, Patients
from estimators.reference import profile_means
from estimators.releases.exact_analysis import analyse_group, analyse_profile
from estimators.results import ESTIMATORS
from estimators.site.summary import summarise
from tests.estimators.networks import MODEL, analyse, hospital, network, pooled, reference_for, row

BORROWERS = ("global-l1", "global-l2", "robust", "guarded")


def older_target(seed, size):
    """The target's mean age is 78, so its effect is 2.8; the sources' own is 2."""
    rng = np.random.default_rng(seed)
    return [hospital(rng, size, shift=0.8), *(hospital(rng, size) for _ in range(8))]


def pools_of(sites, model=MODEL):
    reference = reference_for(sites, model)
    return pooled([summarise(site, model, reference) for site in sites]), reference


def table(rows):
    return np.array([[r.estimate, r.se, r.ci_low, r.ci_high, r.plug_in_se] for r in rows])


@pytest.mark.parametrize(
    "options", [{}, {"squares": True}, {"per_arm": True}, {"per_arm": True, "sample_splits": 3}]
)
def test_borrowers_find_the_targets_effect_and_ss_naive_the_networks(options):
    rows = analyse(older_target(0, 4000), replace(MODEL, **options)).estimates
    for estimator in ("target-only", "ss", *BORROWERS):
        assert row(rows, estimator).estimate == pytest.approx(2.8, abs=0.2), estimator
    assert row(rows, "ss-naive").estimate == pytest.approx(2 + 0.8 / 9, abs=0.1)
    assert row(rows, "global-l1").plug_in_se < row(rows, "target-only").se


def test_direct_standardisation_is_for_the_standard_population():
    sites = older_target(1, 4000)
    standard = profile_means(MODEL, {"age": 75, "score": 0, "female": 0.4}, {})
    for population, truth in ((None, 2 + 0.8 / 9), (standard, 2.5)):
        direct = analyse(sites, standard=population).direct
        assert row(direct, "robust").estimate == pytest.approx(truth, abs=0.2)


def test_group_and_profile_targets():
    rng = np.random.default_rng(2)
    sites = [hospital(rng, 3000, shift) for shift in (0.5, 0.6, 0.7, 0, 0, 0, 0, 0, 0)]
    pools, reference = pools_of(sites)
    group = analyse_group(pools[:1], pools[1:], MODEL, reference)
    assert row(group.estimates, "global-l1").estimate == pytest.approx(2.6, abs=0.12)
    assert group.diagnostics.treated + group.diagnostics.control == 9000
    means = profile_means(MODEL, {"age": 65, "score": 0, "female": 0.4}, {})
    profile = analyse_profile(means, pools, MODEL, reference)
    assert row(profile.estimates, "ss").estimate == pytest.approx(1.5, abs=0.12)
    assert {r.estimator for r in profile.estimates} == {"ss"}


@pytest.mark.parametrize(
    ("means", "cause"),
    [
        ({"age": 70, "score": 0}, "no mean for 'female'"),
        ({"age": 70, "score": 0, "female": 40}, "is a share"),
        ({"age": 70, "score": 0, "female": 0.4, "sex": 1}, "'sex', which is not a covariate"),
    ],
)
def test_bad_profile_is_refused(means, cause):
    with pytest.raises(InputError, match=cause):
        profile_means(MODEL, means, {})


def test_sources_that_contradict_the_target_are_not_followed():
    rng = np.random.default_rng(3)
    analysis = analyse([hospital(rng, effect=6), *(hospital(rng) for _ in range(11))])
    alone = row(analysis.estimates, "target-only")
    for estimator in BORROWERS:
        assert abs(row(analysis.estimates, estimator).estimate - alone.estimate) < alone.se
    assert any("differs from the network's" in warning for warning in analysis.warnings)


def test_per_arm_effect_is_the_difference_of_its_arms():
    rows = analyse(network(4), replace(MODEL, per_arm=True)).estimates
    treated, control, effect = (row(rows, "global-l1", e) for e in ("treated", "control", "effect"))
    assert effect.estimate == pytest.approx(treated.estimate - control.estimate)


def test_risk_ratio_is_the_ratio_of_risks_and_only_for_binary_outcomes():
    rows = analyse(network(5)).estimates
    estimands = "treated", "control", "risk-ratio"
    treated, control, ratio = (row(rows, "target-only", e, "death") for e in estimands)
    assert ratio.estimate == pytest.approx(treated.estimate / control.estimate)
    assert ratio.ci_low * ratio.ci_high == pytest.approx(ratio.estimate**2)
    assert {r.outcome for r in rows if r.estimand == "risk-ratio"} == {"death"}


def test_an_outcome_gets_the_same_answer_alone_as_beside_another():
    sites = network(6)
    alone = [replace(site, outcomes=site.outcomes[:, 1:]) for site in sites]
    expected = analyse(alone, replace(MODEL, outcomes=MODEL.outcomes[1:])).estimates
    together = [r for r in analyse(sites).estimates if r.outcome == "death"]
    np.testing.assert_allclose(table(together), table(expected), rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_units_origin_and_column_order_change_nothing(seed):
    rng, sites = np.random.default_rng(seed), network(seed, size=80)
    model, order = replace(MODEL, squares=seed % 2 == 1), rng.permutation(3)
    scale = np.append(10.0 ** rng.uniform(-5, 9, 2) * rng.choice([-1, 1], 2), 1)
    origin, stretch = np.append(rng.uniform(-2000, 2000, 2), 0), 10.0 ** rng.uniform(-4, 9)
    moved = [
        Patients(
            ((site.covariates + origin) * scale)[:, order],
            site.treatment,
            (site.outcomes + np.array([500, 0])) * np.array([stretch, 1]),
        )
        for site in sites
    ]
    other = replace(model, features=tuple(model.features[j] for j in order))
    for before, after in zip(
        analyse(sites, model).estimates, analyse(moved, other).estimates, strict=True
    ):
        values = table([after])[0]
        if after.outcome == "stay":
            values = values / stretch - 500 * (after.estimand != "effect") * np.array(
                [1, 0, 1, 1, 0]
            )
        np.testing.assert_allclose(values, table([before])[0], rtol=0, atol=1e-5 * before.se)


@pytest.mark.parametrize("without_events", [1, 10])
@pytest.mark.parametrize("both_arms", [False, True])
def test_an_arm_with_no_events_never_has_a_zero_standard_error(without_events, both_arms):
    sites = network(7, size=60)
    for site in sites[:without_events]:
        site.outcomes[(site.treatment == 1) | both_arms, 1] = 0
    analysis = analyse(sites)
    json.dumps(asdict(analysis), allow_nan=False)
    assert all(r.se > 0 and r.plug_in_se > 0 for r in (*analysis.estimates, *analysis.direct))
    risk = row(analysis.estimates, "target-only", "treated", "death")
    assert risk.estimate == 0
    # The rule of three: with no event among n, the risk may still be about 3/n.
    assert risk.ci_high > 2.5 / sites[0].treatment.sum()
    assert any("death" in warning for warning in analysis.warnings)


def test_with_no_covariates_target_only_is_welchs_difference_in_means():
    model = Model((), (Outcome("stay"),))
    sites = [Patients(s.covariates[:, :0], s.treatment, s.outcomes[:, :1]) for s in network(8)]
    treated, control = (sites[0].outcomes[sites[0].treatment == arm, 0] for arm in (1, 0))
    effect = row(analyse(sites, model).estimates, "target-only")
    assert effect.estimate == pytest.approx(treated.mean() - control.mean())
    variance = treated.var(ddof=1) / len(treated) + control.var(ddof=1) / len(control)
    assert effect.se == pytest.approx(np.sqrt(variance))


def test_diagnostics_reproduce_the_estimates_and_show_balance_restored():
    analysis = analyse(older_target(9, 400))
    (effect,) = (
        b for b in analysis.diagnostics.borrowing if (b.outcome, b.estimand) == ("stay", "effect")
    )
    for estimator in ESTIMATORS[2:]:
        reported = row(analysis.estimates, estimator)
        assert np.dot(effect.weights[estimator], effect.estimates) == pytest.approx(
            reported.estimate
        )
        assert reported.se >= reported.plug_in_se or estimator == "guarded"
    assert set(effect.lambdas.values()) <= set(MODEL.lambdas)
    balance = {b.weighting: b for b in analysis.diagnostics.balance if b.outcome != "death"}
    assert balance["sources-unweighted"].control[0] < -0.7
    assert abs(balance["ss"].control[0]) < 0.05
    assert balance["ss"].control_size > balance["unweighted"].control_size
