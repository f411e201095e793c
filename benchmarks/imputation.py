"""Coverage with 30% of a confounder missing, from the table to the interval.

python -m benchmarks.imputation
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import special  # By name, its functions would not reach a worker process.

import secagg
from benchmarks.pages import fill, table

SITES, PATIENTS = 5, 200
DESIGNS = {
    "Never, for comparison": ("never", 1.0, False),
    "At random": ("random", 1.0, False),
    "By arm and the other covariate": ("observed", 1.0, False),
    "By arm and the other covariate; binary outcome": ("observed", 1.0, True),
    "By arm and the other covariate; confounder three times as strong": ("observed", 3.0, False),
    "By the outcome (assumption broken)": ("outcome", 1.0, False),
}
"""What the gaps depend on, the confounder's coefficient, and whether the outcome is binary."""
ESTIMATORS = ("target-only", "robust")


def replicate(gaps: str, strength: float, binary: bool, seed: int) -> list[float]:
    """The share of patients kept, then each estimator's error and coverage over the hospitals."""
    rng, n = np.random.default_rng(seed), SITES * PATIENTS
    z = rng.normal(size=n)
    x = 0.5 * z + np.sqrt(0.75) * rng.normal(size=n)
    arm = rng.random(n) < special.expit(0.7 * x + 0.3 * z)
    y, truth = arm + strength * x + 0.5 * z + rng.normal(size=n), 1.0
    if binary:
        y = 1.0 * (rng.random(n) < special.expit(arm - 1 + strength * x + 0.5 * z))
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        risk = nodes * np.sqrt(strength**2 + 0.25 + 0.5 * strength)
        truth = np.average(special.expit(risk) - special.expit(risk - 1), weights=weights)
    cause = {"observed": arm + 0.7 * z, "outcome": y}.get(gaps, 0) + rng.logistic(size=n)
    x[(cause > np.quantile(cause, 0.7)) & (gaps != "never")] = np.nan
    frame = pd.DataFrame({"site": np.arange(n) // PATIENTS, "arm": arm, "y": y, "x": x, "z": z})
    columns = {"site": "site", "treatment": "arm", "outcome": "y", "covariates": ["x", "z"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", secagg.DataWarning)
        results = secagg.run(frame, **columns, impute=True, plaintext=True, seed=seed)
    dropped = sum(sum(target["dropped"].values()) for target in results.document["targets"])
    found = [1 - dropped / n]
    for name in ESTIMATORS:
        rows = results.estimates.query(f"estimand == 'effect' and estimator == {name!r}")
        covers = (rows.ci_low <= truth) & (truth <= rows.ci_high)
        found += [rows.estimate.mean() - truth, covers.mean()]
    return found


def main() -> None:
    """Simulate every design, and rewrite the table in docs/data.md."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.imputation", description=__doc__)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: every core)")
    arguments, rows = parser.parse_args(), []
    for name, design in DESIGNS.items():
        tasks = (joblib.delayed(replicate)(*design, seed) for seed in range(arguments.reps))
        kept, *means = np.mean(joblib.Parallel(arguments.jobs)(tasks), axis=0)
        cells = [f"{bias:+.3f}, {covers:.1%}" for bias, covers in np.reshape(means, (-1, 2))]
        rows.append([name, f"{kept:.0%}", *cells])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["Values are missing", "Kept", *(f"`{name}`: bias, coverage" for name in ESTIMATORS)]
    fill("data.md", {"imputation": table(header, rows)})


if __name__ == "__main__":
    main()
