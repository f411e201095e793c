"""The tables of docs/profiling.md: `python -m benchmarks.profiling --stroke ist.csv`."""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from benchmarks.pages import fill, table
from benchmarks.validation.stroke import COLUMNS
from estimators.inputs import Feature, Model, Outcome, Patients
from estimators.profiling.peers import top_coding_warnings
from estimators.reference import Reference
from estimators.releases.exact import ExactRelease
from estimators.releases.interface import Release
from estimators.releases.noisy import NoisyRelease, weighting
from estimators.results import NetworkEstimate
from secagg.simulation.designs import Design, draw
from secagg.simulation.rounds import run_rounds
from sites.data import design
from sites.eligibility import ineligibility
from sites.tables import read_network

Hospitals = Mapping[str, Patients]

_STROKE = replace(
    COLUMNS, outcomes=("ID14", "POOR6M"), covariates=("AGE", "SEX", "RSBP", "RCONSC", "STYPE")
)
_ESTIMANDS = ("treated", "control", "effect")
_KEYS, _SHUFFLES, _TARGETS, _REPLICATIONS = 30, 20, 25, 100
_CONSTANTS = ("WEIGHTY", "_LARGEST", "_SLACK", "_FEW", "_SMALL", "_NEAR", "STEADY")


def stroke_tables(path: Path) -> dict[str, str]:
    """`network` beside a pooled analysis, and what learned weights do to a hospital's effect."""
    network = read_network(path, _STROKE)
    model = Model(*design(_STROKE, network.coding))
    hospitals = {n: site.patients for n, site in network.sites.items() if not ineligibility(site)}
    exact = _network(ExactRelease(model), hospitals, 0)
    noisy = [_network(NoisyRelease(model), hospitals, key) for key in range(_KEYS)]
    rows = []
    for index, outcome in enumerate(model.outcomes):
        for estimand, (pooled, se) in zip(_ESTIMANDS, _pooled(hospitals, index), strict=True):
            one, each = exact[outcome.name, estimand], [n[outcome.name, estimand] for n in noisy]
            estimates = 100 * np.array([row.estimate for row in each])
            reach = 50 * np.mean([row.ci_high - row.ci_low for row in each])
            rows.append(
                [
                    f"`{outcome.name}`, {estimand}",
                    f"{100 * pooled:.2f} ± {196 * se:.2f}",
                    f"{100 * one.estimate:.2f} ± {50 * (one.ci_high - one.ci_low):.2f}",
                    f"{estimates.mean():.2f} ± {reach:.2f}",
                    f"{estimates.std(ddof=1):.2f}",
                    f"{100 * (one.spread or 0):.1f} ({100 * (one.spread_low or 0):.1f})",
                ]
            )
    header = ["Per 100", "Pooled", "Exact", "Noisy", "SD of the noise", "Spread, exact (at least)"]
    size = f"{len(hospitals)} hospitals, {sum(map(len, hospitals.values())):,} patients."
    return {"stroke": f"{table(header, rows)}\n\n{size}", "sign": _sign(model, hospitals)}


def _network(
    release: Release, hospitals: Hospitals, key: int
) -> dict[tuple[str, str], NetworkEstimate]:
    rounds = run_rounds(release, hospitals, [key])
    return {(r.outcome, r.estimand): r for r in release.network(rounds.totals, rounds.reference)}


def _pooled(hospitals: Hospitals, outcome: int) -> Iterator[tuple[float, float]]:
    """AIPW on all patients at once, with statsmodels' fits and errors clustered by hospital."""
    sites = hospitals.values()
    x = sm.add_constant(np.vstack([site.covariates for site in sites]))
    treated = np.concatenate([site.treatment for site in sites])
    y = np.concatenate([site.outcomes[:, outcome] for site in sites])
    cluster = np.repeat(np.arange(len(sites)), [len(site) for site in sites])
    chance = sm.GLM(treated, x, sm.families.Binomial()).fit().predict(x)
    phi = []
    for arm, share in ((treated == 1, chance), (treated == 0, 1 - chance)):
        risk = sm.GLM(y[arm], x[arm], sm.families.Binomial()).fit().predict(x)
        phi.append(risk + arm * (y - risk) / share)
    for values in (*phi, phi[0] - phi[1]):
        errors = np.bincount(cluster, values - values.mean())
        yield values.mean(), np.sqrt(errors @ errors) / len(y)


