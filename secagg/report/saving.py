"""Writing a run's results: the document, the spreadsheet and the page."""

import csv
import io
from pathlib import Path
from typing import Any

from secagg.errors import InputError
from secagg.protocol.pools import some
from secagg.report.labelled import Labelled
from secagg.report.quality import quality_page
from secagg.results.common_sources import for_storing
from secagg.results.shared import in_full
from secagg.results.stored import read_results
from secagg.results.view import Document
from secagg.storage.files import make_folder, write_file, write_json

VIEWS = "views.json"

COLUMNS = (
    *("target", "estimator", "estimand", "estimate", "se", "ci_low", "ci_high"),
    *("plug_in_se", "outcome"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def save_results(
    document: Document, folder: Path, *, report: bool, hospital: str | None = None
) -> None:
    """Write `results.json`, `results.csv` and `report.html`, which opens at `hospital`."""
    if hospital is not None:
        Labelled(document).target_named(hospital)
    write_json(folder / "results.json", for_storing(document))
    write_file(folder / "results.csv", _spreadsheet(document["estimates"]))
    # An earlier run's page must not be left standing beside these results.
    (folder / "report.html").unlink(missing_ok=True)
    if report:
        write_file(folder / "report.html", quality_page(document, hospital))


def save_shared(document: Document, folder: Path) -> None:
    """The folder is handed over whole, so it may hold nothing but earlier shared results."""
    file = folder / "results.json"
    make_folder(folder)
    if file.exists() and not _is_shared(file):
        raise InputError(f"{folder} holds results that `share` did not write. Choose a new folder.")
    if others := sorted(path.name for path in folder.iterdir() if path != file):
        raise InputError(
            f"{folder} holds {some(others, 3)}, which would be handed over too. "
            "Choose a new folder."
        )
    write_json(file, document)


def _is_shared(file: Path) -> bool:
    earlier = read_results(file)
    return bool(earlier["targets"]) and not in_full(earlier)


def save_views(views: Document | None, folder: Path) -> None:
    """They are as sensitive as the tables, so only their owner may read them."""
    if views is not None:
        write_json(folder / VIEWS, views, private=True)


def _spreadsheet(rows: list[dict[str, Any]]) -> bytes:
    """Excel needs the byte-order mark to read UTF-8, and the apostrophe not to run a name."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = (row[column] for column in COLUMNS)
        writer.writerow(
            f"'{x}" if isinstance(x, str) and x.startswith(_FORMULA_STARTS) else x for x in cells
        )
    return text.getvalue().encode("utf-8-sig")
