"""`secagg doctor`: whatever could stop a party's run, found beforehand. It sends no data."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Literal

from secagg.crypto.cards import Card
from secagg.errors import InputError, RunError
from secagg.launch.deployment.folder import Folder, open_folder, read_party
from secagg.launch.deployment.keys import read_identity
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.launch.deployment.room import disk_room, memory_room
from secagg.launch.deployment.serving import bind_address
from secagg.launch.deployment.settings import CARD_FILE, LEDGER_FILE, CardFile
from secagg.launch.deployment.status import fetch_status
from secagg.protocol.config import AGGREGATOR, ANALYST
from secagg.protocol.messages import round_name
from secagg.protocol.pools import some
from secagg.rpc.dialling import route
from secagg.rpc.server import bind_error
from secagg.rpc.transport import certificate_problem
from secagg.storage.database import InUse
from secagg.storage.machine import allow_open_files
from secagg.study.files import read_settings

Verdict = Literal["ok", "warn", "fail", "skip"]
Found = tuple[Verdict, str]

_NOTICE = timedelta(days=30)
_SKEW_SECONDS = 300
"""Deadlines do not depend on the clock. Past this, logs and ledgers are hard to line up."""


@dataclass(frozen=True)
class Check:
    """One line of the doctor's answer."""

    name: str
    verdict: Verdict
    detail: str


class _Unchecked(Exception):
    """A check depends on another, which failed."""


def examine(path: Path, patience: float) -> Iterator[Check]:
    """Every check that applies to the party in a folder. One that fails does not stop the rest."""
    doctor = _Doctor(path, patience)
    own: dict[str, list[Callable[[], Found]]] = {
        "site": [doctor.table, doctor.ledger],
        AGGREGATOR: [doctor.files],
        ANALYST: [],
    }
    for check in (
        *(doctor.keys, doctor.study, doctor.expiry, doctor.disk, doctor.memory, doctor.state),
        *own[doctor.party.role],
        *(doctor.aggregator, doctor.clock),
    ):
        try:
            found = check()
        except _Unchecked as reason:
            found = "skip", str(reason)
        except (InputError, RunError) as error:
            found = "fail", str(error)
        except OSError as error:
            found = "fail", f"Cannot use {error.filename or path}: {error.strerror}."
        yield Check(check.__name__, *found)


class _Doctor:
    def __init__(self, path: Path, patience: float) -> None:
        self.party, self._path, self._patience = read_party(path), path, patience
        self._skew: float | None = None

    @cached_property
    def _folder(self) -> Folder:
        try:
            return open_folder(self._path)
        except (InputError, OSError):
            raise _Unchecked("It needs the keys and the study.") from None

    def _card(self) -> Card:
        try:
            return read_identity(self._path).card
        except InputError:
            raise _Unchecked("It needs the keys.") from None

    def keys(self) -> Found:
        card, file = read_identity(self._path).card, self._path / CARD_FILE
        if file.exists() and read_settings(CardFile, file).card != card:
            return "warn", f"{file} is not the card of these keys. Do not hand it over."
        return "ok", f"Private and whole. Fingerprint {card.fingerprint()}."

    def study(self) -> Found:
        self._card()
        study = open_folder(self._path).study
        pins = f"{study.name!r}, digest {study.digest.hex()[:16]}, pins this party's card"
        if exposure := next(study.exposures(), None):
            return "warn", f"{pins}, but {exposure}."
        return "ok", f"{pins}."

    def expiry(self) -> Found:
        cards = {self.party.party: self._card()}
        with suppress(_Unchecked):
            cards |= self._folder.config.cards
        problems = {party: certificate_problem(card, party) for party, card in cards.items()}
        for party in (self.party.party, AGGREGATOR, ANALYST):
            if problem := problems.get(party):
                return "fail", problem
        if unusable := [party for party, problem in problems.items() if problem]:
            return "warn", f"{some(unusable)} cannot take part. {problems[unusable[0]]}"
        end, party = min((card.x509().not_valid_after_utc, name) for name, card in cards.items())
        first = f"The first certificate to expire is that of {party}, on {end:%Y-%m-%d}."
        if end < datetime.now(UTC) + _NOTICE:
            return "warn", f"{first} Its operator should run `secagg keygen --renew`."
        return "ok", first

    def disk(self) -> Found:
        try:
            with tempfile.TemporaryFile(dir=self._path, buffering=0) as probe:
                probe.write(b"\0")
        except OSError as error:
            return "fail", f"Cannot write in {self._path}: {error.strerror}."
        room = disk_room(self._folder)
        return "fail" if room.short else "ok", str(room)

    def memory(self) -> Found:
        room = memory_room(self._folder)
        return "fail" if room.short else "ok", str(room)

    def state(self) -> Found:
        if not self._folder.journal_file.exists():
            return "ok", "This study has not been started here."
        try:
            with self._folder.journal() as journal:
                ending = journal.ending()
        except InUse:
            return "ok", "This party is running."
        if ending:
            return "warn", ending
        if ending is not None:
            return "ok", "This party has finished this study. A new run needs a new study `name`."
        return "ok", "This study was started here, and would carry on from its journal."

    def files(self) -> Found:
        allow_open_files(parties := len(self._folder.config.cards))
        return "ok", f"The limit on open files allows {parties:,} connections."

    def table(self) -> Found:
        # The aggregator's doctor has no need of the code that reads patients.
        from secagg.launch.deployment.joining import read_hospital

        hospital = read_hospital(self._folder)
        data = hospital.data
        if objection := hospital.contribution().standing(self._folder.config, data.name).objection:
            return "fail", f"This site would stay out: {objection}."
        read = f"{len(data.patients):,} patients; {sum(data.dropped.values()):,} rows left out."
        if data.doubts:
            return "warn", f"{read} {'; '.join(data.doubts)}. `secagg review` says more."
        return "ok", read

    def ledger(self) -> Found:
        if not any((self._path / name).exists() for name in (LEDGER_FILE, "state")):
            return "ok", "This site has released nothing."
        with open_ledger(self._path) as ledger:
            events = ledger.events()
        if events and events[-1].action == "refused":
            return "warn", "It refused the latest release. `secagg ledger` says more."
        runs = {event.release.run for event in events if event.action == "released"}
        return "ok", f"It holds all that the journals show. Runs with a release: {len(runs):,}."

    def aggregator(self) -> Found:
        folder = self._folder
        try:
            status = fetch_status(folder, self._patience)
        except RunError:
            if self.party.role != AGGREGATOR:
                raise
            host, port = bind_address(None, folder.network)
            if problem := bind_error(host, port):
                raise RunError(
                    f"It does not answer, and cannot use {host}:{port}: {problem}."
                ) from None
            return "ok", f"It does not answer at {route(folder.address)} yet. Port {port} is free."
        if status.time:
            self._skew = time.time() - status.time
        answered = f"It answers at {route(folder.address)}, with the same study."
        if status.failure:
            return "warn", f"{answered} Its run failed: {status.failure}."
        return "ok", f"{answered} Round: {round_name(status.round)}."

    def clock(self) -> Found:
        now = f"It is {datetime.now(UTC):%Y-%m-%d %H:%M} UTC here"
        if self._skew is None:
            return "skip", f"{now}. The aggregator did not give its time."
        if abs(self._skew) > _SKEW_SECONDS:
            gap, way = timedelta(seconds=round(abs(self._skew))), self._skew > 0
            return "warn", f"{now}, {gap} {'ahead of' if way else 'behind'} the aggregator."
        return "ok", f"{now}, within {abs(self._skew) + 0.5:.0f} s of the aggregator."
