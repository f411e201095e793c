"""`audit`, `drill` and `preview` from Python: evidence for a privacy officer."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from secagg.api.inputs import Data, Names, prepare, source_of, study_of, warning_of_notes
from secagg.api.names import Name, as_name
from secagg.api.tables import frame
from secagg.errors import InputError
from secagg.launch.deployment.settings import PARTY_FILE
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.privacy import preview as previews
from secagg.privacy.audit import verdict as auditing
from secagg.privacy.audit.drills import DRILL_FILE, DRILL_TRANSCRIPT, find_drills, read_drill
from secagg.privacy.audit.page import audit_lines, audit_page
from secagg.privacy.drill import verdict as drilling
from secagg.privacy.drill.custom import Attack, PartyView, try_attack
from secagg.results.view import printable
from secagg.storage.files import make_folder, write_file, write_json

__all__ = ["Audit", "Drill", "PartyView", "Preview", "audit", "drill", "preview"]

_FINDING = ("party", "site", "quantity", "how")


@dataclass(frozen=True, repr=False)
class Audit:
    """Who could learn what, by the transcripts of some runs."""

    document: dict[str, Any]
    """The content of `audit.json`."""

    @property
    def verdict(self) -> str:
        """`pass` or `fail`."""
        return str(self.document["verdict"])

    @property
    def findings(self) -> pd.DataFrame:
        """Each party that can isolate a site, what it gets and how. Empty on a pass."""
        return frame(self.document["findings"], (*_FINDING, "noise_left"))

    @property
    def coalitions(self) -> pd.DataFrame:
        """For each site, the smallest coalition found that would expose it."""
        return frame(self.document["coalitions"], ("site", "size", "parties", "exact"))

    def summary(self) -> str:
        """The text that the command prints."""
        return _text(audit_lines(self.document))

    def save(self, folder: str | Path) -> None:
        """Write `audit.json` and `audit.html`."""
        make_folder(Path(folder))
        write_json(Path(folder) / "audit.json", self.document)
        write_file(Path(folder) / "audit.html", audit_page(self.document))

    __repr__ = summary


@dataclass(frozen=True, repr=False)
class Drill:
    """How real attacks fared against a rehearsal."""

    document: dict[str, Any]
    """The content of `drill.json`."""

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, or `broken` if a built-in attack failed even on a weakened study."""
        return str(self.document["verdict"])

    @property
    def attacks(self) -> pd.DataFrame:
        """One row an attack. It succeeds with an `error` under its `threshold`."""
        controls = {one["name"]: one["succeeded"] for one in self.document["controls"]}
        rows = [x | {"control_succeeded": controls[x["name"]]} for x in self.document["attacks"]]
        columns = ("name", "succeeded", "error", "threshold", "guesses", "control_succeeded")
        return frame([*rows, *self._own], columns)

    @property
    def findings(self) -> pd.DataFrame:
        """Whose values each attack recovered. It names them, and holds none."""
        attacks = (*self.document["attacks"], *self._own)
        rows = ({"attack": one["name"]} | row for one in attacks for row in one["findings"])
        return frame(rows, ("attack", *_FINDING))

    def summary(self) -> str:
        """The text that the command prints."""
        lines = drilling.drill_lines(self.document) if self.document["attacks"] else []
        for one in self._own:
            result = "SUCCEEDED" if one["succeeded"] else "failed"
            lines.append(f"{one['name']}, as {one['party']}: {result} (error {one['error']:.2g})")
        return _text(lines)

    @property
    def _own(self) -> list[dict[str, Any]]:
        return list(self.document.get("custom", ()))

    __repr__ = summary


@dataclass(frozen=True, eq=False, repr=False)
class Preview:
    """What one site would release. These are its own values: keep them with its data."""

    values: pd.DataFrame
    """`round`, `scope`, `segment` and `name`; the `value` before noise; and its `noise_sd`."""
    _text: str

    def summary(self) -> str:
        """The text that the command prints, with who could read what."""
        return self._text

    __repr__ = summary


