"""The paper's S_Y, S_X and S_XY for one target's effect, with one column a source.

Over all N patients, Ỹ = ξ_T and X̃_k = ξ_T − ξ_k − δ_k, where an estimate's error is the mean of its
influence values ξ. So Σξ_kξ_l is N² times the covariance of two units' estimates. That is a
diagonal plus a few shared factors, and is stored as such.
"""

import numpy as np

from estimators.inputs import Matrix, Vector
from estimators.network.evidence import CONTRASTS, Evidence
from estimators.results import Errors


def effect_errors(outcome: str, evidence: Evidence, scale: float) -> Errors:
    """The covariance of the units' estimates of the effect. `scale` gives the outcome's units."""
    contrast = scale * CONTRASTS["effect"]
    own, shared = evidence.own @ contrast @ contrast, contrast @ evidence.shared
    if (shared[1:] == shared[1:2]).all():
        shared = shared[:2]
    return Errors(outcome, tuple(own.tolist()), tuple(map(tuple, shared.tolist())))


def paper_matrices(
    errors: Errors, discrepancies: Vector, patients: int
) -> tuple[float, Matrix, Vector]:
    """S_Y, S_X and S_XY, from the sources' `discrepancies` δ and everyone's `patients` N."""
    shared = np.array(errors.shared)[np.minimum(range(len(errors.own)), len(errors.shared) - 1)]
    gram = float(patients) ** 2 * (np.diag(errors.own) + shared @ shared.T)
    s_xy = gram[0, 0] - gram[0, 1:]
    s_x = gram[1:, 1:] - gram[0, 1:] + s_xy[:, None]
    s_x += patients * np.outer(discrepancies, discrepancies)
    return float(gram[0, 0]), (s_x + s_x.T) / 2, s_xy
