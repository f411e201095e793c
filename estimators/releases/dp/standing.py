"""The network's curves, in the form that `network` and `peers` take."""

from dataclasses import replace

import numpy as np

from estimators.inputs import Patients
from estimators.profiling.curve import Lines
from estimators.profiling.peers import peers_rows
from estimators.profiling.sources import Sources
from estimators.profiling.whole import network_rows
from estimators.reference import Reference
from estimators.releases.dp.budget import Budget
from estimators.releases.dp.curves import MISFIT
from estimators.releases.dp.units import TO_ARMS, Typical, by_arm
from estimators.results import NetworkEstimate, Standing
from estimators.site.summary import PoolSum


def typical_of(total: PoolSum, budget: Budget) -> Typical:
    """From the sum alone, so that every party gets the same."""
    return Typical.of(budget.readings("summaries", total, {}), len(total.members), budget.model)


def whole_network(
    total: PoolSum, budget: Budget, reference: Reference
) -> tuple[NetworkEstimate, ...]:
    """A typical hospital's results, as far as they were afforded."""
    if not budget.clear:
        return ()
    typical = typical_of(total, budget)
    # The reference misses the network's case mix by about this, in SDs squared.
    missed = 1 / budget.curve_height**2 + (2 * MISFIT) ** 2
    common = by_arm(missed * typical.squared_slopes)
    rows = network_rows(_sources(typical), budget.model, _unbounded(reference), common)
    return tuple(row for row in rows if budget.has_levels or row.estimand == "effect")


def against_peers(
    patients: Patients, others: Typical, budget: Budget, reference: Reference
) -> tuple[Standing, ...]:
    """Expected outcomes need every slope, so only a run that affords all its curves has them."""
    if not budget.clear or budget.curves != budget.layout.curves:
        return ()
    model = budget.model
    squares = (0, len(model.squared))
    slopes = np.pad(TO_ARMS @ others.coefficients[..., 1:], ((0, 0), (0, 0), squares))
    errors = np.einsum("ac,ocij->oaij", TO_ARMS**2, others.covariance[..., 1:, 1:])
    errors = np.pad(errors, ((0, 0), (0, 0), squares, squares))
    lines = Lines(slopes, errors, np.zeros(len(model.basis)))
    return peers_rows(patients, _sources(others), lines, model, _unbounded(reference))


def _sources(typical: Typical) -> Sources:
    unit = typical.at(np.zeros(typical.coefficients.shape[2]))
    assert unit.spreads is not None
    hospitals = np.array([float(typical.hospitals)])
    return Sources(unit.means[0], unit.own, np.ones(1), hospitals, unit.sizes, unit.spreads[:, 0])


def _unbounded(reference: Reference) -> Reference:
    """The bounds clip estimates, and no patient's value."""
    return replace(reference, low=np.empty(0), high=np.empty(0))
