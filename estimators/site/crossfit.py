"""Any scikit-learn model, cross-fitted: no patient's prediction comes from a fit that saw them.

The AIPW score is insensitive to first order in both models, so such a fit adds no term to the
influence values (Chernozhukov and others, The Econometrics Journal 2018).

Folds and the propensity depend on covariates and treatment alone, never on an outcome or on the
order of the rows. The noisy release's bound on one patient's outcome rests on that.
"""

import hashlib
import pickle
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.errors import InputError
from estimators.inputs import Learner, Matrix, Model, Patients, Vector
from estimators.site.fits import Fit

NAMED = ("splines", "forest", "boosting")
"""The models that a study file may name."""

FOLDS = 5

_LEAF = 10
"""Patients. Smaller leaves give propensities near 0 or 1, and so weights that set the noise."""

_REMEMBERED = 256
_predictions: dict[bytes, Vector] = {}
"""A site asks for the same fits several times, and the drill for each draw of the noise."""


def propensities(patients: Patients, model: Model) -> Vector:
    """Each patient's chance of treatment."""
    assert model.propensity_model is not None
    everyone, treatment = np.ones(len(patients)), patients.treatment
    chance = _cross_fit(model.propensity_model, patients, treatment, everyone, True, model.seed)
    # Which of two like patients is in which fold could follow their outcomes, so they share.
    _, kinds = np.unique(_baseline(patients), axis=0, return_inverse=True)
    return np.asarray((np.bincount(kinds, chance) / np.bincount(kinds))[kinds], np.float64)


def outcome_means(patients: Patients, model: Model, outcome: int, members: Vector) -> Vector:
    """Each patient's expected outcome in the arm of these `members`, in the data's own units."""
    assert model.outcome_model is not None
    y, binary = patients.outcomes[:, outcome], model.outcomes[outcome].binary
    return _cross_fit(model.outcome_model, patients, y, members, binary, model.seed)


def as_fit(design: Matrix, mean: Vector) -> Fit:
    """Predictions as a fit through which no patient has influence."""
    zeros = np.zeros(len(mean))
    return Fit(design, mean, zeros, np.zeros((design.shape[1],) * 2), zeros)


def folds_of(patients: Patients, seed: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows in a shuffled order, and each row's fold. Each arm is divided evenly.

    The order is that of a hash, so one changed patient moves few others to another fold.
    """
    seen: Counter[bytes] = Counter()
    keys = []
    for row in map(np.ndarray.tobytes, _baseline(patients).astype("<f8")):
        seen[row] += 1
        keys.append(hashlib.blake2b(b"%d %d %b" % (seed, seen[row], row), digest_size=8).digest())
    order = np.argsort(np.frombuffer(b"".join(keys), "<u8"))
    folds = np.zeros(len(order), np.intp)
    for arm in (0, 1):
        rows = order[patients.treatment[order] == arm]
        folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
    return order, folds


def _baseline(patients: Patients) -> Matrix:
    rows: Matrix = np.column_stack([patients.treatment, patients.covariates])
    return rows + 0.0  # Adding zero turns -0.0 into 0.0.


def _cross_fit(
    learner: Learner, patients: Patients, y: Vector, members: Vector, binary: bool, seed: int
) -> Vector:
    asked = hashlib.sha256(repr((learner.name, learner.pickled, binary, seed)).encode())
    asked.update(np.column_stack([_baseline(patients), y * members, members]).tobytes())
    asked.update(b"%d" % len(y))
    if (found := _predictions.get(asked.digest())) is None:
        (order, folds), x, found = folds_of(patients, seed), patients.covariates, np.zeros(len(y))
        own = order[members[order] > 0]
        for fold in np.unique(folds):
            others, held = own[folds[own] != fold], folds == fold
            rows = others if len(others) else own  # Half of a tiny arm can be one patient.
            found[held] = _predict(learner, x[rows], y[rows], x[held], binary, seed)
        if len(_predictions) >= _REMEMBERED:
            _predictions.clear()
        _predictions[asked.digest()] = found
    return np.array(found, np.float64)


def _predict(
    learner: Learner, x: Matrix, y: Vector, new: Matrix, binary: bool, seed: int
) -> Vector:
    if y.min() == y.max() or not x.shape[1]:
        return np.full(len(new), y.mean())
    estimator = pickle.loads(learner.pickled) if learner.pickled else _named(learner.name, binary)
    # One question must get one answer, or two answers under the same noise would subtract.
    unseeded = (name for name, value in estimator.get_params().items() if value is None)
    estimator.set_params(**{n: seed % 2**32 for n in unseeded if n.endswith("random_state")})
    classifies = hasattr(estimator, "predict_proba")
    if classifies and not binary:
        raise InputError(
            f"The model {learner.name!r} is a classifier. Give a regressor for numbers."
        )
    try:
        estimator.fit(x, y)
        found = estimator.predict_proba(new)[:, 1] if classifies else estimator.predict(new)
        means = np.asarray(found, np.float64).reshape(len(new))
    except Exception as error:
        # Its message may quote a patient's value.
        raise InputError(
            f"The model {learner.name!r} raised {type(error).__name__} on one of a site's folds. "
            "Try it on the smallest arm, or raise --min-arm."
        ) from error
    if not np.isfinite(means).all():
        raise InputError(f"The model {learner.name!r} predicted a value that is not finite.")
    return means.clip(0, 1) if binary else means


def _named(name: str, binary: bool) -> Any:
    from sklearn import ensemble, linear_model, pipeline, preprocessing

    if name == "forest":
        forest = ensemble.RandomForestClassifier if binary else ensemble.RandomForestRegressor
        return forest(n_estimators=100, min_samples_leaf=_LEAF if binary else _LEAF // 2)
    if name == "boosting":
        trees = (
            ensemble.GradientBoostingClassifier if binary else ensemble.GradientBoostingRegressor
        )
        return trees(max_depth=2, learning_rate=0.03 if binary else 0.1, min_samples_leaf=_LEAF)
    if name == "splines":
        ridge = linear_model.RidgeCV(np.logspace(-2, 2, 9))
        return pipeline.make_pipeline(
            preprocessing.SplineTransformer(n_knots=4),
            linear_model.LogisticRegression(max_iter=1000) if binary else ridge,
        )
    raise InputError(f"The model {name!r} is not here to run. Name one of {', '.join(NAMED)}.")
