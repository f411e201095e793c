"""`simulation.html`: how each estimator fared against a known truth."""

from pathlib import Path
from typing import Any

from secagg.report import wording
from secagg.report.canvas import svg
from secagg.report.method_plots import scores
from secagg.report.page import render
from secagg.results.view import FEDERATED, GUARDED, OWN, Scale
from secagg.storage.files import write_file


def write_page(document: dict[str, Any], path: Path) -> None:
    """Write the page for the content of `simulation.json`."""
    cells = {cell["estimator"]: cell for cell in document["cells"]}
    smallest = min(cell["rmse"] for cell in cells.values())
    page = render(
        "simulation.html",
        settings=document["settings"],
        document=document,
        own=cells[OWN],
        guarded=cells.get(GUARDED),
        federated=cells[FEDERATED],
        scale=Scale.suiting([smallest / 10], binary=False),
        plot=svg(scores(document["cells"]), "scores"),
        wording=wording,
    )
    write_file(path, page)
