"""`secagg scaffold`, `keygen` and `pin`: getting a deployment ready."""

import argparse
from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

from secagg.cli.console import note, warn_of_exposure
from secagg.cli.options import add_study_arguments, study_from
from secagg.errors import InputError
from secagg.storage.files import write_file

if TYPE_CHECKING:
    from secagg.launch.needs import Ceiling


def register(commands: Any) -> None:
    """Add the three commands."""
    scaffold = commands.add_parser("scaffold", help="lay out a trial deployment from one table")
    add_study_arguments(scaffold)
    scaffold.add_argument("--port", type=int, required=True, help="the aggregator's port")
    scaffold.add_argument("--out", type=Path, metavar="DIR", required=True, help="a new folder")
    scaffold.set_defaults(handler=_scaffold)

    keygen = commands.add_parser("keygen", help="make one party's folder, keys and public card")
    keygen.add_argument("folder", type=Path, metavar="DIR")
    keygen.add_argument("--role", choices=("aggregator", "analyst", "site"))
    keygen.add_argument("--name", help="a site's name")
    keygen.add_argument("--data", metavar="TABLE", help="a site's table, relative to DIR")
    keygen.add_argument("--days", type=int, default=730, help="the certificate's life (730)")
    keygen.add_argument("--renew", action="store_true", help="replace the keys; keep all else")
    keygen.set_defaults(handler=_keygen)

    pin = commands.add_parser("pin", help="complete a draft study with the parties' cards")
    pin.add_argument("draft", type=Path, metavar="DRAFT.toml")
    pin.add_argument("cards", type=Path, metavar="CARD.toml", nargs="+")
    pin.add_argument("--address", metavar="HOST:PORT", required=True, help="the aggregator's")
    pin.add_argument("--out", type=Path, metavar="FILE.toml", required=True)
    pin.set_defaults(handler=_pin)
    for parser in (scaffold, pin):
        parser.add_argument(
            "--round-timeout", type=float, metavar="SECONDS", help="each round's deadline (600)"
        )
        for what, usual in (("memory", 8), ("traffic", 100)):
            most = f"the most {what} that a party may need ({usual})"
            parser.add_argument(f"--{what}", type=_gigabytes, metavar="GB", help=most)


def _gigabytes(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError("give a number of gigabytes, above 0")


def _ceiling(arguments: argparse.Namespace) -> "Ceiling":
    from secagg.launch.needs import Ceiling

    return Ceiling(arguments.memory or Ceiling.memory, arguments.traffic or Ceiling.traffic)


def _scaffold(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.scaffold import scaffold
    from secagg.launch.rehearsal.setup import read_rehearsal

    rehearsal, network = read_rehearsal(arguments.data, study_from(arguments), note)
    sites = scaffold(
        rehearsal.study,
        network,
        arguments.port,
        arguments.round_timeout,
        arguments.out,
        _ceiling(arguments),
    )
    warn_of_exposure(rehearsal.study)
    if rehearsal.study.options.views:
        note("A deployment never writes views.json, so --views has no effect here.")
    print("A trial deployment: all its keys were made here. Start these, in any order:\n")
    for role in ("aggregator", "analyst"):
        print(f"secagg {role} {quote(str(arguments.out / role))}")
    for folder in sites.values():
        print(f"secagg site {quote(str(folder))}")
    return 0


def _keygen(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.folder import read_party
    from secagg.launch.deployment.keys import create_party, renew_keys
    from secagg.launch.deployment.settings import CARD_FILE, new_party
    from secagg.study.definition import Policy

    folder = arguments.folder
    if not 1 <= arguments.days <= 36_500:
        raise InputError("--days must be from 1 to 36,500.")
    if arguments.renew:
        card = renew_keys(folder, read_party(folder, arguments.role), arguments.days)
    elif arguments.role is None:
        raise InputError("Say whose keys these are: --role aggregator, analyst or site.")
    else:
        settings = {"role": arguments.role, "name": arguments.name}
        if arguments.role == "site":
            settings |= {"data": arguments.data or "data.csv", "policy": Policy()}
        card = create_party(folder, new_party(**settings), arguments.days)
    print(f"Made keys for {card.party}. Hand over {folder / CARD_FILE}, and nothing else.")
    print(f"Card fingerprint: {card.card.fingerprint()}")
    return 0


def _pin(arguments: argparse.Namespace) -> int:
    from secagg.launch.deployment.pinning import pin
    from secagg.launch.deployment.settings import CardFile
    from secagg.launch.needs import needs_lines
    from secagg.study.config import config_of
    from secagg.study.files import as_toml, read_settings, study_with

    cards = [read_settings(CardFile, path) for path in arguments.cards]
    draft = study_with(arguments.draft, {}, {})
    study = pin(draft, cards, arguments.address, arguments.round_timeout, _ceiling(arguments))
    text = as_toml(study).encode()
    if arguments.out.exists() and arguments.out.read_bytes() != text:
        raise InputError(f"{arguments.out} exists, and a run may need it. Choose a new file.")
    write_file(arguments.out, text)
    for card in cards:
        print(f"{card.card.fingerprint()}  {card.party}")
    warn_of_exposure(study)
    print("\n".join(needs_lines(config_of(study))))
    print(f"Study digest: {study.digest.hex()}")
    print(f"Give every party {arguments.out}, to keep in its folder as study.toml.")
    return 0