def _sign(model: Model, hospitals: Hospitals) -> str:
    """The median effect on ID14 under the exact release, as it is and with treatment shuffled."""
    model = replace(model, outcomes=model.outcomes[:1])
    hospitals = {n: replace(site, outcomes=site.outcomes[:, :1]) for n, site in hospitals.items()}
    names = ("ss", "global-l1", "robust", "guarded")

    def medians(sites: Hospitals, every: int) -> np.ndarray:
        rounds = run_rounds(ExactRelease(model), sites, [0])
        found = [{r.estimator: r.estimate for r in rounds.effects(n)} for n in list(sites)[::every]]
        return 100 * np.median([[one[name] for name in names] for one in found], axis=0)

    def shuffled(number: int) -> Hospitals:
        rng = np.random.default_rng(number)
        return {n: replace(s, treatment=rng.permutation(s.treatment)) for n, s in hospitals.items()}

    real = medians(hospitals, 1)
    null = np.array([medians(shuffled(k), len(hospitals) // _TARGETS) for k in range(_SHUFFLES)])
    gaps = null - null[:, :1]
    rows = [
        [f"`{name}`", f"{value:+.2f}", f"{value - real[0]:+.2f}", f"{mean:+.2f} · {sd:.2f}"]
        for name, value, mean, sd in zip(
            names, real, gaps.mean(0), gaps.std(0, ddof=1), strict=True
        )
    ]
    return table(["Estimator", "Median effect", "Less `ss`", "The same, shuffled: mean · SD"], rows)


def top_coding_table() -> str:
    """What the bounds on a lognormal cost do to `network` and `peers`."""
    costs = Design.of("costs", 20)
    model = Model(costs.features, (costs.outcome,))
    releases: dict[str, Release] = {
        "Default": NoisyRelease(model),
        "`--bounds cost=0:200`": NoisyRelease(model, bounds={"cost": (0, 200)}),
        "None: the exact release": ExactRelease(model),
    }
    rows = []
    for label, release in releases.items():
        found = 100 * np.mean([_costs(costs, release, k) for k in range(_REPLICATIONS)], axis=0)
        arm, arm_held, effect, effect_held, false, power, warned = found
        cells = f"{arm:+.1f}% · {arm_held:.0f}", f"{effect:+.1f}% · {effect_held:.0f}"
        rows.append([label, *cells, f"{false:.1f}%", f"{power:.0f}%", f"{warned:.0f}%"])
    header = ["Bounds", "`network`, treated", "`network`, effect", "False flags"]
    return table([*header, "Flagged at 1.5 times the cost", "Warned"], rows)


def _costs(costs: Design, release: Release, number: int) -> list[float]:
    data = draw(costs, 0, number)
    rounds = run_rounds(release, {f"{k:02}": h for k, h in enumerate(data.hospitals)}, [0, number])
    treated, control = np.average(data.means, axis=0, weights=list(map(len, data.hospitals)))
    rows, found = release.network(rounds.totals, rounds.reference), []
    for row, truth in ((rows[0], treated), (rows[2], treated - control)):
        found += [row.estimate / truth - 1, row.ci_low < truth < row.ci_high]
    flags = []
    for name, patients in zip(rounds.sites, data.hospitals, strict=True):
        site: Any = rounds.sites[name]
        # A hospital takes itself out of the sums, so its costs can be raised afterwards.
        dearer = replace(site, patients=replace(patients, outcomes=1.5 * patients.outcomes))
        plain, raised = (s.peers(name, rounds.delivered, rounds.handed_on) for s in (site, dearer))
        warned = top_coding_warnings(plain, release.model, rounds.reference)
        flags.append([plain[0].flag is not None, raised[0].flag == "higher", bool(warned)])
    return [*found, *np.mean(flags, axis=0)]


def constants_table() -> str:
    """Each constant of the weights, halved and doubled."""
    rows = [["As they are", _small_hospitals(), ""]]
    for name in _CONSTANTS:
        value, cells = getattr(weighting, name), []
        for factor in (0.5, 2):
            with patch.object(weighting, name, factor * value):
                cells.append(_small_hospitals())
        rows.append([f"`{name}` = {value:g}", *cells])
    return table(["Constant", "Halved", "Doubled"], rows)


def _small_hospitals(count: int = 600, k: int = 8) -> str:
    """The worse arm's bias and SD, for 200 hospitals. The true risks give both exactly."""
    rng, edges = np.random.default_rng(0), np.append(np.full(k, 4.0), 1)
    model = Model(tuple(Feature(f"x{j}") for j in range(k)), (Outcome("death", binary=True),))
    reference = Reference(np.zeros(k + 1), np.ones(k + 1), -edges, edges, (True,) * k)
    sizes, found, risks = [], [], []
    for _ in range(count):
        x = rng.normal(rng.normal(0, 0.2, k), 1, (40, k))
        treated = (rng.random(40) < expit(0.2 * x[:, :4].sum(axis=1))).astype(float)
        risk = expit(-2.9 + 0.3 * x.sum(axis=1))
        site = weighting.weigh(Patients(x, treated, np.zeros((40, 1))), model, reference)
        moments = [(arm.weights, risk[arm.rows]) for arm in site.arms]
        found.append([(w @ p, w**2 @ (p * (1 - p))) for w, p in moments])
        sizes.append(site.size)
        risks.append(risk.mean())
    shares, (means, variances) = np.divide(sizes, sum(sizes)), np.moveaxis(found, 2, 0)
    bias = max(shares @ means - np.mean(risks), key=abs)
    return f"{100 * bias:+.2f} · {100 * np.sqrt(count / 200 * shares**2 @ variances).max():.2f}"


def main() -> None:
    """Measure, and rewrite the page's tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stroke", type=Path, help="the International Stroke Trial, as CSV")
    parser.add_argument("--only", choices=("stroke", "top-coding", "constants"))
    given = parser.parse_args()
    if given.only == "stroke" and not given.stroke:
        parser.error("--only stroke needs --stroke")
    if given.stroke and given.only in (None, "stroke"):
        fill("profiling.md", stroke_tables(given.stroke))
    for name, make in (("top-coding", top_coding_table), ("constants", constants_table)):
        if given.only in (None, name):
            fill("profiling.md", {name: make()})


if __name__ == "__main__":
    main()
