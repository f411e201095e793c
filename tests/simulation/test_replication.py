"""A replication gives a real analysis's numbers, and they are scored correctly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from estimators.inputs import Feature, Outcome, Patients
from estimators.reference import basis_means, make_reference, site_means
from estimators.releases.exact_analysis import analyse_hospital
from estimators.site.summary import PoolSum, summarise
from secagg.errors import InputError
from secagg.simulation.cells import cells_frame, score
from secagg.simulation.designs import Design, draw
from secagg.simulation.records import record
from secagg.simulation.replication import Simulation, replicate
from secagg.simulation.rounds import run_rounds
from secagg.simulation.runner import simulate
from secagg.simulation.scenario import Draw, Scenario


@pytest.mark.parametrize(
    "simulation",
    [
        Simulation(Design("sparse", 9), release="exact"),
        Simulation(Design("dense", 9, "V"), reference="target", squares=True, per_arm=True),
        Simulation(Design("biased", 9), reference="target", sample_splits=2, seed=4),
        Simulation(Design("ami", 9, covariates=10), reference="target"),
    ],
)
def test_replication_equals_the_targets_full_analysis(simulation):
    model, sites = simulation.model, draw(simulation.design, simulation.seed, 7).hospitals
    means = [site_means(site, model) for site in sites]
    centre = basis_means(means[0], model) if simulation.reference == "target" else None
    reference = make_reference(sum(means), model, centre)
    summaries = [summarise(site, model, reference) for site in sites]
    sources = [
        PoolSum(tuple(pool), sum(summaries[int(k)].vector for k in pool))
        for pool in ("12", "345", "678")
    ]
    rows = analyse_hospital(summaries[0], sources, model, reference).estimates
    whole = replicate([simulation], 7)[simulation]
    found = {"effect": whole, **whole["estimands"]}
    assert sum(len(each["estimates"]) for each in found.values()) == len(rows)
    for row in rows:
        kept = found[row.estimand]["estimates"][row.estimator]
        if row.estimand == "risk-ratio":
            kept = [*np.exp(kept[:3]), kept[3] * row.estimate]
        assert kept == pytest.approx([row.estimate, row.ci_low, row.ci_high, row.plug_in_se])


def test_sharing_work_between_simulations_changes_no_digit():
    simulations = [
        Simulation(Design("sparse", 4, spec), min_pool, reference)
        for spec in ("II", "V")
        for min_pool, reference in [(1, "target"), (3, "target"), (3, "network")]
    ]
    simulations += [Simulation.of("outlier", 4, shift=shift) for shift in (0, 0.1)]
    assert replicate(simulations, 2) == {s: replicate([s], 2)[s] for s in simulations}


def effects(simulation, replication):
    """The effect's part of `replicate`, which is several times quicker to get."""
    data = draw(simulation.design, 0, replication)
    rounds = run_rounds(
        simulation.make_release(),
        {f"{k:06}": site for k, site in enumerate(data.hospitals)},
        (0, replication),
        min_pool=simulation.min_pool,
        centre_on="000000" if simulation.reference == "target" else None,
    )
    return record(data.truth, rounds.effects("000000"))


def test_noisy_release_costs_little_accuracy_and_nothing_at_home():
    design = Design("sparse", 3)
    simulations = [Simulation(design), Simulation(design, release="exact")]
    records = [{s: effects(s, r) for s in simulations} for r in range(60)]
    noisy, exact = (
        {cell["estimator"]: cell for cell in score([each[s] for each in records])}
        for s in simulations
    )
    assert noisy["target-only"] == pytest.approx(exact["target-only"])
    with_noise, without = (
        np.array([each[s]["estimates"]["global-l1"][0] - each[s]["truth"] for each in records])
        for s in simulations
    )
    # So few replications can only show an RMSE that is clearly over 10% higher.
    excess = with_noise**2 - (1.1 * without) ** 2
    assert excess.mean() < 3 * stats.sem(excess)
    assert noisy["global-l1"]["coverage"] >= 92


