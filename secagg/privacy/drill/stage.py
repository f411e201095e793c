"""A whole run in this process: the real roles, keys, journals and logs, with no socket."""

import asyncio
import io
import logging
import math
import sqlite3
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from estimators.releases.interface import Numbers, Scope
from secagg.crypto.identity import Identity
from secagg.crypto.keys import KEY_BYTES, derive
from secagg.crypto.secret import SecretKey
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.parties.aggregator import AggregatorParty
from secagg.parties.analyst import AnalystStatistics
from secagg.parties.client import Client
from secagg.parties.journal import Journal
from secagg.parties.memory import Forgetful
from secagg.parties.site import Hospital
from secagg.parties.transcript import write_transcript
from secagg.privacy.drill.draws import new_secrets
from secagg.privacy.drill.seen import Private, Seen
from secagg.protocol.analyst import Analyst, new_analyst_secret
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_name, site_party
from secagg.protocol.contribution import Contribution, Vectors
from secagg.protocol.keyring import MASK_KEY, SELF_MASK, Keyring, new_site_secret
from secagg.protocol.member import Member
from secagg.protocol.messages import Author, SignedMessage, parse
from secagg.protocol.notices import Notices
from secagg.protocol.plan import Plan
from secagg.protocol.site import Site
from secagg.rpc.client import Link
from secagg.storage.logs import log
from secagg.study.config import SCOPES, config_of
from secagg.study.files import as_toml
from secagg.wire import envelope_pb2 as envelope
from secagg.wire import secagg_pb2 as wire

_OTHER_SCALE = 2.0**40


@dataclass(frozen=True)
class _Setting:
    """One run's parties, and what goes wrong in it."""

    seen: Seen
    identities: Mapping[str, Identity]
    journal: Journal
    dropout: str | None
    singled_out: str | None

    def author(self, party: str) -> Author:
        return Author(party, self.identities[party], self.seen.config)


class _DirectLink(Link):
    """Hands messages straight to the backend, in place of gRPC."""

    def __init__(self, party: str, backend: AggregatorParty, setting: _Setting) -> None:
        self.patience = math.inf
        self._party, self._backend, self._setting = party, backend, setting

    def send(self, message: SignedMessage) -> None:
        body, setting = message.body, self._setting
        second_upload = (message.kind, body.round) == ("upload", wire.ROUND_SUMMARIES)
        if second_upload and site_name(self._party) == setting.dropout:
            # A withdrawal loses the site as a deadline would, without the wait.
            setting.seen.late.append(message)
            left = wire.Message(withdrawal=wire.Withdrawal(reason="the drill took it out"))
            message = setting.author(self._party).write(body.run, body.round, left)
        self._backend.submit(self._party, message.kind, message.signed)

    def fetch(self, after: int) -> list[wire.Mail]:
        positions = self._setting.journal.positions(self._party, after)
        return [wire.Mail(signed=self._handed(at), position=at) for at in positions]

    def _handed(self, position: int) -> wire.Signed:
        signed, singled_out = self._backend.signed_at(position), self._setting.singled_out
        if singled_out is None or site_name(self._party) in (None, singled_out):
            return signed
        if (message := parse(signed)).kind != "reference":
            return signed
        body = message.body
        body.reference.scale[:] = [_OTHER_SCALE * one for one in body.reference.scale]
        return self._setting.author(ANALYST).write(body.run, body.round, body).signed


def stage(
    rehearsal: Rehearsal,
    transcript: Path | None = None,
    *,
    dropout: str | None = None,
    careless: bool = False,
    singled_out: str | None = None,
) -> tuple[Seen, Private]:
    """Run the study with secret noise, and with every database and log in memory.

    The second upload of a `dropout` comes too late. A `careless` run logs each site's values and
    leaves the analyst's key with the aggregator. Every site but one that is `singled_out` is
    handed a reference of another scale.
    """
    # In a thread of its own, because a notebook's thread already runs an event loop.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_stage, rehearsal, transcript, dropout, careless, singled_out).result()


def _stage(
    rehearsal: Rehearsal,
    transcript: Path | None,
    dropout: str | None,
    careless: bool,
    singled_out: str | None,
) -> tuple[Seen, Private]:
    rehearsal, identities = rehearsal.with_keys()
    config = config_of(rehearsal.study)
    seen = Seen(config, rehearsal.study.model, SecretKey(config.parameters), new_analyst_secret())
    with _captured_logs() as logs, closing(sqlite3.connect(":memory:")) as database:
        setting = _Setting(seen, identities, journal := Journal(database), dropout, singled_out)
        members, private = _members(rehearsal, setting, careless)
        asyncio.run(_take_turns(members, setting))
        seen.messages = [entry.message for entry in journal.entries()]
        if transcript is not None:
            text, identity = as_toml(rehearsal.study), identities[AGGREGATOR]
            write_transcript(transcript, journal.entries(), text, AGGREGATOR, identity)
        seen.artefacts["the aggregator's state"] = database.serialize()
    seen.artefacts["the logs"] = logs.getvalue().encode()
    for path in sorted(transcript.iterdir()) if transcript else ():
        seen.artefacts[f"the transcript's {path.name}"] = path.read_bytes()
    return seen, private


