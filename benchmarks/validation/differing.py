"""The tables on a hospital that differs, and on the scenarios with deaths and costs."""

from collections.abc import Mapping
from typing import Any

from benchmarks.pages import table
from benchmarks.validation import plan
from benchmarks.validation.tables import Documents
from secagg.simulation.designs import Design
from secagg.simulation.replication import Simulation

_Cells = Mapping[tuple[str, str], Mapping[str, float]]

_OWN = "target-only"
_BORROWERS = ("guarded", "global-l1", "robust")
_ESTIMANDS = ("treated", "control", "effect", "risk-ratio")


def guarded(documents: Documents) -> dict[str, str]:
    """The effect for the main page, and every estimand for the full tables."""
    return {
        "guarded": _relative(documents, plan.GUARDED, ("effect",)),
        "guarded-all": _relative(documents, plan.GUARDED, _ESTIMANDS),
    }


def clinical(documents: Documents) -> dict[str, str]:
    """The target's estimates, the network's, and the flags."""
    network, rates = [], []
    for label, design in plan.CLINICAL.items():
        document, factor = documents[Simulation(design)], 100 if design.outcome.binary else 1
        cells = _cells(document)
        whole = [cells["network", estimand] for estimand in _ESTIMANDS[:3]]
        network.append([label, *(_network(cell, factor) for cell in whole)])
        shown = (f"{r['per_cent']:.1f} ± {r['per_cent_mcse']:.1f}" for r in document["rates"])
        rates.append([label, *shown])
    return {
        "clinical": _relative(documents, plan.CLINICAL, _ESTIMANDS),
        "network": table(["Scenario", "Treated", "Control", "Effect"], network),
        "flags": table(["Scenario", "Flagged higher, %", "Flagged lower, %", "Warned, %"], rates),
    }


def _relative(
    documents: Documents, designs: Mapping[str, Design], estimands: tuple[str, ...]
) -> str:
    rows, several = [], len(estimands) > 1
    for label, design in designs.items():
        cells = _cells(documents[Simulation(design)])
        for estimand in (name for name in estimands if (_OWN, name) in cells):
            own = cells[_OWN, estimand]
            row = [label * (estimand == estimands[0]), *[estimand] * several]
            row.append(f"{own['coverage']:.1f}")
            for cell in (cells[name, estimand] for name in _BORROWERS):
                length, rmse = (cell[figure] / own[figure] for figure in ("length", "rmse"))
                row.append(f"{cell['coverage']:.1f} · {length:.2f} · {rmse:.2f}")
            rows.append(row)
    return table(["Scenario", *["Estimand"] * several, _OWN, *_BORROWERS], rows)


def _network(cell: Mapping[str, float], factor: int) -> str:
    bias, error = factor * cell["bias"], factor * cell["bias_mcse"]
    return f"{bias:z.2f} ± {error:.2f} · {cell['coverage']:.1f}"


def _cells(document: Mapping[str, Any]) -> _Cells:
    cells = (cell for key in ("cells", "other_cells", "network") for cell in document[key])
    return {(cell["estimator"], cell["estimand"]): cell for cell in cells}
