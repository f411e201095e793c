"""One party's folder: its settings, keys, study, state and results."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

from google.protobuf.message import DecodeError

from secagg.crypto.identity import Identity
from secagg.errors import InputError
from secagg.launch.deployment.keys import read_identity
from secagg.launch.deployment.settings import PARTY_FILE, STUDY_FILE, Party, Role
from secagg.parties.journal import Journal
from secagg.parties.transcript import FORMAT, MANIFEST, write_transcript
from secagg.protocol.config import Config
from secagg.protocol.messages import Refusal
from secagg.rpc.client import CALL_SECONDS, Link
from secagg.storage.database import damaged, explained
from secagg.storage.files import read_json
from secagg.study.config import config_of
from secagg.study.definition import Network, Study
from secagg.study.files import as_toml, read_settings

# However short the rounds are, parties must be able to start in any order.
_LEAST_PATIENCE_SECONDS = 20.0


@dataclass(frozen=True)
class Folder:
    """A party's folder, checked against the study that it holds."""

    path: Path
    party: Party
    identity: Identity
    study: Study
    network: Network

    @cached_property
    def config(self) -> Config:
        """What the protocol needs of the study."""
        return config_of(self.study)

    @property
    def results(self) -> Path:
        """Where this run's results go."""
        return self.path / "results"

    @property
    def address(self) -> str:
        """Where this party reaches the aggregator."""
        return self.party.address or self.network.address

    @property
    def journal_file(self) -> Path:
        """Each study file has one run, and one journal."""
        return self.path / "state" / f"{self.study.digest.hex()[:16]}.sqlite"

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """This study's durable state."""
        path = self.journal_file
        try:
            with explained(path), closing(Journal.at(path)) as journal:
                yield journal
        except (DecodeError, Refusal) as error:
            raise damaged(path, error) from None

    def link(self, patience: float | None = None, call_seconds: float = CALL_SECONDS) -> Link:
        """A connection to the aggregator, which by default is tried for one round's time."""
        if patience is None:
            patience = max(self.network.round_timeout, _LEAST_PATIENCE_SECONDS)
        return Link(self.address, self.config, self.identity, patience, call_seconds)

    def write_transcript(self, journal: Journal) -> None:
        """Start `results/` with the transcript, moving another study's results aside."""
        manifest = self.results / "transcript" / MANIFEST
        if manifest.exists() and read_json(manifest, FORMAT)["study"] != self.study.digest.hex():
            shelves = (self.path / f"results-{number}" for number in count(1))
            self.results.rename(next(shelf for shelf in shelves if not shelf.exists()))
        text = as_toml(self.study)
        write_transcript(manifest.parent, journal.entries(), text, self.party.party, self.identity)


def read_party(path: Path, role: Role | None = None) -> Party:
    """The settings of the party that lives in a folder."""
    if not (path / PARTY_FILE).is_file():
        raise InputError(
            f"{path} is not a party's folder: it has no {PARTY_FILE}. "
            "Make one with `secagg keygen` or `secagg scaffold`."
        )
    party = read_settings(Party, path / PARTY_FILE)
    if role not in (None, party.role):
        raise InputError(f"{path} is the folder of the {party.role}, not of the {role}.")
    return party


def open_folder(path: Path, role: Role | None = None) -> Folder:
    """Read a party's folder, and check that its study pins this party's own card."""
    party = read_party(path, role)
    if not (path / STUDY_FILE).exists():
        raise InputError(f"{path} has no {STUDY_FILE}. Put the pinned study file there.")
    study = read_settings(Study, path / STUDY_FILE)
    if study.network is None or study.coding is None:
        raise InputError(f"{path / STUDY_FILE} is a draft. Complete it with `secagg pin`.")
    folder = Folder(path, party, read_identity(path), study, study.network)
    if folder.config.cards.get(party.party) != folder.identity.card:
        raise InputError(
            f"{path / STUDY_FILE} does not pin this folder's card for {party.party}. "
            "Send card.toml to whoever keeps the study file, and get the new file from them."
        )
    return folder
