"""The one-patient test on real hospitals: Arizona's, and the stroke trial's."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.validation import arizona, stroke
from benchmarks.validation.one_patient import (
    moves,
    other_covariates,
    other_outcomes,
    other_treatment,
)

_CHANGES = {"outcome": other_outcomes, "covariate": other_covariates, "treatment": other_treatment}
_ROWS = 10
_SITES = 12
"""Of each data set, taken evenly: as four networks of three, and within the whole network."""


def measure(stroke_path: Path) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """The data, the network, what was changed, and the moves."""
    columns = replace(stroke.COLUMNS, covariates=(*stroke.COLUMNS.covariates, "STYPE"))
    networks = {"Arizona, `los`": arizona.read()}
    for outcome in ("POOR6M", "ID14"):
        read = stroke.read(stroke_path, replace(columns, outcomes=(outcome,)))
        networks[f"Stroke, `{outcome}`"] = read
    for label, (model, hospitals) in networks.items():
        chosen = [list(hospitals)[k * len(hospitals) // _SITES] for k in range(_SITES)]
        threes = [{name: hospitals[name] for name in chosen[k::4]} for k in range(4)]
        for changed, change in _CHANGES.items():
            found = [moves(model, three, list(three), _ROWS, change) for three in threes]
            yield label, "3", changed, np.concatenate(found)
            yield (
                label,
                str(len(hospitals)),
                changed,
                moves(model, hospitals, chosen, _ROWS, change),
            )
