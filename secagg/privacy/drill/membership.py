"""The attack that differential privacy is a promise against: which of two tables was it?

The attacker is the aggregator, the analyst and all the colluders that the study allows. They know
every other hospital's table, and as many sites drop out as may. The hospital's two tables put its
whole vector in different places, which is further apart than real tables can be.

Any test with a true rate T and a false rate F shows that ε ≥ log((T − δ)/F). Both rates get
Clopper and Pearson's limits, so the bound assumes nothing about the noise.
"""

from dataclasses import replace

import numpy as np

from estimators.inputs import Vector
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.mechanism import LENGTH, Mechanism
from secagg.launch.rehearsal.rounds import Sent
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.privacy.audit.knowledge import TOGETHER
from secagg.privacy.drill.scoring import Breach, Score
from secagg.study.config import ROUNDS, release_of
from secagg.wire import secagg_pb2 as wire

TRIALS = 600
"""With each table. They can show an ε of up to about 4."""

MEASURABLE = (0.5, 3.0)
"""The claims that so many trials surely refute, once the noise is cut tenfold."""

_DOUBT = 0.001
"""The chance that the bound is wrong."""

_CUTS = np.linspace(0, 2.5, 6)
"""Where the attacker may draw the line: so many SDs of the noise above the first table's sums."""


def noise_added(rehearsal: Rehearsal, sent: Sent) -> float:
    """The noise in a run's real uploads, as a share of what its release calls for."""
    release = release_of(rehearsal.study, rehearsal.plan)
    assert isinstance(release, PrivateRelease)
    uploads = (one for sites in sent.values() for site in sites.values() for one in site.values())
    noise = np.concatenate([one.values - one.noiseless for one in uploads])
    return float(noise.std()) / release.budget.scale


def tell_tables_apart(rehearsal: Rehearsal, share: float) -> Score:
    """A lower bound on ε against the study's claim, if sites add this share of the due noise."""
    plan, release = rehearsal.plan, release_of(rehearsal.study, rehearsal.plan)
    assert isinstance(release, PrivateRelease)
    (network,) = plan.cohorts(wire.ROUND_MEANS)
    unknown = max(network.floor - max(plan.colluders(network.members), 1), 1)
    scores, variance = np.zeros((2, TRIALS)), 1.0
    for stage in ROUNDS:
        mechanism = release.budget.mechanism(stage)
        if mechanism.length:
            weakened = replace(mechanism, scale=round(share * mechanism.scale))
            gap, seen = _one_round(weakened, unknown)
            scores, variance = scores + seen, variance + gap * unknown * weakened.scale**2
    without, within = scores / np.sqrt(variance)
    bound = lower_bound(without, within, release.delta)
    breach = Breach(TOGETHER, "any site", "table", "the network's sums, more surely than ε allows")
    return Score(
        error=release.epsilon / max(bound, release.epsilon / 100),
        guesses=2 * TRIALS,
        breaches=(breach,) * (bound > release.epsilon),
        threshold=1.0,
        figures={"epsilon": release.epsilon, "epsilon_lower_bound": round(bound, 2)},
    )


def lower_bound(without: Vector, within: Vector, delta: float) -> float:
    """From the attacker's scores under each table, in SDs of the noise."""
    from scipy.special import betaincinv

    true, false = ((scores[:, None] > _CUTS).sum(axis=0) for scores in (within, without))
    doubt = _DOUBT / (2 * len(_CUTS))
    least = np.where(true > 0, betaincinv(np.maximum(true, 1), len(within) - true + 1, doubt), 0)
    others = len(without) - false
    most = np.where(others > 0, betaincinv(false + 1, np.maximum(others, 1), 1 - doubt), 1)
    return float(np.log(max(((least - delta) / most).max(), 1)))


def _one_round(mechanism: Mechanism, unknown: int) -> tuple[float, Vector]:
    """The squared distance between the tables, and the likelihood ratio's part from each sum."""
    # Far too large, so that only the mechanism's own bound holds it.
    tables = np.array([mechanism.release(100.0 * LENGTH * place).noiseless for place in np.eye(2)])
    noise = sum(mechanism.release(np.zeros(4 * TRIALS)).values for _ in range(unknown))
    sums, gap = tables[:, None] + np.reshape(noise, (2, TRIALS, 2)), tables[1] - tables[0]
    return float(gap @ gap), (sums - tables[0]) @ gap
