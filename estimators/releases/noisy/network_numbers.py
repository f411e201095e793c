"""Round 2 at a site, for the whole network: S_X = w Cov(z), and S_XY = w Cov(z, φ) for each arm.

Both are centred at the site, so neither repeats a mean from round 1 or from a pool, and a column
that is constant within each site cannot tell sites apart. Neither is tilted: a slope needs no
tilt, and the tilt's few large weights would set the noise.
"""

import numpy as np

from estimators.inputs import Matrix, Model, Vector
from estimators.reference import Reference
from estimators.releases.interface import Numbers
from estimators.releases.noisy.blur import LARGEST_MOVE, added, weighted
from estimators.releases.noisy.fields import upper
from estimators.releases.noisy.local import basis_limits, kept_columns, outcome_limits
from estimators.releases.noisy.weighting import Arm, Weighting

_MOST_SAY = 1.5
"""The cap on an outcome's weight in S_XY, in those of an average patient at the bound of z.
A patient who is alone of their kind in an arm would otherwise speak for all of that kind."""


def public_noise(model: Model, reference: Reference) -> tuple[Matrix, Matrix]:
    """The least noise that a reader faces on S_X, and on S_XY as [outcome, z].

    Noise sized by the data alone would let a lone outlier show, as a leap in the noise. For S_X
    this is half of the bound on one term. For S_XY it is a quarter of the most that one patient can
    do, whatever their covariates, in an arm of half the patients.
    """
    reach, outcomes = basis_limits(model, reference).reach, outcome_limits(model, reference)
    return np.outer(reach, reach) / 2, np.outer(outcomes.high - outcomes.low, reach) * _MOST_SAY / 2


def network_numbers(
    site: Weighting,
    y: Matrix,
    model: Model,
    reference: Reference,
    weight: float,
    share: float,
    weight_draw: float,
    draws: Vector,
) -> Numbers:
    """The site's part in the network's sum. `y` holds its standardised, top-coded outcomes."""
    centred = np.zeros((len(y), len(model.basis)))
    centred[:, kept_columns(reference)] = site.z - site.z.mean(axis=0)
    loads = centred / len(y)
    s_x, s_x_sd = _covariance(centred, share)

    # A member who reads the sum faces the other sites' shares of the public noise, less one.
    sharers = np.sqrt(max(reference.sites - 2, 1))
    public_x, public_xy = (sd / weight for sd in public_noise(model, reference))
    limits, reach = outcome_limits(model, reference), basis_limits(model, reference).reach
    s_xy, s_xy_sd = np.zeros((2, y.shape[1], 2, len(model.basis)))
    for a, arm in enumerate(site.arms):
        say, outcomes = _say(site, arm, loads, reach), y[arm.rows]
        s_xy[:, a] = outcomes.T @ say
        residuals = np.abs(arm.residuals(outcomes).T)
        top = np.array([(np.abs(say) * each[:, None]).max(axis=0) for each in residuals])
        own = np.maximum(share * np.sqrt(residuals**2 @ say**2), top)
        # A patient of unusual weight can do more than the public noise allows for. The line is
        # stricter than a pool's, since each patient moves many of these numbers at once.
        needed = np.outer(limits.high - limits.low, np.abs(say).max(axis=0)) / (LARGEST_MOVE - 1)
        shared = public_xy * max(weight / (2 * len(say)), 1) / sharers
        shortfall = np.sqrt(np.maximum(needed**2 - public_xy**2, 0) + shared**2)
        s_xy_sd[:, a] = np.maximum(own, shortfall)
    sd = np.append(upper(np.maximum(s_x_sd, public_x / sharers)), s_xy_sd)
    return weighted(added(np.append(upper(s_x), s_xy), sd, draws), weight, weight_draw)


def _say(site: Weighting, arm: Arm, loads: Matrix, reach: Vector) -> Matrix:
    """[patient, z] Each outcome's weight in Cov(z, φ), for the arm's linear model."""
    direct = len(loads) * loads[arm.rows] * np.minimum(arm.inverse, arm.cap)[:, None]
    direct -= direct.mean(axis=0)
    say = direct + arm.hat.T @ (site.basis.T @ loads - arm.design.T @ direct)
    most = _MOST_SAY * reach / len(say)
    say = say.clip(-most, most)
    centred: Matrix = say - say.mean(axis=0)
    return centred


def _covariance(centred: Matrix, share: float) -> tuple[Matrix, Matrix]:
    """Cov(z), and the larger of a share of each entry's sampling SD and its top term."""
    n, sds = len(centred), np.zeros((centred.shape[1],) * 2)
    for place, column in enumerate(centred.T):
        terms = centred * column[:, None] / n
        sds[place] = np.maximum(share * np.sqrt(n) * terms.std(axis=0), np.abs(terms).max(axis=0))
    return centred.T @ centred / n, sds
