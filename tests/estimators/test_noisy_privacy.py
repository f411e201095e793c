"""What one patient, one dropout and the reference can show under the noisy release."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation.one_patient import moves, other_covariates
from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.releases.interface import SITE_COUNTS
from estimators.releases.noisy import NoisyRelease
from estimators.releases.noisy.fields import names
from estimators.site.noise import seeded_noise
from estimators.site.sizes import LIGHTEST
from tests.estimators.hard_networks import KINDS, hard_network
from tests.estimators.networks import MODEL, hospital, network
from tests.estimators.noisy_runs import add_up, run


def all_sent(done, name="00"):
    return {"means": done.first[name], **done.fitted[name].sent}


@pytest.mark.parametrize("sites", [3, 12])
@pytest.mark.parametrize("kind", KINDS)
def test_one_patients_outcome_moves_no_number_far(kind, sites):
    model, hospitals = hard_network(kind, sites)
    found = moves(model, hospitals, ["00", "01", "02"], rows=10)
    assert 0 < found.max() <= 4
    assert (np.median(found, axis=0) < 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_one_patients_covariate_moves_no_number_far(kind):
    found = moves(*hard_network(kind, 3), ["00", "01"], rows=5, change=other_covariates)
    assert 0 < found[:, 0].max() < 1.5
    assert found.max() <= 4


def test_a_lone_level_that_stays_out_of_the_sums_does_not_show_in_the_arms_sizes():
    model = Model((Feature("x"), Feature("rare", indicator=True)), (Outcome("y", binary=True),))
    rng, hospitals = np.random.default_rng(0), {}
    for k, n in enumerate([14] * 3 + [500] * 6):
        x = np.column_stack([rng.normal(size=n), np.zeros(n)])
        hospitals[f"{k:02}"] = Patients(x, np.arange(n) % 2.0, rng.binomial(1, 0.3, (n, 1)) * 1.0)
    assert moves(model, hospitals, ["00"], rows=4, change=other_covariates)[:, 1].max() <= 4


def test_the_worst_covariate_move_that_a_search_of_seeds_found_stays_under_five():
    model, hospitals = hard_network("confounded", 3, seed=2)
    assert moves(model, hospitals, list(hospitals), rows=5, change=other_covariates).max() < 5


@pytest.mark.parametrize("bounds", [{}, {"y": (-1.0, 30.0)}])
@pytest.mark.parametrize("size", [4, 7, 25])
def test_first_rounds_noise_covers_every_change_of_one_value(size, bounds):
    release, rng = NoisyRelease(Model((), (Outcome("y"),)), bounds=bounds), np.random.default_rng(1)

    def moments(y):
        patients = Patients(np.empty((size, 0)), np.arange(size) % 2.0, y[:, None])
        sent = release.means(patients, size, seeded_noise())["network"]
        (_, mean, square), (_, s, total) = sent.noiseless / size, sent.independent_sd / size
        return np.array([mean, square - mean**2]), np.sqrt(
            [s**2, total**2 - 4 * mean**2 * s**2 - 2 * s**4]
        )

    for y in (rng.lognormal(size=size), rng.lognormal(size=size) * (rng.random(size) < 0.3)):
        before, sd = moments(y)
        for row in np.argsort(y)[[0, 1, size // 2, -2, -1]]:
            for value in (-1e6, 0, y.mean(), 1e6):
                after, _ = moments(np.where(np.arange(size) == row, value, y))
                assert (np.abs(after - before) <= sd * (1 + 1e-6)).all()


def test_comparing_the_rounds_says_less_of_a_dropout_than_its_own_data():
    """The analyst's best case: large sites of one size and one law, and a randomised treatment."""
    model = Model((Feature("x"), Feature("level", indicator=True)), (Outcome("y"),))
    release, rng, n, errors = NoisyRelease(model), np.random.default_rng(0), 3000, []
    sites = [
        Patients(
            np.column_stack([rng.normal(size=n), rng.random(n) < 0.2]),
            np.arange(n) % 2.0,
            rng.normal(size=(n, 1)),
        )
        for _ in range(4)
    ]
    (x, level), y = sites[3].covariates.T, sites[3].outcomes
    for draw in range(40):
        noise = [seeded_noise(draw, k) for k in range(4)]
        sent = [release.means(s, n, each)["network"] for s, each in zip(sites, noise, strict=True)]
        (first,) = add_up([range(4)], [numbers.values for numbers in sent])
        reference = replace(release.reference([first], None), sites=4)
        left = [release.fit(sites[k], reference, n, noise[k]).sent for k in range(3)]
        pool, s_x = (sum(each[scope].values for each in left) for scope in ("pool", "network"))
        _, mean, share, square, outcome, *_ = first.vector / first.vector[0]
        everyone = np.array([outcome, square - mean**2, share])
        variances = s_x[[0, 2]] / pool[0] * reference.scale[:2] ** 2
        survivors = [
            reference.centre[2] + reference.scale[2] * pool[3:5].mean() / pool[0],
            variances[0],
            0.5 - np.sqrt(0.25 - variances[1]),
        ]
        errors.append(4 * everyone - 3 * np.array(survivors) - [y.mean(), x.var(), level.mean()])
    standard_errors = np.array([y.std(), (x**2).std(), level.std()]) / np.sqrt(n)
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) > 1.5 * standard_errors).all()


