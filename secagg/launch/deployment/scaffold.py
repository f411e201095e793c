"""Laying out a trial deployment from one table: a ready folder for every party."""

import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from secagg.errors import InputError
from secagg.launch.deployment.keys import create_party
from secagg.launch.deployment.pinning import pin
from secagg.launch.deployment.settings import STUDY_FILE, new_party
from secagg.launch.needs import Ceiling
from secagg.storage.files import make_folder, write_file
from secagg.storage.machine import free_bytes, in_units
from secagg.study.definition import Policy, Study
from secagg.study.files import as_toml
from sites.data import variable_labels
from sites.tables import Network, site_csv

_DATA_FILE = "data.csv"
_LONGEST_NAME_BYTES = 120


def scaffold(
    study: Study,
    network: Network,
    port: int,
    round_timeout: float | None,
    out: Path,
    ceiling: Ceiling | None = None,
) -> dict[str, Path]:
    """Write every folder, or none. Gives each site's folder by name."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty, and may hold keys or ledgers. Choose a new folder.")
    # The tables are written as CSV, which has no place for a file's labels.
    if study.format > 1 and (labels := variable_labels(network.sites.values())):
        named = study.options.model_copy(update={"labels": labels | study.options.labels})
        study = study.replace(options=named)
    names, policy = folder_names(network.sites), Policy.following(study)
    parties = {Path(role): new_party(role=role) for role in ("aggregator", "analyst")}
    for name, folder in names.items():
        parties["sites" / folder] = new_party(
            role="site", name=name, data=_DATA_FILE, policy=policy
        )
    make_folder(out)
    draft = out / f".{secrets.token_hex(8)}.part"
    try:
        cards = [create_party(draft / folder, party) for folder, party in parties.items()]
        text = as_toml(pin(study, cards, f"127.0.0.1:{port}", round_timeout, ceiling))
        if (size := len(parties) * len(text)) > (free := free_bytes(out)):
            raise InputError(
                f"A copy of the study file for each of {len(parties):,} parties takes "
                f"{in_units(size)}, and {out} has {in_units(free)} free. Use fewer sites."
            )
        write_file(draft / STUDY_FILE, text)
        for folder, party in parties.items():
            write_file(draft / folder / STUDY_FILE, text)
            if party.name is not None:
                write_file(draft / folder / _DATA_FILE, site_csv(network, party.name), private=True)
        for entry in list(draft.iterdir()):
            entry.rename(out / entry.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return {name: out / "sites" / folder for name, folder in names.items()}


def folder_names(sites: Iterable[str]) -> dict[str, Path]:
    """A folder for each site: its own name where that is safe, and never another's."""
    folders, taken = {}, set()
    for name in sites:
        escaped = re.sub(r'[\x00-\x1f%/\\:*?"<>|]|^[.-]|[. ]$', _percent_encoded, name)
        stem = escaped.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
        folder, copy = stem, 1
        # Some file systems ignore letter case.
        while folder.casefold() in taken:
            copy += 1
            folder = f"{stem}~{copy}"
        taken.add(folder.casefold())
        folders[name] = Path(folder)
    return folders


def _percent_encoded(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}"
