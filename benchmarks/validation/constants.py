"""What halving and doubling each constant of the estimators does, on the same replications."""

from collections import defaultdict
from collections.abc import Iterator
from unittest.mock import patch

import joblib
import numpy as np

from benchmarks.pages import table
from estimators.inputs import Array
from estimators.network import analysis, combine, evidence, guarded, shrinkage
from estimators.network.analysis import Network
from estimators.network.weights import solve_directly
from estimators.releases.noisy.hospital import NoisySite
from secagg.simulation.designs import Design, draw
from secagg.simulation.records import record
from secagg.simulation.replication import Simulation
from secagg.simulation.rounds import run_rounds

CONSTANTS = (
    (shrinkage, "_NARROWEST", "The narrowest spread"),
    (shrinkage, "_KNEE", "The knee of the spread's prior"),
    (shrinkage, "_WIDEST", "The widest spread"),
    (shrinkage, "_GRID", "Points in the grid of spreads"),
    (shrinkage, "_APART", "The chance of standing apart"),
    (shrinkage, "_OTHER_SPREAD", "The chance of another spread"),
    (shrinkage, "_MARGIN", "The margin on the level"),
    (combine, "_TOLERANCE", "The tolerance in choosing λ"),
    (combine, "_RESTRAINT", "The floor on λ"),
    (combine, "_MOSTLY_BORROWED", "The share borrowed at which that floor ends"),
    (combine, "_LIMIT", "The limit on `guarded`'s estimate"),
    (evidence, "_LEAST_EVENTS", "The least error, in events"),
    (evidence, "_UNSEEN_EVENTS", "Unseen events"),
    (evidence, "_LEAST_RISK", "The least risk in a ratio"),
    (evidence, "_LEAST_ERROR", "The least error of a constant arm"),
    (guarded, "_LONG_TAIL", "The skewness of a long tail"),
)
DESIGNS = {
    Design("sparse", 20): "effect",
    Design("outlier", 20, shift=2.0): "effect",
    Design("biased", 20): "effect",
    Design("heterogeneous", 20): "effect",
    Design.of("small", 20): "effect",
    Design.of("costs", 12): "treated",
}
_FACTORS = (0.5, 2.0)
_NAMES = ("guarded", "global-l1", "global-l2", "robust")


def measure(reps: int, jobs: int | None) -> str:
    """The largest change in any design and estimator, as a table."""
    changes = defaultdict(list)
    for design, estimand in DESIGNS.items():
        tasks = (joblib.delayed(_replicate)(design, estimand, number) for number in range(reps))
        # [variant, estimand, estimator, figure], with the values in use first.
        figures = np.mean(joblib.Parallel(jobs or -1)(tasks), axis=0)
        figures[..., 0] **= 0.5
        usual, varied = figures[0], figures[1:].reshape(len(CONSTANTS), -1, *figures.shape[1:])
        change = 100 * (varied - usual) / np.where([True, False, True], usual, 1)
        others = "The others, `outlier`" if design.shift else "The others, elsewhere"
        for heading, chosen in (("guarded", change[..., :1, :]), (others, change[..., 1:, :])):
            changes[heading].append(np.abs(chosen).max(axis=(1, 2, 3)))
    worst = [np.max(each, axis=0) for each in changes.values()]
    rows = (
        [label, f"{getattr(module, name):g}"]
        + ["{:.0f} · {:.1f} · {:.0f}".format(*column[place]) for column in worst]
        for place, (module, name, label) in enumerate(CONSTANTS)
    )
    return table(["Constant", "Value", *changes], rows)


def _replicate(design: Design, estimand: str, number: int) -> Array:
    data = draw(design, 0, number)
    hospitals = {f"{k:06}": patients for k, patients in enumerate(data.hospitals)}
    rounds = run_rounds(Simulation(design).noisy(), hospitals, (0, number))
    name, site = next(iter(rounds.sites.items()))
    assert isinstance(site, NoisySite)
    assert data.means is not None
    # No constant here touches the fits, so the units are worked out once for all the variants.
    network = site._home(name, rounds.delivered, rounds.handed_on).network()
    treated, control = data.means[0]
    truths = {estimand: treated if estimand == "treated" else data.truth}
    if design.outcome.binary:
        truths["risk-ratio"] = np.log(treated / control)
    return np.array([_figures(network, truths) for _ in _variants()])


def _variants() -> Iterator[None]:
    yield
    for module, name, _ in CONSTANTS:
        for factor in _FACTORS:
            value = getattr(module, name)
            varied = type(value)(value * factor)
            if name == "_MOSTLY_BORROWED":  # Its double is no share, so its odds are varied.
                varied /= varied + 1 - value
            with patch.object(module, name, varied):
                yield


def _figures(network: Network, truths: dict[str, float]) -> Array:
    """[estimand, estimator, figure] The squared error, whether it was covered, and the length."""
    combined = analysis._combinations(network, network.at_target, solve_directly, tuple(truths))
    rows, found = analysis._rows(network, combined), []
    for estimand, truth in truths.items():
        estimates = record(truth, rows, estimand)["estimates"]
        value, low, high, _ = np.array([estimates[name] for name in _NAMES]).T
        found.append([(value - truth) ** 2, (low <= truth) & (truth <= high), high - low])
    return np.array(found).swapaxes(1, 2)
