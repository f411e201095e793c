"""The International Stroke Trial with treatment shuffled inside each hospital.

Patients, outcomes and the differences between hospitals are real, and every true effect is zero.
Data: Sandercock, Niewada and Czlonkowska (2011), version 2, doi:10.7488/ds/104.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from estimators.inputs import Model, Patients
from estimators.releases.noisy import NoisyRelease
from secagg.simulation.cells import score
from secagg.simulation.records import Record, record
from secagg.simulation.rounds import run_rounds
from sites.columns import Columns
from sites.data import design
from sites.tables import read_network

COLUMNS = Columns(
    site="HOSPNUM",
    treatment="RXASP",
    treated="Y",
    outcomes=("POOR6M",),
    covariates=("AGE", "SEX", "RSBP", "RDELAY", "RCONSC"),
)
FEWEST_PATIENTS = 100


def read(path: Path, columns: Columns) -> tuple[Model, Mapping[str, Patients]]:
    """The model, and the hospitals that are large enough."""
    network = read_network(path, columns)
    model = Model(*design(columns, network.coding))
    hospitals = {
        name: site.patients
        for name, site in network.sites.items()
        if len(site.patients) >= FEWEST_PATIENTS
    }
    return model, hospitals


def measure(path: Path, shuffles: int, jobs: int | None) -> dict[str, Any]:
    """Cells over all shuffles, with each hospital as the target in turn."""
    model, hospitals = read(path, COLUMNS)
    tasks = (joblib.delayed(_shuffle)(hospitals, model, number) for number in range(shuffles))
    records = joblib.Parallel(jobs or -1)(tasks)
    by_hospital = [score(column) for column in zip(*records, strict=True)]
    by_shuffle = [score(row) for row in records]
    cells = []
    for place, cell in enumerate(score([one for row in records for one in row])):
        # Hospitals of one shuffle borrow from each other, so only whole shuffles are independent.
        coverages = [shuffle[place]["coverage"] for shuffle in by_shuffle]
        cells.append(
            {name: value for name, value in cell.items() if not name.endswith("_mcse")}
            | {
                "coverage_mcse": float(np.std(coverages, ddof=1) / np.sqrt(shuffles)),
                "lowest_coverage": min(hospital[place]["coverage"] for hospital in by_hospital),
            }
        )
    return {
        "format": 1,
        "hospitals": len(hospitals),
        "patients": sum(map(len, hospitals.values())),
        "shuffles": shuffles,
        "cells": cells,
    }


def _shuffle(hospitals: Mapping[str, Patients], model: Model, number: int) -> list[Record]:
    rng = np.random.default_rng(number)
    shuffled = {
        name: replace(site, treatment=rng.permutation(site.treatment))
        for name, site in hospitals.items()
    }
    rounds = run_rounds(NoisyRelease(model), shuffled, seed=[number])
    return [record(0.0, rounds.effects(name)) for name in shuffled]