def test_stated_noise_is_the_noise_that_is_added():
    done = run(network(0, sites=3, size=80), MODEL)
    release, site, limit = done.release, done.sites["00"], done.limits["00"]
    reference, stated, draws = replace(done.reference, sites=3), all_sent(done), []
    for key in range(300):
        noise = seeded_noise("again", key)
        draws.append(
            {"means": release.means(site, limit, noise)["network"]}
            | release.fit(site, reference, limit, noise, describe=False).sent
        )
    for label, numbers in stated.items():
        assert all(np.array_equal(each[label].noiseless, numbers.noiseless) for each in draws)
        errors = np.array([each[label].values for each in draws]) - numbers.noiseless
        assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(numbers.noise_sd, rel=0.2)
        assert (numbers.independent_sd <= numbers.noise_sd).all()


def test_no_number_is_exact_even_where_nothing_varies():
    flat = [
        replace(s, covariates=s.covariates * [1, 0, 0] + [0, 5, 0], outcomes=0 * s.outcomes)
        for s in network(0, sites=3, size=60)
    ]
    done = run(flat, MODEL)
    counts = done.release.fields["means", "network"][SITE_COUNTS]
    for label, numbers in all_sent(done).items():
        blurred = slice(-len(counts) if label == "means" else None)
        assert (numbers.independent_sd[blurred] > 0).all()
        assert (numbers.values != numbers.noiseless)[blurred].all()
    assert done.reference.kept == (True, False, False)
    sent = zip(
        names(MODEL, "summaries", "network"), all_sent(done)["network"].noiseless, strict=True
    )
    assert {value for name, value in sent if "score" in name or "female" in name} == {0}


def test_every_weight_lies_within_the_sites_limit():
    rng = np.random.default_rng(0)
    done = run([hospital(rng, 5000), hospital(rng, 100, shift=3), hospital(rng, 100)], MODEL)
    for name, limit in done.limits.items():
        for label in ("means", "pool"):
            assert LIGHTEST * limit <= all_sent(done, name)[label].noiseless[0] <= limit
    large, small = (all_sent(done, name)["network"].noiseless[0] for name in ("00", "02"))
    assert large < 4 * small


@pytest.mark.parametrize(
    ("patients", "kept"), [((1, 1, 1, 60), False), ((0, 0, 40, 40), False), ((0, 9, 9, 9), True)]
)
def test_level_enters_the_sums_only_if_three_sites_share_it(patients, kept):
    sites = network(0, sites=4, size=150)
    for site, count in zip(sites, patients, strict=True):
        site.covariates[:, 2] = np.arange(len(site)) < count
    done = run(sites, MODEL)
    assert done.reference.kept == (True, True, kept)
    assert any("female" in note for note in done.fitted["03"].notes) != kept


@pytest.mark.parametrize(("indicator", "size"), [(True, 40), (True, 12), (False, 40)])
def test_one_patient_changes_the_chance_of_counting_as_varying_by_a_quarter(indicator, size):
    release = NoisyRelease(Model((Feature("level", indicator),), (Outcome("y", binary=True),)))

    def chance(count):
        level = (np.arange(size) < count)[:, None].astype(float)
        site = Patients(level, np.arange(size) % 2.0, np.zeros((size, 1)))
        sent = (release.means(site, 40, seeded_noise(key))["network"] for key in range(100))
        return np.mean([numbers.values[-1] for numbers in sent])

    found = [chance(count) for count in range(1, 6)]
    assert (found[0], found[-1]) == (0, 1)
    assert np.diff(found) == pytest.approx([0.25] * 4, abs=0.13)


def test_reference_is_too_coarse_to_show_one_patient():
    sites, seen = network(0, sites=6), []
    for row in range(8):
        covariates, outcomes = sites[0].covariates.copy(), sites[0].outcomes.copy()
        covariates[row, 2], outcomes[row, 0] = 1 - covariates[row, 2], outcomes[row, 0] + 5
        changed = replace(sites[0], covariates=covariates, outcomes=outcomes)
        reference = run([changed, *sites[1:]], MODEL).reference
        seen.append((*reference.centre, *reference.scale, *reference.low, *reference.high))
    assert max(map(seen.count, seen)) >= 6


def test_column_order_and_another_outcome_change_no_draw():
    def by_name(sites, model):
        done = run(sites, model)
        sums = zip(done.release.fields, all_sent(done).values(), strict=True)
        return {
            (*key, name): value
            for key, numbers in sums
            for name, value in zip(names(model, *key), numbers.values, strict=True)
        }

    sites = network(0, sites=3)
    turned = [Patients(s.covariates[:, ::-1], s.treatment, s.outcomes[:, 1:]) for s in sites]
    whole, part = (
        by_name(sites, MODEL),
        by_name(turned, Model(MODEL.features[::-1], MODEL.outcomes[1:])),
    )
    assert part == pytest.approx({key: whole[key] for key in part})


def test_names_are_unique_and_a_pool_shows_few_numbers():
    features = Feature("age"), Feature("age squared"), Feature("squares of age")
    model = Model(features, (Outcome("y"),), squares=True, sample_splits=5)
    release = NoisyRelease(model)
    for listed in (*(names(model, *key) for key in release.fields), release.handed_on):
        assert len(set(listed)) == len(listed)
    assert len(names(model, "summaries", "pool")) == 8
