"""What is kept of one replication: each estimate beside its truth."""

import math
from collections.abc import Sequence
from typing import NotRequired, TypedDict

from estimators.inputs import Vector
from estimators.results import Analysis, Estimate
from secagg.simulation.scenario import Draw


class Scored(TypedDict):
    """One estimand. A risk ratio is on the log scale."""

    truth: float
    estimates: dict[str, list[float]]
    """By estimator: the estimate, both ends of its interval, and its plug-in standard error."""


class Record(Scored):
    """The target's effect, and whatever else the draw and the version that made it could score."""

    estimands: NotRequired[dict[str, Scored]]


def whole_record(data: Draw, analysis: Analysis) -> Record:
    """One target's results."""
    found = record(data.truth, analysis.estimates)
    if data.means is not None:
        truths = _truths(data.means[0], {row.estimand for row in analysis.estimates})
        del truths["effect"]
        found["estimands"] = {
            name: record(truth, analysis.estimates, name) for name, truth in truths.items()
        }
    return found


def record(truth: float, rows: Sequence[Estimate], estimand: str = "effect") -> Record:
    """One estimand of one target."""
    estimates = {row.estimator: _figures(row) for row in rows if row.estimand == estimand}
    return Record(truth=truth, estimates=estimates)


def _truths(means: Vector, estimands: set[str]) -> dict[str, float]:
    treated, control = means.tolist()
    truths = {"treated": treated, "control": control, "effect": treated - control}
    if "risk-ratio" in estimands and min(treated, control) > 0:
        truths["risk-ratio"] = math.log(treated / control)
    return truths


def _figures(row: Estimate) -> list[float]:
    values = [row.estimate, row.ci_low, row.ci_high]
    if row.estimand == "risk-ratio":
        return [*map(math.log, values), row.plug_in_se / row.estimate]
    return [*values, row.plug_in_se]
