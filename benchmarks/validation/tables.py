"""The validation pages' tables, as Markdown. Each verdict is worked out from the measurements."""

import csv
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import table, verdict
from benchmarks.validation import plan
from estimators.inputs import Matrix
from estimators.results import ESTIMATORS
from secagg.simulation.designs import Design
from secagg.simulation.replication import Simulation

Cell = Mapping[str, float]
Documents = Mapping[Simulation, Mapping[str, Any]]
Results = Mapping[Simulation, Mapping[str, Cell]]

ADAPTIVE = ("global-l1", "global-l2", "robust")
_SHOWN = ("target-only", "global-l1", "robust")
_FIGURES = ("bias", "rmse", "coverage", "length")
_SPARSE = [Design("sparse", sites) for sites in plan.SIZES]


def read_paper() -> dict[tuple[Design, str], Cell]:
    """The paper's printed figures, by design and estimator."""
    lines = Path(__file__).with_name("paper.csv").read_text(encoding="utf-8").splitlines()
    printed: dict[tuple[Design, str], Cell] = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        design = Design(row["scenario"], int(row["sites"]), row["spec"], int(row["covariates"]))
        printed[design, row["estimator"]] = {name: float(row[name]) for name in _FIGURES}
    return printed


PAPER = read_paper()


def effects(documents: Documents) -> Results:
    """The effect's cells, by estimator."""
    return {s: {c["estimator"]: c for c in found["cells"]} for s, found in documents.items()}


def compared(documents: Documents) -> dict[str, str]:
    """The tables of the plan's `releases`, by their names in the pages."""
    results = effects(documents)
    return {"releases": _releases(results), "unequal": _unequal(results)}


def exact(documents: Documents) -> dict[str, str]:
    """The tables that describe the exact release alone."""
    results = effects(documents)
    return {
        "reproduction": _reproduction(results),
        "recipes": _recipes(results),
        "agreement": _agreement(results),
        **{f"price-{d.scenario}-{d.sites}": _price(results, d) for d in plan.PRICED},
        **{f"specs-{name}": _specs(results, name) for name in ("sparse", "dense")},
        **{f"paper-{name}-{p}": _beside_paper(results, name, p) for name, p in plan.PAPER_TABLES},
    }


def stroke(trial: Mapping[str, Any]) -> str:
    """The shuffled trial's table."""
    cells = {cell["estimator"]: cell for cell in trial["cells"]}
    ratio = {name: cell["rmse"] / cells["target-only"]["rmse"] for name, cell in cells.items()}
    rows = []
    for name, cell in cells.items():
        errors = f"{cell['rmse']:.3f}", f"{ratio[name]:.2f}"
        coverages = _coverage(cell), _figure(cell, "lowest_coverage")
        plugin = _figure(cell, "plugin_coverage")
        rows.append([name, *errors, *coverages, f"{cell['length']:.3f}", plugin])
    header = ["Estimator", "RMSE", "÷ target-only", "Coverage", "In the worst hospital", "Length"]
    return (
        f"{table([*header, 'Plug-in coverage'], rows)}\n\n"
        f"{trial['hospitals']} hospitals, {trial['patients']:,} patients, {trial['shuffles']:,} "
        "shuffles."
    )


def one_patient(measured: Iterable[tuple[str, str, str, Matrix]]) -> str:
    """The median and the largest move in each sum."""
    rows = []
    for data, sites, changed, moves in measured:
        cells = (f"{np.median(each):.2f} · {each.max():.1f}" for each in moves.T)
        rows.append([changed.title(), data, sites, f"{len(moves):,}", *cells])
    sums = ["Round 1", "Round 2, pool", "Round 2, network"]
    rows.sort(key=lambda row: row[0], reverse=True)
    return table(["Changed", "Data", "Hospitals", "Changes", *sums], rows)


def _releases(results: Results) -> str:
    rows, names = [], _SHOWN[1:]
    for design in plan.COMPARED:
        row, digits = [f"`{design.scenario}`", str(design.sites)], 3 if design == plan.AMI else 2
        for name, simulation in product(names, (plan.exact(design), Simulation(design))):
            rmse, coverage, length = (results[simulation][name][key] for key in _FIGURES[1:])
            row.append(f"{rmse:.{digits}f} · {coverage:.1f} · {length:.{digits}f}")
        rows.append(row)
    header = [f"{name}, {release}" for name, release in product(names, ("exact", "noisy"))]
    return table(["Scenario", "K", *header], rows)


