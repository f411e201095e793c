"""The inside of a process that runs `secagg` commands from one source tree.

The tweaks reach into the released code, whose internals can no longer change.
"""

import io
import json
import os
import sys
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

from tests.forked import end_with_parent

LOG, PRINTED = "stderr.log", "printed.json"
STOPPED = 9
CERTIFICATE_SECONDS = 60


def stop_before_summarising():
    from secagg.parties.hospital import Hospital

    Hospital._summarise = lambda *_: os._exit(STOPPED)


def stop_before_sending_the_summary():
    from secagg.rpc.client import Link
    from secagg.wire.secagg_pb2 import ROUND_SUMMARIES

    send = Link.send
    Link.send = lambda link, letter: (
        os._exit(STOPPED) if letter.message.round == ROUND_SUMMARIES else send(link, letter)
    )


def shorten_certificates():
    from secagg.deploy import keys

    generate = keys.generate_identity
    keys.generate_identity = lambda days: generate(CERTIFICATE_SECONDS / 86_400)


def launch(tree: Path, commands: list[list[str]], tweak, files: Path) -> None:
    """Leaves a log in `files`, and a list of what each command printed, unless one fails."""
    end_with_parent()
    os.dup2(os.open(files / LOG, os.O_WRONLY), sys.stderr.fileno())
    _import_from(tree)
    if tweak:
        tweak()
    from secagg.cli.main import main

    printed = []
    for command in commands:
        with redirect_stdout(io.StringIO()) as output:
            status = main(command)
        if status:
            print(f"{command} exited {status}:\n{output.getvalue()}", file=sys.stderr)
            sys.exit(status)
        printed.append(output.getvalue())
    (files / PRINTED).write_text(json.dumps(printed))


def _import_from(tree: Path) -> None:
    """For this process, and for those that a rehearsal starts from it."""
    os.chdir(tree)
    os.environ["PYTHONPATH"] = str(tree)
    sys.path.insert(0, str(tree))
    packages = ("secagg", "estimators", "sites")
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    for package in packages:
        found = Path(import_module(package).__file__).resolve().parents[1]
        if found != tree.resolve():
            sys.exit(f"{package} was imported from {found}, not from {tree}")
