"""Cross-fitted models: against DoubleML, and what they may and may not change in the sums."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import secagg
from benchmarks.validation.one_patient import moves
from estimators.inputs import Learner, Patients
from estimators.site import crossfit
from secagg.study.files import as_toml, study_with
from secagg.testing import synthetic_patients
from tests.estimators.hard_networks import hard_network
from tests.estimators.networks import MODEL, hospital, network
from tests.estimators.noisy_runs import run

COLUMNS = {"site": "hospital", "treatment": "treated", "covariates": ["age", "female"]}
TREE = Learner("tree", pickle.dumps(DecisionTreeRegressor(min_samples_leaf=3)))


def study(patients, **settings):
    settings = {"outcome": "outcome", "target": "H1", "plaintext": True} | settings
    return secagg.run(patients, **COLUMNS, **settings)


@pytest.mark.parametrize(
    ("binary", "settings"), [(False, {}), (True, {"release": "exact", "allow_exposure": True})]
)
def test_a_hospitals_own_estimate_is_doublemls(binary, settings):
    table = synthetic_patients().assign(age=np.random.default_rng(0).normal(size=300))
    outcome, chance = KNeighborsRegressor(7), LogisticRegression(tol=1e-12)
    if binary:
        table["outcome"], outcome = (table["outcome"] > 7).astype(int), chance
    found = study(table, propensity_model=chance, outcome_model=outcome, **settings)
    ours = found.estimates.query("estimator == 'target-only' and estimand == 'effect'").iloc[0]

    own = table.query("hospital == 'H1'")
    x, arm, y = (own[names].to_numpy(float) for names in (["age", "female"], "treated", "outcome"))
    _, folds = crossfit.folds_of(Patients(x, arm, y[:, None]), 0)
    with warnings.catch_warnings(action="ignore"):
        from doubleml import DoubleMLData, DoubleMLIRM

        peer = DoubleMLIRM(DoubleMLData.from_arrays(x, y, arm), outcome, chance)
        peer.set_sample_splitting(
            [tuple(map(np.flatnonzero, (folds != k, folds == k))) for k in range(5)]
        )
        peer.fit()
    assert [ours["estimate"], ours["plug_in_se"]] == pytest.approx([*peer.coef, *peer.se], rel=1e-9)


def test_no_prediction_comes_from_a_fit_that_saw_the_patient():
    site, model = hospital(np.random.default_rng(0), 60), replace(MODEL, outcome_model=TREE)
    before = crossfit.outcome_means(site, model, 0, site.treatment)
    row, outcomes = int(site.treatment.argmax()), site.outcomes.copy()
    outcomes[row, 0] += 1000
    after = crossfit.outcome_means(replace(site, outcomes=outcomes), model, 0, site.treatment)
    _, folds = crossfit.folds_of(site, 0)
    assert set(folds[after != before]) == set(range(5)) - {folds[row]}
    assert np.ptp(np.bincount(folds[site.treatment == 1])) <= 1


def test_propensities_follow_neither_the_outcomes_nor_the_order_of_rows():
    rng = np.random.default_rng(1)
    site, order = hospital(rng, 80), rng.permutation(80)
    x = site.covariates.round(-1)  # Many patients are then alike.
    model = replace(
        MODEL,
        propensity_model=Learner("tree", pickle.dumps(DecisionTreeClassifier(max_features=1))),
    )
    first = crossfit.propensities(Patients(x, site.treatment, site.outcomes), model)
    second = crossfit.propensities(Patients(x[order], site.treatment[order], site.outcomes), model)
    assert np.ptp(first) > 0.1
    np.testing.assert_allclose(second, first[order], rtol=1e-14)


def test_under_noise_the_outcome_model_changes_the_own_estimate_and_nothing_that_is_sent():
    sites = network(0, sites=3, size=80)
    linear, flexible = run(sites, MODEL), run(sites, replace(MODEL, outcome_model=TREE))
    for scope, numbers in linear.fitted["00"].sent.items():
        assert np.array_equal(numbers.values, flexible.fitted["00"].sent[scope].values)
    before, after = (one.analyse().diagnostics.borrowing[2].estimates for one in (linear, flexible))
    assert abs(after[0] - before[0]) > 0.01
    assert after[1:] == pytest.approx(before[1:], abs=0.01)
    assert "serves this hospital's own estimate" in flexible.fitted["00"].notes[-1]


@pytest.mark.parametrize("kind", ["rare level", "confounded"])
def test_one_patients_bound_holds_under_the_least_stable_models(kind):
    model, hospitals = hard_network(kind, 3)
    model = replace(model, propensity_model=TREE, outcome_model=TREE)
    assert 0 < moves(model, hospitals, ["00", "01"], rows=5).max() <= 4


@pytest.mark.parametrize("name", crossfit.NAMED)
@pytest.mark.parametrize("binary", [False, True])
def test_each_named_model_learns_a_curve_beside_a_constant_column(name, binary):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.uniform(-2, 2, 200), np.ones(200)])
    chance = np.where(np.abs(x[:, 0]) > 1, 0.9, 0.1)
    y = (rng.random(200) < chance).astype(float)
    found = crossfit._predict(
        Learner(name), x, y, np.array([[-1.8, 1], [0, 1], [1.8, 1]]), binary, 0
    )
    assert found == pytest.approx([0.9, 0.1, 0.9], abs=0.25)


def test_a_name_goes_into_a_study_file_and_the_default_changes_no_digest(tmp_path):
    columns = COLUMNS | {"outcomes": ["outcome"]}
    named = study_with(None, columns, {"outcome_model": "forest"})
    (tmp_path / "study.toml").write_text(as_toml(named))
    assert study_with(tmp_path / "study.toml", {}, {}).digest == named.digest
    plain, linear = (study_with(None, columns, x) for x in ({}, {"outcome_model": "linear"}))
    assert plain.digest == linear.digest != named.digest


class Telling(DecisionTreeRegressor):
    def fit(self, x, y):
        raise ValueError(f"cannot fit {y}")


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("os.system", "no model 'os.system'; choose from linear, splines"),
        (DecisionTreeRegressor, "such as RandomForestRegressor"),
        (SVC(), "needs predict_proba"),
        (LogisticRegression(), "is a classifier"),
        (Telling(), r"raised ValueError on one of a site's folds\. [^0-9]*$"),
    ],
)
def test_a_model_that_will_not_do_is_refused_without_quoting_a_patient(model, reason):
    with pytest.raises(secagg.InputError, match=reason):
        study(synthetic_patients(), outcome_model=model)
