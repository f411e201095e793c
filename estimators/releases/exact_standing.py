"""The exact release's sums, in the form that `network` and `peers` take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.inputs import Model, Patients
from estimators.network.transport import Transport, calibrate, to_population, untransported
from estimators.profiling.curve import Lines
from estimators.profiling.peers import peers_rows
from estimators.profiling.sources import Sources
from estimators.profiling.whole import network_rows
from estimators.reference import Reference
from estimators.results import NetworkEstimate, Standing
from estimators.site.layout import Sums, unpack
from estimators.site.summary import PoolSum


def whole_network(
    pools: Sequence[PoolSum], model: Model, reference: Reference
) -> tuple[NetworkEstimate, ...]:
    """The mean of every patient's pseudo-outcome. The spread is for one common case mix."""
    if not (pools := [pool for pool in pools if pool.members]):
        return ()
    sums = _sums(pools, model)
    alike = to_population(calibrate(sums), sums.z.sum(axis=0) / sums.patients.sum())
    sources = replace(_sources(untransported(sums), pools), alike=_sources(alike, pools))
    return network_rows(sources, model, reference)


def against_peers(
    patients: Patients, pools: Sequence[PoolSum], model: Model, reference: Reference
) -> tuple[Standing, ...]:
    """From the pools without this hospital. Their sum gives one line, about their tilted mean."""
    if not (pools := [pool for pool in pools if pool.members]):
        return ()
    whole = calibrate(_sums([PoolSum.of(pools)], model))
    origin, side = whole.mean[0, 0], len(model.basis)
    loadings = whole.precision[0, 0] @ np.column_stack([-origin, np.eye(side)]) / whole.mass[0, 0]
    u_u = whole.sums.u_u[0].reshape(len(model.outcomes), 2, side + 1, 2, side + 1)
    slopes = whole.sums.g[0, 0] @ loadings.T
    lines = Lines(slopes, loadings @ np.einsum("oaiaj->oaij", u_u) @ loadings.T, origin)
    # Each pool moves to the origin along the common slopes, as in one regression on all of them.
    each = calibrate(_sums(pools, model))
    mass, gaps = each.mass[:, 0, 0], origin - each.mean[:, 0]
    means = each.sums.g[:, 0, ..., 0].swapaxes(0, 1) / mass[:, None] + gaps @ slopes.swapaxes(1, 2)
    own = each.sums.u_u[..., :: side + 1, :: side + 1].swapaxes(0, 1) / mass[:, None, None] ** 2
    hospitals = np.array([len(pool.members) for pool in pools], float)
    sources = Sources(means, own, mass, hospitals, each.sums.arm_sizes)
    return peers_rows(patients, sources, lines, model, reference)


def _sums(pools: Sequence[PoolSum], model: Model) -> Sums:
    return unpack(np.array([pool.vector for pool in pools]), model)


def _sources(units: Transport, pools: Sequence[PoolSum]) -> Sources:
    hospitals = np.array([len(pool.members) for pool in pools], float)
    return Sources(units.means[0], units.own, units.patients.sum(axis=1), hospitals, units.sizes)
