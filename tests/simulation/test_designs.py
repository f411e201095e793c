"""The designs follow the paper's text, checked with SciPy's laws and statsmodels' fits."""

from dataclasses import astuple

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from estimators.errors import InputError
from secagg.simulation.designs import Design, draw


def stacked(design, replications, hospital=0):
    sites = [draw(design, 0, r).hospitals[hospital] for r in range(replications)]
    return (
        np.vstack([site.covariates for site in sites]),
        np.concatenate([site.treatment for site in sites]),
        np.concatenate([site.outcomes[:, 0] for site in sites]),
    )


def assert_recovers(fit, truth):
    assert np.all(abs(fit.params - truth) < 4 * fit.bse)


def site_effect(site):
    """A hospital's effect at the target's means, by least squares."""
    centred = sm.add_constant(site.covariates - [0.15, 0.10])
    terms = np.hstack([site.treatment[:, None] * centred, centred])
    return np.linalg.lstsq(terms, site.outcomes[:, 0])[0][0]


@pytest.mark.parametrize(
    ("spec", "outcome_squares", "propensity_squares"),
    [("I", 0, 0), ("II", 1, 0), ("III", 0, 1), ("IV", 1, 1), ("V", 1, 0)],
)
def test_target_follows_the_papers_equations(spec, outcome_squares, propensity_squares):
    x, treated, y = stacked(Design("sparse", 2, spec), 300)
    propensity = sm.Logit(treated, np.hstack([x, x**2])).fit(disp=False)
    assert_recovers(propensity, [0.5, -0.5, *np.multiply([0.15, -0.15], propensity_squares)])
    terms = sm.add_constant(np.hstack([x - [0.15, 0.10], x**2]))
    for arm, linear in [(0, [0, 0.2, 0.6]), (1, [3, 0.6, 1.8])]:
        fit = sm.OLS(y[treated == arm], terms[treated == arm]).fit()
        assert_recovers(fit, [*linear, *np.multiply([0.2, 0.4], outcome_squares)])
        assert fit.scale == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize(
    ("scenario", "ranks", "skew"),
    [
        ("sparse", slice(0, 7), 2),
        ("sparse", slice(9, 11), 0),
        ("sparse", slice(12, None), 2),
        ("dense", slice(0, 4), -1),
        ("dense", slice(6, 14), 0),
        ("dense", slice(15, None), 3),
    ],
)
def test_sources_are_skewed_by_the_rank_of_their_size(scenario, ranks, skew):
    networks = (draw(Design(scenario, 21), 0, r).hospitals[1:] for r in range(5))
    x = [site.covariates[:, 1] for sites in networks for site in sorted(sites, key=len)[ranks]]
    assert stats.kstest(np.concatenate(x), stats.skewnorm(skew, loc=0.10).cdf).pvalue > 0.001


def test_sizes_have_the_papers_mean_and_spread():
    target, *sizes = map(len, draw(Design("dense", 1000), 0, 0).hospitals)
    assert target == 100
    assert (np.mean(sizes), np.std(sizes)) == pytest.approx((200, 50), abs=5)


@pytest.mark.parametrize(("scenario", "binary"), [("sparse", 8), ("dense", 0)])
def test_ten_covariates_are_of_the_declared_kinds(scenario, binary):
    design = Design(scenario, 3, covariates=10)
    found = np.isin(draw(design, 0, 0).hospitals[1].covariates, (0, 1)).all(axis=0)
    assert found.sum() == binary
    assert list(found) == [feature.indicator for feature in design.features]


def test_harder_scenarios_move_only_the_effects():
    def moved(scenario, sites, **options):
        base, other = (
            draw(design, 0, 0)
            for design in (Design("sparse", sites), Design(scenario, sites, **options))
        )
        gaps = np.subtract(*([site_effect(site) for site in d.hospitals] for d in (other, base)))
        assert other.truth == pytest.approx(3 + gaps[0])
        return gaps

    assert moved("outlier", 4, shift=1.5) == pytest.approx([1.5, 0, 0, 0])
    biased = moved("biased", 21)
    assert biased[0] == 0
    assert sorted(biased[1:]) == pytest.approx([0] * 12 + [3] * 8)
    assert moved("heterogeneous", 300).std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "thin"}, "Unknown scenario"),
        ({"spec": "VI"}, "Unknown spec"),
        ({"sites": 1}, "--sites 2"),
        ({"covariates": 1}, "--covariates 2"),
        ({"shift": 1.0}, "outlier"),
        ({"scenario": "outlier", "shift": float("nan")}, "finite"),
        ({"scenario": "small", "covariates": 8, "shift": 1.0}, "outlier, older, flags, costs"),
        ({"scenario": "ami"}, "10 covariates"),
    ],
)
def test_impossible_design_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Design(**{"scenario": "sparse", "sites": 10, **options})


@pytest.mark.parametrize(
    "design",
    [
        Design("dense", 8, "II"),
        Design("heterogeneous", 8, "IV", covariates=4),
        *(Design.of(name, 3) for name in ("older", "flags", "small")),
        Design.of("costs", 3, shift=1),
    ],
    ids=lambda design: design.scenario,
)
def test_true_means_are_what_weighting_by_the_propensity_finds(design):
    """For the targets together, and for all the hospitals together."""
    draws = [draw(design, 0, r) for r in range(60)]
    for chosen in (slice(1), slice(None)):
        sites = [site for one in draws for site in one.hospitals[chosen]]
        truths = np.repeat(np.vstack([d.means[chosen] for d in draws]), list(map(len, sites)), 0)
        x, treated, y = (np.concatenate(part) for part in zip(*map(astuple, sites), strict=True))
        numeric = [not feature.indicator for feature in design.features]
        x = (x - x.mean(axis=0)) / x.std(axis=0)
        terms = sm.add_constant(np.hstack([x, x[:, numeric] ** 2]))
        chance = sm.Logit(treated, terms).fit(disp=False).predict()
        for a, weights in enumerate((treated / chance, (1 - treated) / (1 - chance))):
            gaps = weights * (y[:, 0] - truths[:, a].mean())
            assert abs(gaps.mean()) < 3.5 * stats.sem(gaps)


def test_clinical_scenarios_differ_as_they_say():
    def target(name, **options):
        return draw(Design.of(name, 2, **options), 0, 0)

    older, usual, risky = target("older"), target("older", shift=0), target("flags")
    ages = (one.hospitals[0].covariates[:, 0] for one in (older, usual))
    assert np.subtract(*ages) == pytest.approx(10)
    assert [len(target(name).hospitals[0]) for name in ("flags", "small", "costs")] == [
        300,
        40,
        200,
    ]
    # Doubling every patient's odds somewhat less than doubles the odds of their average risk.
    odds = [one.means[0] / (1 - one.means[0]) for one in (risky, usual)]
    assert np.divide(*odds) == pytest.approx(1.85, abs=0.15)
    assert target("small").means[0].mean() == pytest.approx(0.07, abs=0.005)
    assert target("costs", shift=1).means[0] == pytest.approx(2 * target("costs").means[0])
