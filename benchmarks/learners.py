"""What cross-fitted models do to the estimates, and to the bound on one patient.

`python -m benchmarks.learners` prints the figures in docs/python.md.
"""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import secagg
from benchmarks.validation.one_patient import moves
from estimators.inputs import Learner
from estimators.site.crossfit import NAMED
from tests.estimators.hard_networks import KINDS, hard_network

REPLICATIONS, SITES, PATIENTS, EFFECT = 200, 6, 300, 1.0
TREE = Learner("tree", pickle.dumps(DecisionTreeRegressor()))
NEIGHBOUR = Learner("nearest neighbour", pickle.dumps(KNeighborsRegressor(1)))


def one_patient() -> None:
    """The largest move of a second-round sum, in networks of three where one patient stands out."""
    for learner in (None, *map(Learner, NAMED), TREE, NEIGHBOUR):
        label = learner.name if learner else "linear"
        found = np.concatenate(
            [
                moves(replace(model, propensity_model=learner), sites, list(sites), 10)
                for model, sites in (hard_network(kind, 3) for kind in KINDS)
            ]
        )
        worst = found[:, 1:].max(axis=1)
        print(
            f"{label}: {len(worst)} moves, median {np.median(worst):.1f}, top {worst.max():.1f}",
            flush=True,
        )


def curved(rng: np.random.Generator) -> pd.DataFrame:
    """Treatment and outcome both follow x², which linear models cannot see."""
    x, other = rng.normal(size=(2, SITES * PATIENTS))
    arm = rng.random(len(x)) < expit(np.minimum(x**2, 3) - 0.9)
    y = EFFECT * arm + np.minimum(x**2, 4) + other + rng.normal(size=len(x))
    site = np.arange(len(x)) // PATIENTS
    return pd.DataFrame({"site": site, "arm": arm.astype(int), "y": y, "x": x, "other": other})


def accuracy() -> None:
    """Bias and coverage for the first site's effect."""
    columns = {"site": "site", "treatment": "arm", "outcome": "y", "covariates": ["x", "other"]}
    splines = {"propensity_model": "splines", "outcome_model": "splines"}
    cases = {"linear": {}, "splines": splines, "splines, squares": splines | {"squares": True}}
    cases["splines, exact"] = splines | {"release": "exact", "allow_exposure": True}
    rows = []
    for seed in range(REPLICATIONS):
        patients = curved(np.random.default_rng(seed))
        for label, settings in cases.items():
            found = secagg.run(patients, **columns, **settings, target=0, plaintext=True, seed=seed)
            rows.append(found.estimates.query("estimand == 'effect'").assign(case=label))
    table = pd.concat(rows).query("estimator in ('target-only', 'global-l1', 'guarded')")
    table = table.assign(
        bias=table.estimate - EFFECT,
        mse=(table.estimate - EFFECT) ** 2,
        coverage=100 * ((table.ci_low <= EFFECT) & (table.ci_high >= EFFECT)),
    )
    means = table.groupby(["case", "estimator"])[["bias", "mse", "coverage"]].mean()
    print(means.assign(rmse=np.sqrt(means.pop("mse"))).round(2))


if __name__ == "__main__":
    one_patient()
    accuracy()
