"""From replications to `simulation.json`: bias, RMSE, coverage and length, with their errors.

The Monte Carlo standard errors are those of a mean over independent replications, carried to
the RMSE by the delta method.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from estimators.inputs import Vector
from secagg.simulation.records import Record, Scored
from secagg.simulation.replication import Simulation

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_Entry = TypeVar("_Entry")
_Z = NormalDist().inv_cdf(0.975)


def simulation_document(simulation: Simulation, records: Sequence[Record]) -> dict[str, Any]:
    """The content of `simulation.json`. Its first readers take `cells` to hold the effect alone."""
    happened = _gathered([record.get("happened", {}) for record in records])
    return {
        "format": FORMAT,
        "settings": {**simulation.settings(), "reps": len(records)},
        "estimand": "effect",
        "cells": score(records),
        "other_cells": _by_estimand([record.get("estimands", {}) for record in records]),
        "network": _by_estimand([record.get("network", {}) for record in records]),
        "rates": [
            {"event": name, "reps": len(each), **_mean("per_cent", 100.0 * np.array(each))}
            for name, each in happened.items()
        ],
    }


def cells_frame(document: Mapping[str, Any], *, every_estimand: bool = False) -> "pd.DataFrame":
    """The cells of a `simulation.json`, one a row. `every_estimand` adds the network's too."""
    import pandas as pd  # Workers need only the arrays.

    keys = ("cells", "other_cells", "network") if every_estimand else ("cells",)
    cells = (cell for key in keys for cell in document.get(key, ()))
    return pd.DataFrame([{"estimator": None, "estimand": "effect"} | cell for cell in cells])


def score(records: Sequence[Scored], estimand: str = "effect") -> list[dict[str, Any]]:
    """One cell for each estimator, over the replications that have it. Older ones may not."""
    rows = [{name: [r["truth"], *row] for name, row in r["estimates"].items()} for r in records]
    cells = []
    for estimator, found in _gathered(rows).items():
        truth, estimate, low, high, *plugin_se = np.array(found).T
        error = estimate - truth
        rmse = float(np.sqrt(np.mean(error**2)))
        cells.append(
            {
                "estimator": estimator,
                "estimand": estimand,
                "reps": len(found),
                **_mean("bias", error),
                "rmse": rmse,
                "rmse_mcse": _standard_error(error**2) / (2 * rmse) if rmse else 0.0,
                **_mean("coverage", 100.0 * ((low <= truth) & (truth <= high))),
                **_mean("length", high - low),
            }
        )
        for se in plugin_se:
            cells[-1] |= _mean("plugin_coverage", 100.0 * (abs(error) <= _Z * se))
            cells[-1] |= _mean("plugin_length", 2 * _Z * se)
    return cells


def _by_estimand(tables: Sequence[Mapping[str, Scored]]) -> list[dict[str, Any]]:
    return [cell for name, each in _gathered(tables).items() for cell in score(each, name)]


def _gathered(tables: Sequence[Mapping[str, _Entry]]) -> dict[str, list[_Entry]]:
    """The entries under each name that has the two which a Monte Carlo error needs."""
    names = dict.fromkeys(name for table in tables for name in table)
    found = {name: [table[name] for table in tables if name in table] for name in names}
    return {name: entries for name, entries in found.items() if len(entries) > 1}


def _mean(name: str, values: Vector) -> dict[str, float]:
    return {name: float(values.mean()), f"{name}_mcse": _standard_error(values)}


def _standard_error(values: Vector) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
