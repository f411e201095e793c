"""`secagg demo`, `run` and `compare`."""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from secagg.cli.console import note, showing_progress, warn_of_exposure
from secagg.cli.options import (
    add_option_arguments,
    add_output_arguments,
    add_study_arguments,
    options_from,
    study_from,
)
from secagg.storage.files import make_folder

if TYPE_CHECKING:
    import pandas as pd

    from secagg.launch.rehearsal.setup import Rehearsal
    from secagg.launch.rehearsal.standby import Standby
    from secagg.launch.rehearsal.steps import Rehearsed
    from secagg.study.definition import Study


def register(commands: Any) -> None:
    """Add the three commands."""
    demo = commands.add_parser("demo", help="run a ready-made study, encrypted")
    demo.add_argument(
        "--dataset",
        choices=("ami", "arizona"),
        default="ami",
        help="51 synthetic hospitals (ami), or 17 real ones (arizona)",
    )
    add_option_arguments(demo)
    add_output_arguments(demo, default=Path("secagg-demo"))
    demo.set_defaults(handler=partial(_with_head_start, _demo))

    run = commands.add_parser("run", help="rehearse a study, every party a local process")
    add_study_arguments(run)
    add_output_arguments(run)
    run.add_argument(
        "--attributes", type=Path, metavar="TABLE", help="hospital attributes, for the report"
    )
    run.set_defaults(handler=partial(_with_head_start, _run))
    for parser in (demo, run):
        parser.add_argument(
            "--plaintext", action="store_true", help="float64 sums in one process, with no keys"
        )

    compare = commands.add_parser("compare", help="run a study in plaintext and encrypted")
    add_study_arguments(compare)
    add_output_arguments(compare)
    compare.set_defaults(handler=_compare)


def _with_head_start(
    command: Callable[[argparse.Namespace, "Standby | None"], int], arguments: argparse.Namespace
) -> int:
    """The parties' code loads on another core while this process loads its own and the tables."""
    from secagg.launch.rehearsal.standby import standing_by

    with nullcontext() if arguments.plaintext else standing_by() as standby:
        return command(arguments, standby)


def _demo(arguments: argparse.Namespace, standby: "Standby | None") -> int:
    from secagg.cli import datasets
    from secagg.storage.files import write_file
    from secagg.study.definition import Study
    from secagg.study.settings import validated

    dataset = datasets.ami() if arguments.dataset == "ami" else datasets.arizona()
    settings = {"name": dataset.name, "columns": dataset.columns}
    study = validated(Study, settings | {"options": options_from(arguments)})
    worded = {
        "labels": dataset.labels | study.options.labels,
        "better": dict.fromkeys(dataset.columns.outcomes, "lower") | study.options.better,
    }
    study = study.replace(options=study.options.model_copy(update=worded))
    each = study.options.target == "each" and not study.options.profile
    attributes = dataset.attributes if each else None
    _serve(_read(dataset.patients, study, arguments), arguments, attributes, standby)
    if dataset.truths is not None:
        write_file(arguments.out / "truths.csv", dataset.truths.to_csv(index=False))
    return 0


def _run(arguments: argparse.Namespace, standby: "Standby | None") -> int:
    rehearsal = _read(arguments.data, study_from(arguments), arguments)
    _serve(rehearsal, arguments, arguments.attributes, standby)
    return 0


def _compare(arguments: argparse.Namespace) -> int:
    from secagg.api.comparison import compare_both_ways

    rehearsal = _read(arguments.data, study_from(arguments), arguments)
    comparison = compare_both_ways(
        rehearsal,
        lambda plain: _rehearse(rehearsal, None if plain else arguments.out, plaintext=plain),
    )
    comparison.save(arguments.out, report=not arguments.no_report)
    print(f"{comparison.summary()}\n\nWritten to {arguments.out}")
    return 0


def _read(
    data: "Path | pd.DataFrame", study: "Study", arguments: argparse.Namespace
) -> "Rehearsal":
    from secagg.launch.rehearsal.setup import read_rehearsal

    rehearsal, _ = read_rehearsal(data, study, note)
    warn_of_exposure(rehearsal.study)
    make_folder(arguments.out)
    return rehearsal


def _rehearse(
    rehearsal: "Rehearsal", out: Path | None, *, plaintext: bool, standby: "Standby | None" = None
) -> "Rehearsed":
    from secagg.launch.rehearsal.running import rehearse

    with showing_progress("Plaintext" if plaintext else "Encrypted") as progress:
        return rehearse(rehearsal, out, progress, plaintext=plaintext, standby=standby)


def _serve(
    rehearsal: "Rehearsal",
    arguments: argparse.Namespace,
    attributes: "Path | pd.DataFrame | None",
    standby: "Standby | None",
) -> None:
    from secagg.api.results import results_of

    table = rehearsal.attributes(attributes)
    if standby and table is not None:
        standby = replace(standby, needed_later=("secagg.results.attributes",))
    rehearsed = _rehearse(rehearsal, arguments.out, plaintext=arguments.plaintext, standby=standby)
    results = results_of(rehearsed.document, table, rehearsed.views)
    results.save(arguments.out, report=not arguments.no_report)
    print(f"{results.summary()}\n\nWritten to {arguments.out}")
