"""What is kept of one replication: each estimate beside its truth."""

import math
from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np

from estimators.inputs import Vector
from estimators.results import Analysis, Estimate, NetworkEstimate
from secagg.simulation.scenario import Draw


class Scored(TypedDict):
    """One estimand. A risk ratio is on the log scale."""

    truth: float
    estimates: dict[str, list[float]]
    """By estimator: the estimate, both ends of its interval, and any plug-in standard error."""


class Record(Scored):
    """The target's effect, and whatever else the draw and the version that made it could score."""

    estimands: NotRequired[dict[str, Scored]]
    network: NotRequired[dict[str, Scored]]
    """By estimand, for all the hospitals' patients together."""
    happened: NotRequired[dict[str, bool]]
    """Whether the target was flagged `higher` or `lower` than its peers, and was `warned`."""


def whole_record(data: Draw, analysis: Analysis) -> Record:
    """One target's results."""
    found = record(data.truth, analysis.estimates)
    if data.means is not None:
        estimands = {row.estimand for row in analysis.estimates}
        truths = _truths(data.means[0], estimands)
        del truths["effect"]
        found["estimands"] = {
            name: record(truth, analysis.estimates, name) for name, truth in truths.items()
        }
        sizes = [len(site) for site in data.hospitals]
        whole = _truths(np.average(data.means, axis=0, weights=sizes), estimands)
        found["network"] = {
            row.estimand: Scored(truth=whole[row.estimand], estimates={"network": _ends(row)})
            for row in analysis.network
            if row.estimand in whole
        }
    flags = {side: row.flag == side for row in analysis.peers for side in ("higher", "lower")}
    found["happened"] = flags | {"warned": bool(analysis.warnings)}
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
    return [*_ends(row), row.plug_in_se / (row.estimate if row.estimand == "risk-ratio" else 1)]


def _ends(row: Estimate | NetworkEstimate) -> list[float]:
    values = [row.estimate, row.ci_low, row.ci_high]
    return list(map(math.log, values)) if row.estimand == "risk-ratio" else values
