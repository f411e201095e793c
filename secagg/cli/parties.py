"""Operating one party: `aggregator`, `analyst`, `site`, and the commands that look in on them."""

import argparse
import json
import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from secagg.cli.console import note, show
from secagg.errors import RunError

if TYPE_CHECKING:
    from secagg.launch.deployment.folder import Folder

_STATUS_PATIENCE_SECONDS = 3.0
_MOST_SECONDS = 30 * 86_400


def register(commands: Any) -> None:
    """Add the commands."""
    parsers = {}
    for name, handler, purpose in (
        ("doctor", _doctor, "check a party's keys, disk, table and link before a run"),
        ("review", _review, "show what a party's study asks of it, and every card"),
        ("aggregator", _aggregator, "serve a study from the aggregator's folder"),
        ("analyst", _member, "take part as the analyst, from its folder"),
        ("site", _member, "take part as a hospital, from its folder"),
        ("status", _status, "ask the aggregator where the run stands"),
        ("ledger", _ledger, "list what a site has released"),
        ("approve", _approve, "allow the release that a site's ledger last refused"),
    ):
        parsers[name] = commands.add_parser(name, help=purpose)
        parsers[name].add_argument("folder", type=Path, metavar="DIR", help="the party's folder")
        parsers[name].set_defaults(handler=handler, command=name)
    for name in ("aggregator", "analyst", "site"):
        parsers[name].add_argument("--no-report", action="store_true", help="skip the HTML page")
    for name in ("analyst", "site", "status", "doctor"):
        default = _STATUS_PATIENCE_SECONDS if name in ("status", "doctor") else None
        parsers[name].add_argument(
            "--patience",
            type=_seconds,
            default=default,
            metavar="SECONDS",
            help=f"how long to keep trying the aggregator ({default or 'one round, at least 20'})",
        )
    parsers["aggregator"].add_argument(
        "--listen", metavar="HOST[:PORT]", help="where to listen (127.0.0.1, the study's port)"
    )
    parsers["aggregator"].add_argument(
        "--deadline",
        type=_seconds,
        metavar="SECONDS",
        help="on a restart, the time left for the round under way (a whole round)",
    )
    parsers["aggregator"].add_argument(
        "--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics there (127.0.0.1)"
    )
    for name in ("status", "doctor"):
        parsers[name].add_argument("--json", action="store_true", help="print JSON")


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= _MOST_SECONDS:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("give a number of seconds, above 0 and up to 30 days")


@contextmanager
def _running(arguments: argparse.Namespace) -> Iterator["Folder"]:
    """State is on disk after every step, so SIGTERM needs nothing more than Ctrl-C does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from secagg.launch.deployment.folder import open_folder
    from secagg.launch.deployment.room import warn_if_short
    from secagg.storage.logs import log, log_to_stderr

    log_to_stderr()
    try:
        folder = open_folder(arguments.folder, arguments.command)
        for exposure in folder.study.exposures():
            log("exposure", logging.WARNING, reason=exposure)
        warn_if_short(folder)
        yield folder
    finally:
        log("stopped")


def _aggregator(arguments: argparse.Namespace) -> int:
    # Being told to stop is how a server ends.
    with suppress(KeyboardInterrupt), _running(arguments) as folder:
        from secagg.launch.deployment.serving import run_aggregator

        run_aggregator(
            folder,
            arguments.listen,
            arguments.deadline,
            report=not arguments.no_report,
            metrics=arguments.metrics,
        )
    return 0


def _member(arguments: argparse.Namespace) -> int:
    patience, report = arguments.patience, not arguments.no_report
    try:
        with _running(arguments) as folder:
            from secagg.launch.deployment.joining import run_analyst, run_site
            from secagg.report.terminal import results_summary

            if arguments.command == "site":
                results = run_site(folder, patience, note, report=report)
            else:
                results = run_analyst(folder, patience, report=report)
    except KeyboardInterrupt:
        raise RunError("Stopped before the run finished. Run this again to carry on.") from None
    if results is None:
        print("This party has already finished this study. A new run needs a new study `name`.")
    else:
        print(f"{results_summary(results)}\n\nResults are in {folder.results}")
    return 0


def _doctor(arguments: argparse.Namespace) -> int:
    from dataclasses import asdict

    from secagg.launch.deployment.doctor import examine

    checks = []
    for check in examine(arguments.folder, arguments.patience):
        checks.append(check)
        if not arguments.json:
            verdict = check.verdict.upper() if check.verdict in ("warn", "fail") else check.verdict
            show([f"{verdict:4}  {check.name:10}  {check.detail}"])
    if arguments.json:
        print(json.dumps({"format": 1, "checks": [asdict(check) for check in checks]}))
    return int(any(check.verdict == "fail" for check in checks))


def _review(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.folder import open_folder
    from secagg.launch.deployment.review import review_lines

    return show(review_lines(open_folder(arguments.folder)))


def _status(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.folder import open_folder
    from secagg.launch.deployment.status import ask_status, status_lines

    status = ask_status(open_folder(arguments.folder), arguments.patience)
    print(json.dumps(status) if arguments.json else "\n".join(status_lines(status)))
    return 0


def _ledger(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.history import ledger_lines

    return show(ledger_lines(arguments.folder))


def _approve(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.history import approve

    return show([approve(arguments.folder)])
