"""Measure accuracy against ε, and rewrite the tables and the plot of the page on it.

python -m benchmarks.epsilon
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.pages import DOCS, fill, table
from secagg.simulation.replication import Simulation
from secagg.simulation.runner import simulate

EPSILONS = (0.5, 1.0, 2.0, 4.0)
DESIGNS = {"sparse": 50, "ami": 51}
OTHERS = {"noisy": "--", "exact": ":"}
USUAL = 2.0
REPS, USUAL_REPS = 300, 1000

Cells = Mapping[str, Mapping[str, Any]]


def private(scenario: str, sites: int, epsilon: float = USUAL, **more: Any) -> Simulation:
    """Under the design's own bounds, unless others are given."""
    return Simulation.of(scenario, sites, release="dp", epsilon=epsilon, **more)


def harder() -> dict[str, Simulation]:
    """Settings in which borrowing could mislead, or the curves be lost."""
    loose = {"x1": (-4, 12), "x2": (-12, 4), "y": (-20, 85)}
    return {
        "`heterogeneous`": private("heterogeneous", 50),
        "`biased`": private("biased", 50),
        "`outlier`, shift 2": private("outlier", 50, shift=2.0),
        "`sparse`, with lopsided bounds 2 to 3 times as wide": private("sparse", 50, bounds=loose),
        "`sparse`, 10 hospitals": private("sparse", 10),
    }


def measure(simulation: Simulation, reps: int, out: Path, jobs: int | None) -> Cells:
    """One setting's cells by estimator. A run that was stopped goes on where it was."""
    design = simulation.design
    name = f"{design.scenario}-{design.sites}-{simulation.release}-{simulation.epsilon}"
    print(name, flush=True)
    (found,) = simulate(
        {simulation: out / (name + "-loose" * bool(simulation.bounds))}, reps, jobs=jobs
    ).values()
    return {cell["estimator"]: cell for cell in found["cells"]}


def ratio(cells: Cells, estimator: str, figure: str) -> float:
    """As a share of target-only's."""
    return float(cells[estimator][figure] / cells["target-only"][figure])


def row(name: str, cells: Cells) -> list[str]:
    """Both estimators' RMSE, coverage and length."""
    figures = (
        f"{ratio(cells, one, 'rmse'):.2f} / {cells[one]['coverage']:.1f} / "
        f"{ratio(cells, one, 'length'):.2f}"
        for one in ("robust", "guarded")
    )
    return [name, f"{cells['robust']['reps']:,}", *figures]


def plot(found: Mapping[str, Mapping[float | str, Cells]], path: Path) -> None:
    """RMSE above and coverage below, one column a design."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    panels = figure.subplots(2, len(found), sharex=True, sharey="row", height_ratios=(3, 2))
    for (top, bottom), (design, cells) in zip(panels.T, found.items(), strict=True):
        for estimator, style in (("robust", "o-"), ("guarded", "s-")):
            along, label = [cells[epsilon] for epsilon in EPSILONS], f"dp, {estimator}"
            top.plot(EPSILONS, [ratio(one, estimator, "rmse") for one in along], style, label=label)
            bottom.plot(EPSILONS, [one[estimator]["coverage"] for one in along], style)
        for release, style in OTHERS.items():
            line = {"color": "0.25", "linestyle": style}
            top.axhline(ratio(cells[release], "robust", "rmse"), label=f"{release}, robust", **line)
            bottom.axhline(cells[release]["robust"]["coverage"], **line)
        top.axhline(1, color="0.8", zorder=0)
        bottom.axhline(95, color="0.8", zorder=0)
        top.set(title=f"{design}, {DESIGNS[design]} hospitals", xscale="log", ylim=(0, None))
        bottom.set(xlabel="ε, at δ = 10⁻⁶")
        bottom.set_xticks(EPSILONS, [f"{epsilon:g}" for epsilon in EPSILONS])
        bottom.minorticks_off()
    panels[0, 0].set_ylabel("RMSE ÷ target-only's")
    panels[1, 0].set_ylabel("Coverage (%)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Run or resume every simulation, then fill the page."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.epsilon", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/epsilon"), help="measurements")
    parser.add_argument("--jobs", type=int, help="processes (default: every core)")
    where = vars(parser.parse_args())
    found: dict[str, dict[float | str, Cells]] = {}
    for design, sites in DESIGNS.items():
        found[design] = {
            x: measure(private(design, sites, x), USUAL_REPS if x == USUAL else REPS, **where)
            for x in EPSILONS
        }
    rows = [row(f"`{design}`", cells[USUAL]) for design, cells in found.items()]
    rows += [row(name, measure(one, REPS, **where)) for name, one in harder().items()]
    for design, sites in DESIGNS.items():
        for release in OTHERS:
            other = Simulation.of(design, sites, release=release)
            found[design][release] = measure(other, REPS, **where)
    fill("dp.md", {"accuracy": table(["Design", "Replications", "`robust`", "`guarded`"], rows)})
    plot(found, DOCS / "images" / "dp.png")


if __name__ == "__main__":
    main()