def audit(
    *run_dirs: str | Path, drills: Iterable[str | Path] = (), out: str | Path | None = None
) -> Audit:
    """Decide from transcripts who could learn what. Several runs are audited together.

    Each of `run_dirs` is a run's `out`, a party's folder or a transcript. `drills` are folders of
    drills to list as evidence. Nothing is written without `out`.
    """
    if not run_dirs:
        raise InputError("Give the folder of at least one encrypted run, as in audit('results').")
    folders = [Path(folder) for folder in run_dirs]
    named = map(Path, [drills] if isinstance(drills, str | Path) else drills)
    document = auditing.audit(folders)
    document["drills"] = [
        read_drill(path, document, drilling.ATTACKS, drilling.FORMAT)
        for path in find_drills(named, folders)
    ]
    if out is not None:
        Audit(document).save(out)
    return Audit(document)


def drill(
    data: Data,
    *,
    site: str | None = None,
    treatment: str | None = None,
    outcome: Names = None,
    covariates: Names = None,
    study: str | Path | None = None,
    attack: Attack | None = None,
    party: str = "analyst",
    built_in: bool = True,
    out: str | Path | None = None,
    **settings: Any,
) -> Drill:
    """Rehearse a study with secret noise, and attack it. The study's arguments are those of `run`.

    `attack` is a function of your own, from the `PartyView` of one `party` to guesses at sites'
    values. With `built_in=False` it is the only attack, and no file is written.
    """
    if not built_in and (attack is None or out is not None):
        raise InputError("With built_in=False, give an `attack`, and no `out`: it is no evidence.")
    named = {"site": site, "treatment": treatment, "outcome": outcome, "covariates": covariates}
    rehearsal, folder = prepare(data, study_of(study, named | settings), out)
    own = [] if attack is None else [try_attack(rehearsal, attack, party)]
    if built_in:
        return drill_rehearsal(rehearsal, folder, own)
    return Drill(_with_own({"verdict": "pass", "attacks": [], "controls": []}, own))


def drill_rehearsal(
    rehearsal: Rehearsal, out: Path | None, own: Iterable[dict[str, Any]] = ()
) -> Drill:
    """The built-in attacks, beside the rows of a user's `own`."""
    # The transcript is searched, so there has to be one. It holds nothing that the wire did not.
    with TemporaryDirectory() as scratch:
        document = drilling.drill(rehearsal, (out or Path(scratch)) / DRILL_TRANSCRIPT)
    document = _with_own(document, list(own))
    if out is not None:
        write_json(out / DRILL_FILE, document)
    return Drill(document)


def preview(
    data: Data,
    *,
    name: Name | None = None,
    site: str | None = None,
    treatment: str | None = None,
    outcome: Names = None,
    covariates: Names = None,
    study: str | Path | None = None,
    **settings: Any,
) -> Preview:
    """Show what one site would release. Nothing is sent or saved.

    `data` is a deployed site's folder alone, or a table with the arguments of `run` and the
    site's `name`.
    """
    named = {"site": site, "treatment": treatment, "outcome": outcome, "covariates": covariates}
    source = source_of(data)
    with warning_of_notes() as note:
        if isinstance(source, Path) and (source / PARTY_FILE).is_file():
            if study or settings or any(named.values()):
                raise InputError("A site's folder has its own study file. Give the folder alone.")
            prospect = previews.folder_prospect(source, note)
        elif name is None:
            raise InputError("Give a site's folder, or a table with its columns and name=SITE.")
        else:
            asked = study_of(study, named | settings)
            prospect = previews.table_prospect(source, asked, as_name(name), note)
    columns = ["round", "scope", "segment", "name", "value", "noise_sd"]
    values = pd.DataFrame(list(previews.preview_rows(prospect)), columns=columns)
    return Preview(values, _text(previews.preview_lines(prospect)))


def _with_own(document: dict[str, Any], own: list[dict[str, Any]]) -> dict[str, Any]:
    if any(one["succeeded"] for one in own):
        document = document | {"verdict": "fail"}
    return document | {"custom": own} if own else document


def _text(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