def test_sparse_design_reproduces_table_one():
    simulation = Simulation(Design("sparse", 10), min_pool=1, reference="target")
    records = [effects(simulation, r) for r in range(100)]
    cells = {cell["estimator"]: cell for cell in score(records)}
    printed = [("target-only", "rmse", 0.69), ("ss-naive", "bias", 0.87), ("ss", "rmse", 0.40)]
    for estimator, figure, paper in printed:
        cell = cells[estimator]
        assert abs(cell[figure] - paper) < 3.5 * cell[f"{figure}_mcse"]


def test_scores_and_their_errors_match_normal_theory():
    rng, reps = np.random.default_rng(0), 20_000
    truths = rng.normal(size=reps)
    estimates = truths + rng.normal(0.3, 2, reps)
    records = [
        {"truth": truth, "estimates": {"ss": [estimate, estimate - 4, estimate + 3, 1.0]}}
        for truth, estimate in zip(truths, estimates, strict=True)
    ]
    (cell,) = score(records)
    law, rmse = stats.norm(0.3, 2), np.hypot(0.3, 2)
    covered, plugin = law.cdf(4) - law.cdf(-3), law.cdf(1.96) - law.cdf(-1.96)
    expected = {
        "bias": (0.3, 2),
        "rmse": (rmse, np.sqrt(law.moment(4) - rmse**4) / (2 * rmse)),
        "coverage": (100 * covered, 100 * stats.bernoulli(covered).std()),
        "plugin_coverage": (100 * plugin, 100 * stats.bernoulli(plugin).std()),
    }
    for name, (value, spread) in expected.items():
        assert cell[f"{name}_mcse"] == pytest.approx(spread / np.sqrt(reps), rel=0.05)
        assert abs(cell[name] - value) < 4 * cell[f"{name}_mcse"]
    assert (cell["length"], cell["plugin_length"]) == pytest.approx((7, 3.92), abs=1e-3)


def trial(rng, sites, shift):
    """The target's patients stay `shift` days longer, whichever treatment they get."""
    means = np.array([[3.0, 1.0]] * sites)
    means[0] += shift
    hospitals = []
    for mean in means:
        x, treated = rng.normal(size=(400, 1)), rng.integers(2, size=400)
        stay = np.where(treated, *mean)[:, None] + 0.5 * x + rng.normal(size=(400, 1))
        hospitals.append(Patients(x, treated.astype(float), stay))
    return Draw.of(hospitals, means)


TRIAL = Scenario("trial", [Feature("x")], Outcome("stay"), trial, shift=1.0)


def test_users_own_generator_is_scored_for_every_estimand_the_network_and_the_flags():
    simulation = Simulation.of(TRIAL, 12)
    document = simulate({simulation: None}, 4, jobs=1)[simulation]
    cells = cells_frame(document, every_estimand=True).set_index(["estimator", "estimand"])
    assert len(cells) == 3 * (len(cells_frame(document)) + 1)
    assert cells.loc[["target-only", "network"], "rmse"].max() < 0.2
    assert cells.loc["ss", "bias"].to_dict() == pytest.approx(
        {"treated": -11 / 12, "control": -11 / 12, "effect": 0}, abs=0.1
    )
    rates = {rate["event"]: rate["per_cent"] for rate in document["rates"]}
    assert (rates["higher"], rates["lower"]) == (100, 0)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data.hospitals, "must return a Draw of 3"),
        (lambda data: replace(data, truth=np.nan), "finite number"),
        (lambda data: Draw.of(data.hospitals, [1, 2]), "two true means"),
        *(
            (lambda data, f=f: Draw([replace(h, **f(h)) for h in data.hospitals], 2), cause)
            for f, cause in [
                (lambda h: {"outcomes": h.outcomes[:, 0]}, "hospital 1 needs"),
                (lambda h: {"treatment": h.treatment + 1}, "neither 0 nor 1"),
                (lambda h: {"covariates": h.covariates * np.nan}, "missing or infinite"),
            ]
        ),
    ],
)
def test_faulty_generator_is_refused(spoil, cause):
    faulty = replace(TRIAL, generate=lambda *given: spoil(trial(*given)))
    with pytest.raises(InputError, match=cause):
        draw(Design.of(faulty, 3), 0, 0)
