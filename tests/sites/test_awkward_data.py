"""Data that breaks textbook fits, run from table to results against values known otherwise."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import secagg

EXACT = {"release": "exact", "allow_exposure": True}


def network(sites="ABCD", size=120) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    n = len(sites) * size
    age, arm = rng.normal(70, 8, n), rng.integers(0, 2, n)
    return pd.DataFrame(
        {
            "site": np.repeat(list(sites), size),
            "arm": arm,
            "age": age,
            "ward": rng.choice(["east", "north", "west"], n),
            "stay": 5 + 2 * arm + 0.1 * (age - 70) + rng.normal(size=n),
            "died": (rng.random(n) < 0.35).astype(int),
        }
    )


def run(frame, covariates, outcome="stay", **settings) -> secagg.Results:
    results = secagg.run(
        frame,
        site="site",
        treatment="arm",
        outcome=outcome,
        covariates=covariates,
        plaintext=True,
        **{"target": "A"} | settings,
    )
    json.dumps(results.document, allow_nan=False)
    rows = results.estimates
    assert ((rows.se > 0) & (rows.ci_low < rows.ci_high)).all()
    return results


def value(results, estimator="target-only", estimand="effect") -> float:
    rows = results.estimates.set_index(["target", "estimator", "estimand"])
    return rows.estimate["A", estimator, estimand]


def warned(results, words: str) -> bool:
    target = results.document["targets"][0]
    return any(words in text for text in target["warnings"] + target["notes"])


def aipw(frame, covariates, outcome="stay", arm=None) -> float:
    """Hospital A's own effect, or one arm's mean, from statsmodels' fits."""
    if arm is None:
        return aipw(frame, covariates, outcome, 1) - aipw(frame, covariates, outcome, 0)
    own = frame[frame.site == "A"]
    x = pd.get_dummies(own[covariates].assign(one=1), drop_first=True).to_numpy(float)
    inside, y = (own.arm == arm).to_numpy(), own[outcome].to_numpy()
    chance = sm.Logit(1.0 * inside, x).fit(disp=False).predict(x)
    family = sm.families.Binomial() if outcome == "died" else sm.families.Gaussian()
    fitted = sm.GLM(y[inside], x[inside], family).fit().predict(x)
    return np.mean(fitted + inside * (y - fitted) / chance)


def assert_all_near(results, truth: float) -> None:
    rows = results.estimates.query("estimand == 'effect' and estimator != 'ss-naive'")
    assert (abs(rows.estimate - truth) < 3 * rows.se).all()
    # `ss` must lean on the sources, however far it has to extrapolate. The others need not.
    assert (rows.se[rows.estimator != "ss"] < 1.5 * rows.se.iloc[0]).all()


def assert_same(results, expected) -> None:
    for column in ("estimate", "se"):
        np.testing.assert_allclose(results.estimates[column], expected.estimates[column], rtol=1e-5)


def test_no_covariate_gives_the_difference_of_means():
    frame = network()
    means = frame[frame.site == "A"].groupby("arm").stay.mean()
    assert value(run(frame, [])) == pytest.approx(means[1] - means[0])


@pytest.mark.parametrize("outcome", ["stay", "died"])
def test_one_covariate(outcome):
    frame = network()
    assert value(run(frame, ["age"], outcome)) == pytest.approx(aipw(frame, ["age"], outcome))


@pytest.mark.parametrize("lacking", ["A", "ABC", "DEF"])
@pytest.mark.parametrize("level", ["east", "west"])
def test_level_absent_from_a_site_or_a_whole_pool(lacking, level):
    frame = network("ABCDEF")
    frame.loc[frame.site.isin(list(lacking)) & (frame.ward == level), "ward"] = "north"
    results = run(frame, ["age", "ward"], pools=[list("ABC"), list("DEF")])
    assert value(results) == pytest.approx(aipw(frame, ["age", "ward"]))
    assert_all_near(results, 2)
    # Only the exact release shows a target which kinds of patient a pool lacks.
    exact = run(frame, ["age", "ward"], pools=[list("ABC"), list("DEF")], **EXACT)
    assert_all_near(exact, 2)
    assert warned(exact, "lack a kind of patient" if lacking == "DEF" else "standard population")


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        (lambda frame: 0.1, "do not differ in extra"),
        (lambda frame: frame.age, "repeat others"),
        (lambda frame: 12 * frame.age - 3 * (frame.ward == "west"), "repeat others"),
    ],
    ids=["constant", "duplicated", "collinear"],
)
def test_redundant_column_changes_no_hospitals_own_estimate(extra, warning):
    frame = network().assign(extra=extra)
    results = run(frame, ["age", "ward", "extra"])
    assert value(results) == pytest.approx(aipw(frame, ["age", "ward"]))
    wide, narrow = (run(frame, ["age", "ward", *more], **EXACT) for more in (["extra"], []))
    assert value(wide, "ss") == pytest.approx(value(narrow, "ss"), abs=0.01)
    assert_all_near(results, 2)
    assert warned(results, warning)


