"""`secagg share` and `report`: handing results over, and one report from them."""

import argparse
import sys
from pathlib import Path
from typing import Any

from secagg.errors import InputError
from secagg.storage.files import make_folder

_RESULTS = "a run's output, a party's folder, or a results.json"


def register(commands: Any) -> None:
    """Add both commands."""
    share = commands.add_parser("share", help="write a hospital's results for handing over")
    add = share.add_argument
    add("results", type=Path, metavar="RESULT_DIR", help=_RESULTS)
    add("--out", type=Path, metavar="DIR", required=True, help="a new folder, to hand over")
    add("--hospital", metavar="NAME", help="one hospital, of results that hold several")
    share.set_defaults(handler=_share)

    parser = commands.add_parser("report", help="merge results that hospitals hand over")
    add = parser.add_argument
    add("results", type=Path, nargs="+", metavar="RESULT_DIR", help=_RESULTS)
    add("--out", type=Path, metavar="DIR", required=True, help="the folder for the report")
    add("--attributes", type=Path, metavar="TABLE", help="a table with one row a hospital")
    add("--hospital", metavar="NAME", help="the hospital that the page opens at (all)")
    add("--label", action="append", default=[], metavar="COL=TEXT", help="its name on the page")
    add("--better", action="append", default=[], metavar="COL=lower|higher", help="which is good")
    parser.set_defaults(handler=_report)


def _share(arguments: argparse.Namespace) -> int:
    from secagg.api.results import Results

    told = Results.load(arguments.results).share(arguments.out, hospital=arguments.hospital)
    print(f"{told}\n\nWritten to {arguments.out}")
    return 0


def _report(arguments: argparse.Namespace) -> int:
    from secagg.api.results import Results
    from secagg.report import handover, wording
    from secagg.results.shared import in_full
    from secagg.results.view import View, printable

    results = Results.merge(*arguments.results)
    if arguments.attributes:
        results = results.with_attributes(arguments.attributes)
    _spare_a_partys_results(arguments.out, results.document)
    results = Results(_reworded(results.document, arguments.label, arguments.better))
    make_folder(arguments.out)
    results.save(arguments.out, hospital=arguments.hospital)
    # A party's own results, or a rehearsal's, say nothing of this unless they are reported on.
    full = in_full(results.document)
    view, text = View(results.document), handover.full_results(full)
    if full and wording.pooled(view.study) and text not in handover.warnings(view):
        print(f"Warning: {printable(text)}", file=sys.stderr)
    print(f"{results.summary()}\n\nWritten to {arguments.out}")
    return 0


def _reworded(document: dict[str, Any], labels: list[str], better: list[str]) -> dict[str, Any]:
    """The same results with these entries of `--label` and `--better` over the study's own."""
    from secagg.study.options import Options
    from secagg.study.settings import validated
    from sites.text import suggestion

    given, study = validated(Options, {"label": labels, "better": better}), document["study"]
    outcomes = [row["name"] for row in study["outcomes"]]
    columns = [*outcomes, *study["covariates"], study["treatment"]["column"]]
    columns += filter(None, [study["site"], "site"])
    for name in given.labels:
        if not any(name == column or name.startswith(f"{column}:") for column in columns):
            raise InputError(
                f"--label: the study has no column {name!r}. {suggestion(name, columns)}"
            )
    for name in given.better.keys() - set(outcomes):
        raise InputError(
            f"--better: the study has no outcome {name!r}. {suggestion(name, outcomes)}"
        )
    options = dict(study["options"])
    for key, entries in (("labels", given.labels), ("better", given.better)):
        if entries:
            options[key] = options.get(key, {}) | entries
    return document | {"study": study | {"options": options}}


def _spare_a_partys_results(out: Path, document: dict[str, Any]) -> None:
    """A deployed party cannot make its results again, so they are never written over."""
    from secagg.results.stored import read_results

    if (out / "results.json").exists():
        earlier = read_results(out)
        same = all(earlier[key] == document[key] for key in ("study", "targets"))
        if earlier["study"]["holder"] is not None and not same:
            raise InputError(f"{out} holds one party's own results. Choose another --out.")
