"""The `attributes` part of `results.json`: hospitals' results against their attributes."""

from itertools import pairwise, product
from typing import Any

import numpy as np

from estimators.inputs import Vector
from estimators.profiling import attribute_fits as fits
from secagg.results.across import standardisations
from secagg.results.view import ESTIMANDS, FEDERATED, OWN, Row, View

_ROUNDING = 1e-10  # Of an outcome's largest estimate: above rounding, and below any real gap.


def with_fits(document: dict[str, Any], table: dict[str, Any]) -> dict[str, Any]:
    """The results with their `attributes` part, from what `read_attributes` gave."""
    view = View(document)
    rows = [row for row in table["hospitals"] if row["name"] in view.hospitals]
    groups = fits.attribute_groups(table["columns"], rows)
    design = fits.attribute_design(table["columns"], rows)
    terms, regressors = fits.usable_terms(design)
    found = []
    for outcome, standardisation, estimand in product(
        view.outcomes, standardisations(document), ESTIMANDS
    ):
        own, federated = (
            _estimates(view, rows, outcome, estimator, standardisation)[estimand]
            for estimator in (OWN, FEDERATED)
        )
        kept = own[design.complete], federated[design.complete]
        found.append(
            {
                "outcome": outcome,
                "standardisation": standardisation,
                "estimand": estimand,
                "groups": [
                    fits.contrast(own, federated, inside, rest) for _, inside, rest in groups
                ],
                "regression": fits.regression(regressors, *kept) if terms else None,
                "trees": fits.trees(design, *kept, view.study["options"]["seed"]),
            }
        )
    described = [
        group
        | {
            "hospitals": len(inside),
            "patients": sum(view.patients(rows[i]["name"]) for i in inside),
        }
        for group, inside, _ in groups
    ]
    derived = {"groups": described, "complete": len(design.complete), "terms": terms, "fits": found}
    return document | {"attributes": table | derived}


def _estimates(
    view: View, rows: list[Row], outcome: str, estimator: str, standardisation: str
) -> dict[str, Vector]:
    """Each estimand by hospital, with estimates that differ only by rounding made equal.

    Tests and trees divide by a spread, and would magnify rounding into a finding.
    """
    table = np.array(
        [
            [view.row(r["name"], outcome, estimator, e, standardisation)["estimate"] for r in rows]
            for e in ESTIMANDS
        ]
    )
    tolerance = _ROUNDING * np.abs(table).max(initial=0)
    for values in table:
        for lower, higher in pairwise(np.argsort(values)):
            if values[higher] - values[lower] <= tolerance:
                values[higher] = values[lower]
    return dict(zip(ESTIMANDS, table, strict=True))