def _reproduction(results: Results) -> str:
    rows = []
    for estimator, figure in (("target-only", "rmse"), ("ss-naive", "bias"), ("ss", "rmse")):
        ours = [results[plan.as_in_paper(design)][estimator][figure] for design in _SPARSE]
        paper = [PAPER[design, estimator][figure] for design in _SPARSE]
        close = all(abs(a - b) <= 0.05 for a, b in zip(ours, paper, strict=True))
        label = f"{estimator}: {figure.replace('rmse', 'RMSE')}"
        rows.append([label, _joined(ours, 2), _joined(paper, 2), verdict(close)])
    return table(["Sparse I, K = 10 / 20 / 50", "Ours", "Paper", "Within 0.05"], rows)


def _unequal(results: Results) -> str:
    rows = []
    for design, estimator in product((*plan.UNEQUAL, plan.AMI), ESTIMATORS):
        cell, digits = results[Simulation(design)][estimator], 3 if design == plan.AMI else 2
        bias, rmse, length = (f"{cell[name]:z.{digits}f}" for name in ("bias", "rmse", "length"))
        label = f"`{design.scenario}`" if estimator == ESTIMATORS[0] else ""
        plugin = _figure(cell, "plugin_coverage")
        rows.append([label, estimator, bias, rmse, _coverage(cell), length, plugin])
    header = ["Scenario", "Estimator", "Bias", "RMSE", "Coverage", "Length", "Plug-in coverage"]
    return table(header, rows)


def _price(results: Results, design: Design) -> str:
    choices = list(product(_SHOWN[1:], plan.REFERENCES))
    rows = (
        [str(size), *(_brief(results[plan.exact(design, size, r)][e]) for e, r in choices)]
        for size in plan.POOL_SIZES
    )
    return table(["`min_pool`", *(f"{e}, {reference}" for e, reference in choices)], rows)


def _recipes(results: Results) -> str:
    names, recipes = ("global-l1", "global-l2"), plan.recipes()
    rows = [[label, *(_full(results[s][e]) for e in names)] for label, s in recipes.items()]
    rows.append(["Paper", *(_full(PAPER[recipes["Ours"].design, e]) for e in names)])
    return table(["Sparse I, K = 10", *names], rows)


def _agreement(results: Results) -> str:
    """The range, over each table's fifteen cells, of our figure over the paper's."""
    rows, names = [], ESTIMATORS[:-2]
    for scenario, covariates in plan.PAPER_TABLES:
        row, designs = [f"{scenario}, P = {covariates}"], plan.grid(scenario, covariates)
        for e in names:
            ratios = [
                results[plan.as_in_paper(d)][e]["rmse"] / PAPER[d, e]["rmse"] for d in designs
            ]
            row.append(f"{min(ratios):.2f}–{max(ratios):.2f}")
        rows.append(row)
    return table(["Our RMSE ÷ the paper's", *names], rows)


def _specs(results: Results, scenario: str) -> str:
    names, rows = ("target-only", *ADAPTIVE), []
    for design in plan.grid(scenario):
        cells = results[plan.exact(design)]
        plugin = _figure(cells["global-l1"], "plugin_coverage")
        rows.append([design.spec, str(design.sites), *(_brief(cells[e]) for e in names), plugin])
    return table(["Spec", "K", *names, "global-l1's plug-in coverage"], rows)


def _beside_paper(results: Results, scenario: str, covariates: int) -> str:
    rows = []
    for design, estimator in product(plan.grid(scenario, covariates), ESTIMATORS[:-1]):
        ours, paper = results[plan.as_in_paper(design)][estimator], PAPER.get((design, estimator))
        row = [f"{design.spec}, {design.sites}" if estimator == ESTIMATORS[0] else "", estimator]
        for name in _FIGURES:
            printed = f" ({_figure(paper, name)})" if paper else ""
            row.append(_figure(ours, name) + printed)
        rows.append([*row, _figure(ours, "plugin_coverage"), _figure(ours, "plugin_length")])
    header = ["Spec, K", "Estimator", "Bias", "RMSE", "Coverage", "Length"]
    return table([*header, "Plug-in coverage", "Plug-in length"], rows)


def _figure(cell: Cell, name: str) -> str:
    return f"{abs(cell[name]):.{1 if name.endswith('coverage') else 2}f}"


def _full(cell: Cell) -> str:
    return " · ".join(_figure(cell, name) for name in _FIGURES)


def _brief(cell: Cell) -> str:
    return " · ".join(_figure(cell, name) for name in _FIGURES[1:])


def _coverage(cell: Cell) -> str:
    return f"{cell['coverage']:.1f} ± {cell['coverage_mcse']:.1f}"


def _joined(values: Iterable[float], digits: int) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)
