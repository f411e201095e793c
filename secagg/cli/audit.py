"""`secagg audit`, `drill` and `preview`: evidence for a privacy officer."""

import argparse
from pathlib import Path
from typing import Any

from secagg.cli.console import note, show
from secagg.cli.options import add_study_arguments, options_from, study_from
from secagg.errors import InputError
from secagg.storage.files import make_folder

EXPOSED = 1


def register(commands: Any) -> None:
    """Add the three commands."""
    audit = commands.add_parser("audit", help="decide from transcripts who could learn what")
    audit.add_argument(
        "runs",
        type=Path,
        metavar="RUN_DIR",
        nargs="+",
        help="a run's folder, a party's folder or a transcript; several are audited together",
    )
    audit.add_argument("--out", type=Path, metavar="DIR", help="where to write (the first RUN_DIR)")
    audit.add_argument(
        "--drill",
        type=Path,
        metavar="PATH",
        action="append",
        default=[],
        help="a drill.json or its folder, to list its attacks; may be repeated",
    )
    audit.set_defaults(handler=_audit)

    drill = commands.add_parser("drill", help="rehearse a study and attack the rehearsal")
    add_study_arguments(drill)
    drill.add_argument("--out", type=Path, metavar="DIR", required=True, help="where to write")
    drill.set_defaults(handler=_drill)

    preview = commands.add_parser(
        "preview",
        help="show what one site would release",
        description="Show what one site would release. DATA is the site's folder, or a table with "
        "--name. Nothing is sent or saved. The output holds the site's own values.",
    )
    add_study_arguments(preview)
    preview.add_argument("--name", metavar="SITE", help="which of DATA's sites")
    preview.set_defaults(handler=_preview)


def _audit(arguments: argparse.Namespace) -> int:
    from secagg.api.evidence import audit
    from secagg.privacy.audit.page import audit_lines

    out = arguments.out or arguments.runs[0]
    document = audit(*arguments.runs, drills=arguments.drill, out=out).document
    show([*audit_lines(document), "", f"Written to {out}"])
    return EXPOSED if document["findings"] else 0


def _drill(arguments: argparse.Namespace) -> int:
    from secagg.api.evidence import drill_rehearsal
    from secagg.launch.rehearsal.setup import read_rehearsal
    from secagg.privacy.drill.verdict import check_controls, drill_lines

    rehearsal, _ = read_rehearsal(arguments.data, study_from(arguments), note)
    make_folder(arguments.out)
    document = drill_rehearsal(rehearsal, arguments.out).document
    show([*drill_lines(document), "", f"Written to {arguments.out}"])
    if document["verdict"] == "fail":
        return EXPOSED
    check_controls(document)
    return 0


def _preview(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.settings import PARTY_FILE
    from secagg.privacy.preview import folder_prospect, preview_lines, table_prospect

    if (arguments.data / PARTY_FILE).is_file():
        if arguments.study or options_from(arguments) or "treatment" in arguments:
            raise InputError("A site's folder has its own study file. Give the folder alone.")
        prospect = folder_prospect(arguments.data, note)
    elif arguments.name is None:
        raise InputError("Give a site's folder, or a table with its columns and --name SITE.")
    else:
        prospect = table_prospect(arguments.data, study_from(arguments), arguments.name, note)
    return show(preview_lines(prospect))