def test_category_with_one_level_is_no_covariate_at_all():
    frame = network().assign(ward="east")
    assert_same(run(frame, ["age", "ward"]), run(frame, ["age"]))


def test_treatment_perfectly_separated():
    frame = network()
    frame["arm"] = np.where(frame.site == "A", frame.age > 70, frame.arm)
    # With no noise the outcome model is exact, so any propensity gives the true effect.
    frame["stay"] = 5 + 2 * frame.arm + 0.1 * frame.age
    results = run(frame, ["age"])
    assert value(results) == pytest.approx(2)
    assert value(run(frame, ["age"], **EXACT), "global-l1") == pytest.approx(2)
    federated = results.estimates.query("estimator == 'global-l1' and estimand == 'effect'")
    assert federated.ci_low.item() < 2 < federated.ci_high.item()
    assert warned(results, "propensity model was penalised")


def test_outcome_perfectly_separated():
    frame = network().assign(died=lambda x: 1 * (x.age > 72))
    with pytest.warns(secagg.DataWarning, match="'age' gives 'died' away"):
        results = run(frame, ["age"], "died")
    risk = frame[frame.site == "A"].died.mean()
    assert value(results, estimand="treated") == pytest.approx(risk, abs=0.03)
    assert_all_near(results, 0)
    assert warned(results, "outcome model was penalised")


@pytest.mark.parametrize("sites", ["A", "ABCD"])
def test_arm_with_no_events(sites):
    frame = network()
    frame.loc[frame.site.isin(list(sites)) & (frame.arm == 1), "died"] = 0
    results = run(frame, ["age"], "died")
    assert value(results, estimand="treated") == pytest.approx(0, abs=1e-9)
    assert value(results) == pytest.approx(-aipw(frame, ["age"], "died", arm=0))
    assert warned(results, "Every treated patient has the same died")


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("arm", 1, "fewer than 5 patients in one arm"),
        ("age", np.nan, "'age' is missing for every patient"),
        ("stay", np.nan, "'stay' is missing for every patient"),
    ],
)
def test_bad_site_is_excluded_and_changes_nothing_else(column, cell, reason):
    frame = network("ABCDE")
    frame.loc[frame.site == "E", column] = cell
    results = run(frame, ["age"])
    assert results.document["excluded"] == [{"site": "E", "reason": reason}]
    assert_same(results, run(frame[frame.site != "E"], ["age"]))


def test_column_missing_everywhere_is_named():
    with pytest.raises(secagg.InputError, match="'age' is missing for every patient"):
        run(network().assign(age=np.nan), ["age"])


def test_target_outside_every_sources_range():
    frame = network()
    frame.loc[frame.site == "A", "age"] -= 60
    frame["stay"] += 0.02 * frame.arm * frame.age
    with pytest.warns(secagg.DataWarning, match="'age' holds negative values"):
        results = run(frame, ["age"])
    assert value(results) == pytest.approx(aipw(frame, ["age"]))
    assert_all_near(results, 2 + 0.02 * frame[frame.site == "A"].age.mean())
    assert results.document["targets"][0]["warnings"]


@pytest.mark.parametrize("squares", [False, True])
def test_calendar_year_and_costs_in_the_billions_change_only_the_units(squares):
    frame = network().assign(year=lambda x: x.index % 4)
    large = frame.assign(year=frame.year + 2021, age=frame.age * 1e9, stay=frame.stay * 1e9)
    for release in (EXACT, {}):
        expected = run(frame, ["age", "year"], squares=squares, **release).estimates
        found = run(large, ["age", "year"], squares=squares, **release).estimates
        found[["estimate", "se"]] /= 1e9
        same = (expected.estimator == "target-only") | bool(release)
        columns = ["estimate", "se"]
        np.testing.assert_allclose(found[same][columns], expected[same][columns], 1e-5)
        # The noisy release rounds its reference, and so its noise, on a grid that has units.
        fixed = expected.estimator == "ss"
        assert (abs(found.estimate - expected.estimate) < expected.se / 2)[fixed].all()