def _members(
    rehearsal: Rehearsal, setting: _Setting, careless: bool
) -> tuple[deque[Member], Private]:
    seen, identities, private = setting.seen, setting.identities, Private()
    for party, identity in identities.items():
        private.keys[party] = [identity.signing_secret, identity.tls_secret.splitlines()[2]]
    secret_key = envelope.Context.FromString(seen.key.export_secret()).secret_part
    # A database cuts a long value into pages, so the key is looked for piece by piece.
    private.keys[ANALYST] += [secret_key[at : at + 32] for at in range(512, 8192, 512)]
    private.keys[ANALYST].append(seen.unmasking_secret)
    if careless:
        setting.journal.store("secret", seen.key.export_secret())

    keys = identities[ANALYST], seen.key, seen.unmasking_secret
    members: deque[Member] = deque(
        [Analyst(seen.config, *keys, AnalystStatistics(rehearsal.study))]
    )
    noise, notices = new_secrets(rehearsal), Notices(seen.config)
    for name, hospital in rehearsal.hospitals(noise).items():
        secret, party = new_site_secret(), site_party(name)
        private.keys[party] += [noise[name], *_site_keys(name, seen.config, secret)]
        offer = _watched(hospital, noise[name], private, careless)
        members.append(Site(name, seen.config, identities[party], secret, offer, notices))
    return members, private


def _site_keys(name: str, config: Config, secret: bytes) -> set[bytes]:
    keyring, kinds = Keyring(name, config, secret), (SELF_MASK, MASK_KEY)
    seeds = {keyring.secret(level, kind) for level in config.layouts for kind in kinds}
    return {secret[:KEY_BYTES], secret[KEY_BYTES:], *seeds}


async def _take_turns(members: deque[Member], setting: _Setting) -> None:
    """A coroutine only because the backend keeps its deadlines on an event loop.

    A site is let go as soon as it is done, since each holds every pool's sum.
    """
    seen, identity = setting.seen, setting.identities[AGGREGATOR]
    backend = AggregatorParty(seen.config, identity, setting.journal, lambda round_: None)
    waiting: deque[Client] = deque()
    while members:
        member = members.popleft()
        link = _DirectLink(member.party, backend, setting)
        waiting.append(Client(member, Forgetful(), link))
    while waiting:
        party = waiting.popleft()
        party.step()
        member = party.member
        if member.closing is None:
            waiting.append(party)
            continue
        if member.party == ANALYST and not member.closing.failure:
            seen.conclusion = member.conclusion()
        if isinstance(member, Site) and seen.config.recovery and member.reference is not None:
            for level in seen.config.layouts:
                seen.purposes[member.name, level] = member.mask_purpose(*level, {})


def _watched(hospital: Hospital, noise: bytes, private: Private, careless: bool) -> Contribution:
    """The hospital's offer, noting what it hands to the protocol."""
    name = hospital.data.name

    def keep(
        plan: Plan, reference: wire.Reference | None, sent: Mapping[Scope, Numbers]
    ) -> Vectors:
        round_ = wire.ROUND_MEANS if reference is None else wire.ROUND_SUMMARIES
        private.sent.setdefault(round_, {})[name] = {SCOPES[at]: one for at, one in sent.items()}
        question = hospital.question(plan, reference).digest
        private.keys[site_party(name)] += [question, derive(noise, question)]
        if careless:
            log("computed", values=str([one.values.tolist() for one in sent.values()]))
        return {SCOPES[at]: one.values for at, one in sent.items()}

    return replace(
        hospital.contribution(),
        means=lambda plan: keep(plan, None, hospital.means(plan)),
        summary=lambda plan, reference: keep(plan, reference, hospital.fit(plan, reference).sent),
    )


@contextmanager
def _captured_logs() -> Iterator[io.StringIO]:
    """Every level goes here and nowhere else, so a careless run's log stays in memory."""
    logger, stream = logging.getLogger("secagg"), io.StringIO()
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [logging.StreamHandler(stream)], False
    logger.setLevel(logging.DEBUG)
    try:
        yield stream
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
