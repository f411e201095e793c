"""How far one patient can move any number that a site sends.

A move is in SDs of the noise that a fellow member faces: that of everyone else in the sum, less the
noisiest, who is taken to be the reader. Only noise that no other value shares counts, and the
patient's own site counts with the smaller of its noise before and after.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.inputs import Model, Patients
from estimators.releases.interface import SITE_COUNTS, Numbers
from estimators.releases.noisy import NoisyRelease
from estimators.site.noise import seeded_noise
from secagg.simulation.rounds import Rounds, run_rounds

Change = Callable[[Patients, int, Model], Iterator[Patients]]
SUMS = (("means", "network"), ("summaries", "pool"), ("summaries", "network"))
_WILD = 1e9


def other_outcomes(patients: Patients, row: int, model: Model) -> Iterator[Patients]:
    """Every binary outcome flipped, and every continuous one wildly high, then wildly low."""
    binary = [outcome.binary for outcome in model.outcomes]
    for wild in (_WILD,) if all(binary) else (_WILD, -_WILD):
        outcomes = patients.outcomes.astype(float)
        outcomes[row] = np.where(binary, 1 - outcomes[row], wild)
        yield replace(patients, outcomes=outcomes)


def other_covariates(patients: Patients, row: int, model: Model) -> Iterator[Patients]:
    """One covariate at a time: an indicator flipped, or a number wildly high."""
    for j, feature in enumerate(model.features):
        covariates = patients.covariates.astype(float)
        covariates[row, j] = 1 - covariates[row, j] if feature.indicator else _WILD
        yield replace(patients, covariates=covariates)


def other_treatment(patients: Patients, row: int, model: Model) -> Iterator[Patients]:
    """The patient in the other arm."""
    treatment = patients.treatment.copy()
    treatment[row] = 1 - treatment[row]
    yield replace(patients, treatment=treatment)


def moves(
    model: Model,
    hospitals: Mapping[str, Patients],
    changed: Sequence[str],
    rows: int,
    change: Change = other_outcomes,
) -> np.ndarray:
    """[change, sum] The largest move in each of `SUMS`, for `rows` patients a changed site."""
    release, rng = NoisyRelease(model), np.random.default_rng(0)
    rounds, found = run_rounds(release, hospitals, seed=[0]), []
    noisy = len(rounds.totals.means[0].vector) - len(release.fields[SUMS[0]][SITE_COUNTS])
    for name in changed:
        before, limit, noise = _sent(rounds, name), rounds.limits[name], seeded_noise(0, name)
        (pool,) = (one.members for one in rounds.totals.pools if name in one.members)
        cover = [
            _cover([_sent(rounds, other)[place] for other in members if other != name])
            for place, members in enumerate((hospitals, pool, hospitals))
        ]
        for row in _suspects(hospitals[name], rows, rng):
            for patients in change(hospitals[name], row, model):
                sent = release.fit(patients, rounds.reference, limit, noise, describe=False).sent
                after = (
                    release.means(patients, limit, noise)["network"],
                    sent["pool"],
                    sent["network"],
                )
                parts = zip(before, after, cover, (noisy, None, None), strict=True)
                found.append([_largest_move(*part) for part in parts])
    return np.array(found)


def _sent(rounds: Rounds, name: str) -> tuple[Numbers, Numbers, Numbers]:
    second = rounds.sites[name].sent
    return rounds.means[name], second["pool"], second["network"]


def _cover(others: Sequence[Numbers]) -> np.ndarray:
    variances = np.array([numbers.independent_sd**2 for numbers in others])
    return variances.sum(axis=0) - variances.max(axis=0)


def _largest_move(before: Numbers, after: Numbers, cover: np.ndarray, count: int | None) -> float:
    sd = np.sqrt(cover + np.minimum(before.independent_sd, after.independent_sd) ** 2)
    return float((np.abs(after.noiseless - before.noiseless)[:count] / sd[:count]).max(initial=0))


def _suspects(patients: Patients, count: int, rng: np.random.Generator) -> list[int]:
    """Four in ten have the most unusual covariates for their arm, and the rest are at random."""
    leverage = np.zeros(len(patients))
    for arm in (patients.treatment == 0, patients.treatment == 1):
        x = np.column_stack([np.ones(arm.sum()), patients.covariates[arm]])
        leverage[arm] = (x * np.linalg.pinv(x).T).sum(axis=1)
    unusual = np.argsort(-leverage, kind="stable")[: round(0.4 * count)]
    return [*unusual, *rng.choice(len(patients), count - len(unusual))]
