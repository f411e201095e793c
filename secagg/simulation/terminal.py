"""A simulation's main figures, as tables on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from secagg.results.view import GUARDED, OWN

Cell = Mapping[str, Any]

_FIGURES = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage\n%", "length": "Length"}
_PLUG_IN = {"plugin_coverage": "Plug-in\ncoverage", "plugin_length": "Plug-in\nlength"}
_EVENTS = {"higher": "flagged higher", "lower": "flagged lower", "warned": "warned"}


def print_tables(document: Mapping[str, Any]) -> None:
    """Every estimator for the effect, the main ones for the rest, and how often flags rose."""
    console, cells = Console(), document["cells"]
    digits = 4 if min(cell["rmse"] for cell in cells) < 0.1 else 3
    effect = _table(cells, ["estimator"], _FIGURES | _PLUG_IN, digits)
    effect.title = Text(
        "{scenario} {spec}: {sites} sites, {covariates} covariates, {reps} replications\n"
        "{release} release, min_pool {min_pool}, {reference} reference".format(
            **document["settings"]
        ),
        "table.title",
    )
    effect.caption = (
        "For the target's effect, with Monte Carlo errors in brackets. The plug-in "
        "interval treats the weights as fixed; it is shown for comparison."
    )
    console.print(effect)
    others = [cell for cell in document["other_cells"] if cell["estimator"] in (OWN, GUARDED)]
    if others := others + document["network"]:
        table = _table(others, ["estimator", "estimand"], _FIGURES, digits)
        table.caption = (
            "`network` is for all the hospitals' patients. Risk ratios are on the log scale. "
            "simulation.json has the other estimators."
        )
        console.print("", table)
    if rates := [f"{_EVENTS[r['event']]} in {r['per_cent']:.1f}%" for r in document["rates"]]:
        console.print(f"\nThe target was {', '.join(rates)}.", highlight=False)
    if any(cell["reps"] < document["settings"]["reps"] for cell in (*cells, *others)):
        console.print("Some cells rest on fewer replications, since earlier ones lack them.")


def _table(
    cells: Sequence[Cell], keys: Sequence[str], figures: Mapping[str, str], digits: int
) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for key in keys:
        table.add_column(key.title(), no_wrap=True)
    for heading in figures.values():
        table.add_column(heading, justify="right")
    for cell in cells:
        texts = []
        for name in figures:
            places = 1 if name.endswith("coverage") else digits
            texts.append(f"{cell[name]:z.{places}f}\n[dim]({cell[f'{name}_mcse']:.{places}f})")
        table.add_row(*(cell[key] for key in keys), *texts)
    return table
