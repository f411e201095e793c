"""The aggregator's process in a rehearsal."""

import asyncio
import time
from collections import Counter, deque
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from secagg.crypto.identity import Identity
from secagg.parties.aggregator import AggregatorParty
from secagg.parties.journal import Journal
from secagg.parties.transcript import write_transcript
from secagg.protocol.config import AGGREGATOR, Config
from secagg.protocol.messages import Entry, round_name
from secagg.wire import secagg_pb2 as wire

_TICK_SECONDS = 0.1
"""For each thousand sites, since a status lists all that are awaited."""


@dataclass(frozen=True)
class Tick:
    """How far the run has come."""

    step: str
    done: int
    total: int
    at: float


@dataclass(frozen=True)
class Traffic:
    """Bytes of signed messages in each step, before TLS."""

    sent: Counter[str]
    fetched: Counter[str]

    def count(self, entry: Entry) -> Entry:
        """Add an entry's bytes, and give it back."""
        message = entry.message
        step = round_name(min(message.body.round, wire.ROUND_DELIVER))
        size = message.signed.ByteSize()
        self.sent[step] += 0 if message.sender == AGGREGATOR else size
        self.fetched[step] += size * len(entry.recipients)
        return entry


def play_aggregator(
    parent: Connection, config: Config, identity: Identity, study_text: str, folder: Path | None
) -> None:
    """Report the port and then progress, and serve until the parent says that all have finished.

    Only then is the transcript written, so that no site waits for it. The traffic is the last word.
    """
    journal, last = Journal.temporary(), Tick("", 0, 0, 0.0)
    pause = _TICK_SECONDS * max(len(config.sites) / 1000, 1)

    def on_change(round_: wire.Round) -> None:
        nonlocal last
        if round_ == wire.ROUND_CLOSED:
            parent.send(Tick("estimate", 0, len(config.sites), time.monotonic()))
        elif round_name(round_) != last.step or time.monotonic() > last.at + pause:
            status = aggregator.status()
            done = status.expected - len(status.waiting_for)
            last = Tick(round_name(round_), done, status.expected, time.monotonic())
            parent.send(last)

    def started(port: int) -> None:
        asyncio.get_running_loop().add_reader(parent.fileno(), stop)
        parent.send(port)

    def stop() -> None:
        asyncio.get_running_loop().remove_reader(parent.fileno())
        aggregator.stop()

    aggregator = AggregatorParty(config, identity, journal, on_change)
    asyncio.run(aggregator.serve("127.0.0.1", 0, started))
    parent.recv()
    traffic = Traffic(Counter(), Counter())
    entries = map(traffic.count, journal.entries())
    if folder is None:
        deque(entries, maxlen=0)
    else:
        write_transcript(folder, entries, study_text, AGGREGATOR, identity)
    parent.send(traffic)
