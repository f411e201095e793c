"""The figures that set hospitals side by side: the `across` part of `results.json`."""

from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Vector
from estimators.profiling import ranks
from secagg.results.view import (
    ARMS,
    FEDERATED,
    GUARDED,
    OWN,
    STANDARDISATIONS,
    Row,
    View,
    matching,
    reading_order,
    verdict,
)

_VERDICTS = ("lower", "unclear", "higher")


def across_hospitals(document: dict[str, Any]) -> dict[str, list[Row]] | None:
    """Precision, case mix and standings; nothing unless two hospitals or more have estimates."""
    view = View(document)
    if len(view.hospitals) < 2:
        return None
    # The results of an earlier release have neither the guarded estimator nor `peers`.
    guarded = all(view.has(name, y, GUARDED) for name in view.hospitals for y in view.outcomes)
    peers = [row for row in document.get("peers", ()) if row["target"] in view.targets]
    peers.sort(key=lambda row: reading_order(row["target"]))
    return {
        "precision": [_precision(view, outcome, FEDERATED) for outcome in view.outcomes],
        "guarded": [_precision(view, outcome, GUARDED) for outcome in view.outcomes if guarded],
        "funnels": [_funnel(view, y, matching(peers, outcome=y)) for y in view.outcomes if peers],
        "case_mix": _case_mix(view),
        "standings": [
            _standing(view, *on) for on in product(view.outcomes, standardisations(document), ARMS)
        ],
    }


def standardisations(document: dict[str, Any]) -> list[str]:
    """Those that the document has. A dp release with no case mix standardises nothing."""
    return [name for name, key in STANDARDISATIONS.items() if document[key]]


def _precision(view: View, outcome: str, estimator: str) -> Row:
    own, federated = (
        [view.row(name, outcome, each) for name in view.hospitals] for each in (OWN, estimator)
    )
    before, after = (_column(rows, "se") for rows in (own, federated))
    gains = 1 - np.divide(after, before, out=np.ones_like(after), where=before > 0)
    moves = Counter(zip(map(verdict, own), map(verdict, federated), strict=True))
    return {
        "outcome": outcome,
        "se_reduction": _spread(gains),
        "federated_effect": _spread(_column(federated, "estimate")),
        "own": {word: sum(verdict(row) == word for row in own) for word in _VERDICTS},
        "federated": {word: sum(verdict(row) == word for row in federated) for word in _VERDICTS},
        "changes": [
            {"own": first, "federated": then, "hospitals": moves[first, then]}
            for first, then in product(_VERDICTS, repeat=2)
            if first != then and moves[first, then]
        ],
        "hospitals": [
            {"name": name, "se_reduction": gain}
            for name, gain in zip(view.hospitals, gains.tolist(), strict=True)
        ],
    }


def _funnel(view: View, outcome: str, rows: list[Row]) -> Row:
    """Observed less expected, against a size that puts just the flagged outside the 95% limits.

    An interval is not symmetric, so a hospital's standard error is taken from the side nearer zero.
    """
    patients = np.array([view.patients(row["target"]) for row in rows], float)
    gaps = _column(rows, "observed") - _column(rows, "expected")
    nearer = np.where(gaps > 0, _column(rows, "ci_low"), _column(rows, "ci_high"))
    errors = np.maximum(np.abs(gaps - nearer) / ranks.FUNNEL_LIMITS["95"], 1e-100)
    sd, z = ranks.patient_sd(errors, patients), gaps / errors
    columns = {"difference": gaps, "effective_patients": (sd / errors) ** 2, "z": z}
    return {
        "outcome": outcome,
        "patient_sd": sd,
        "outside": _outside(z),
        "hospitals": _by_hospital([row["target"] for row in rows], columns),
    }


def _case_mix(view: View) -> list[Row]:
    return [
        {key: rows[0][key] for key in ("covariate", "share")} | _spread(_column(list(rows), "mean"))
        for rows in zip(*map(view.case_mix, view.hospitals), strict=True)
    ]


def _standing(view: View, outcome: str, standardisation: str, arm: str) -> Row:
    """Only target-only estimates are independent, so all uncertainty is taken from them."""
    own, federated = (
        [view.row(name, outcome, estimator, arm, standardisation) for name in view.hospitals]
        for estimator in (OWN, FEDERATED)
    )
    patients = _column([view.targets[name]["diagnostics"] for name in view.hospitals], arm)
    estimates, stated = _column(own, "estimate"), _column(own, "se")
    errors, sd = ranks.cautious_errors(stated, patients), ranks.patient_sd(stated, patients)
    low, high = ranks.rank_ranges(estimates, errors, view.study["options"]["seed"])
    rank = ranks.ranks_of(_column(federated, "estimate"))
    centre = float(np.average(estimates, weights=patients))
    z = np.divide(estimates - centre, errors, out=np.zeros_like(errors), where=errors > 0)
    columns = {
        "rank": rank,
        "own_rank": ranks.ranks_of(estimates),
        "rank_low": np.minimum(low, rank),
        "rank_high": np.maximum(high, rank),
        "effective_patients": np.divide(sd**2, errors**2, out=patients.copy(), where=errors > 0),
        "z": z,
    }
    return {
        "outcome": outcome,
        "standardisation": standardisation,
        "estimand": arm,
        "centre": centre,
        "patient_sd": sd,
        "outside": _outside(z),
        "median_range": float(np.median(columns["rank_high"] - columns["rank_low"] + 1)),
        "hospitals": _by_hospital(view.hospitals, columns),
    }


def _outside(z: Vector) -> dict[str, int]:
    return {name: int((abs(z) > at).sum()) for name, at in ranks.FUNNEL_LIMITS.items()}


def _by_hospital(names: list[str], columns: Mapping[str, NDArray[Any]]) -> list[Row]:
    return [
        {"name": name} | {key: values[place].item() for key, values in columns.items()}
        for place, name in enumerate(names)
    ]


def _column(rows: list[Row], key: str) -> Vector:
    return np.array([row[key] for row in rows], dtype=float)


def _spread(values: Vector) -> Row:
    lowest, median, highest = np.quantile(values, [0, 0.5, 1]).tolist()
    return {"lowest": lowest, "median": median, "highest": highest}
