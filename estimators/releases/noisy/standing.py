"""The noisy release's sums, in the form that `network` and `peers` take."""

import numpy as np

from estimators.inputs import Model, Patients, Vector
from estimators.profiling.curve import Lines
from estimators.profiling.peers import peers_rows
from estimators.profiling.sources import Sources
from estimators.profiling.whole import network_rows
from estimators.reference import Reference
from estimators.releases.noisy.pools import Pools
from estimators.releases.noisy.publish import CENTRE_STEPS
from estimators.releases.noisy.slopes import Slopes
from estimators.results import NetworkEstimate, Standing


def whole_network(
    pools: Pools, slopes: Slopes, model: Model, reference: Reference, point: Vector | None = None
) -> tuple[NetworkEstimate, ...]:
    """From all the pools. `point` is the network's mean of z, if the reference is another's."""
    if not pools.members:
        return ()
    point = np.zeros(len(model.basis)) if point is None else point
    # The reference misses the network's case mix by its rounding, by sampling, and by the first
    # round's noise, which is as much again.
    missed = 1 / (12 * CENTRE_STEPS**2) + 2 / pools.weights.sum()
    common = missed * slopes.values @ slopes.values.swapaxes(1, 2)
    common += slopes.error(point)[..., None] * np.eye(2)
    return network_rows(_sources(pools, slopes, point), model, reference, common)


def against_peers(
    patients: Patients, pools: Pools, slopes: Slopes, model: Model, reference: Reference
) -> tuple[Standing, ...]:
    """From the pools without this hospital."""
    origin = np.zeros(len(model.basis))
    lines = Lines(slopes.values, slopes.covariance, origin)
    return peers_rows(patients, _sources(pools, slopes, origin), lines, model, reference)


def _sources(pools: Pools, slopes: Slopes, point: Vector) -> Sources:
    means = pools.means + (slopes.values @ point)[:, None]
    return Sources(means, pools.covariance, pools.weights, pools.hospitals, pools.sizes)
