"""The running aggregator: its state machine, journal, deadlines and mailbox."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from secagg.crypto.identity import Identity
from secagg.errors import RunError
from secagg.parties.journal import Journal
from secagg.protocol.aggregator import Aggregator
from secagg.protocol.config import Config
from secagg.protocol.messages import Entry, Refusal, round_name
from secagg.rpc.server import listening
from secagg.rpc.transport import FETCH_WAIT_SECONDS
from secagg.storage.logs import log
from secagg.wire import secagg_pb2 as wire


class _Stored(NamedTuple):
    """What is told of an entry once it is in the journal. A step's entries can run to gigabytes."""

    kind: str
    sender: str
    round: str
    closing: wire.Closing
    recipients: tuple[str, ...]


class AggregatorParty:
    """Nothing is acknowledged or passed on before it is in the journal."""

    def __init__(
        self,
        config: Config,
        identity: Identity,
        journal: Journal,
        on_change: Callable[[wire.Round], None],
    ) -> None:
        """`on_change` hears the current round at the start and after every change."""
        self.config, self._identity = config, identity
        self._core = Aggregator(config, identity)
        self.recorded: Counter[str] = Counter()
        """The journal's messages, by kind."""
        self.refusals: Counter[str] = Counter()
        for entry in journal.entries():
            self._core.restore([entry.message])
            self.recorded[entry.message.kind] += 1
        self._journal, self._on_change = journal, on_change
        self._arrivals: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._stopped = asyncio.Event()
        self._breakdown: str | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = 0.0

    async def serve(
        self, host: str, port: int, started: Callable[[int], None], time_left: float | None = None
    ) -> None:
        """Listen, and keep the deadlines until `stop`. `started` hears the port.

        No one could send while the aggregator was down, so the current step gets its full time
        again, unless `time_left` says otherwise.
        """
        async with listening(self, self._identity, host, port) as bound:
            started(bound)
            log("round", round=round_name(self._core.round))
            self._set_deadline(time_left)
            self._on_change(self._core.round)
            await self._stopped.wait()
        if self._timer is not None:
            self._timer.cancel()
        if self._breakdown is not None:
            raise RunError(self._breakdown)

    def stop(self) -> None:
        """Make `serve` return."""
        self._stopped.set()
        for arrival in self._arrivals.values():
            arrival.set()

    def submit(self, caller: str, kind: str, signed: wire.Signed) -> bool:
        """Accept a message durably, and say whether it was new."""
        return self._commit(lambda: self._core.receive(caller, kind, signed))

    async def positions(self, party: str, after: int) -> list[int]:
        """Where a party's next messages are, after waiting a little if there are none."""
        if (found := self._journal.positions(party, after)) or self._stopped.is_set():
            return found
        with suppress(TimeoutError):
            async with asyncio.timeout(FETCH_WAIT_SECONDS):
                await self._arrivals[party].wait()
        return self._journal.positions(party, after)

    def signed_at(self, position: int) -> wire.Signed:
        """One message."""
        return wire.Signed.FromString(self.stored_at(position))

    def stored_at(self, position: int) -> bytes:
        """One message, serialised."""
        return self._journal.stored_at(position)

    def holds(self, digests: Iterable[bytes], position: int = 0) -> bool:
        """Whether the journal has these messages, and reaches this far."""
        journal = self._journal
        return all(one in journal for one in digests) and position <= journal.last_position()

    def status(self) -> wire.Status:
        """Where the run stands."""
        if self._breakdown is not None:
            raise RunError(self._breakdown)
        status = self._core.status()
        status.seconds_left = max(0.0, self._deadline - time.monotonic())
        status.time = time.time()
        return status

    def _commit(self, change: Callable[[], Iterable[Entry]]) -> bool:
        if self._breakdown is not None:
            raise RunError(self._breakdown)
        before = self._core.round, self._core.step
        stored: list[_Stored] = []

        def noted(entry: Entry) -> Entry:
            message = entry.message
            closing = message.body.closing if message.kind == "closing" else wire.Closing()
            heading = message.kind, message.sender, round_name(message.body.round)
            stored.append(_Stored(*heading, closing, entry.recipients))
            return entry

        try:
            self._journal.append(map(noted, change()))
            if stored:
                self._announce(stored, before)
        except Refusal:
            raise
        except Exception as error:
            # Memory may now be ahead of the disk, so nothing more may be acknowledged.
            self._breakdown = (
                f"The aggregator could not store its state ({error}). Make room on its disk or "
                "put it right, and start it again; nothing that it acknowledged is lost."
            )
            self.stop()
            raise RunError(self._breakdown) from error
        return bool(stored)

    def _announce(self, entries: list[_Stored], before: tuple[wire.Round, wire.Step]) -> None:
        for entry in entries:
            self.recorded[entry.kind] += 1
            log("recorded", kind=entry.kind, party=entry.sender, round=entry.round)
            for void in entry.closing.voided:
                pool = ", ".join(void.pool.members)
                log("voided", logging.WARNING, pool=pool, reason=void.reason)
            for lost in entry.closing.lost:
                log("lost", logging.WARNING, site=lost.site, reason=lost.reason)
            if failure := entry.closing.failure:
                log("failed", logging.ERROR, reason=failure)
            for party in entry.recipients:
                if (arrival := self._arrivals.pop(party, None)) is not None:
                    arrival.set()
        if self._core.round != before[0]:
            log("round", round=round_name(self._core.round))
        if (self._core.round, self._core.step) != before:
            self._set_deadline()
        self._on_change(self._core.round)

    def _set_deadline(self, time_left: float | None = None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._deadline = None, 0.0
        if self._core.round not in (wire.ROUND_OPEN, wire.ROUND_CLOSED):
            timeout = time_left or self.config.round_timeout
            self._deadline = time.monotonic() + timeout
            self._timer = asyncio.get_running_loop().call_later(timeout, self._expire)

    def _expire(self) -> None:
        log("deadline", logging.WARNING, round=round_name(self._core.round))
        # A failure here is kept as the breakdown, which `serve` raises.
        with suppress(RunError):
            self._commit(self._core.expire)
