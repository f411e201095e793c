"""A running site or analyst: its state machine, its journal and its link to the aggregator."""

import logging
import time
from collections.abc import Callable

from secagg.errors import InputError, RunError
from secagg.parties.memory import Memory
from secagg.protocol.conclusion import Conclusion
from secagg.protocol.config import AGGREGATOR, ANALYST
from secagg.protocol.member import Member
from secagg.protocol.messages import Entry, Fault, Refusal, SignedMessage, round_name
from secagg.rpc.client import Link
from secagg.storage.logs import log


class Client:
    """A message is in the journal before it is sent, so after any crash the same bytes go again."""

    def __init__(
        self,
        member: Member,
        journal: Memory,
        link: Link,
        permit: Callable[[SignedMessage], None] = lambda message: None,
    ) -> None:
        """`permit` sees each new message before it is stored or sent, and raises to stop it."""
        self.member, self._journal, self._link, self._permit = member, journal, link, permit
        self._position = 0
        self._first_answer: float | None = None
        self._unsent: list[SignedMessage] = []
        for entry in journal.entries():
            if (message := member.receive(entry.message.signed)).sender == member.party:
                self._unsent.append(message)
            else:
                link.last_fetched = message.digest

    @property
    def done(self) -> bool:
        """Whether the run has closed."""
        return self.member.closing is not None

    def step(self) -> None:
        """Wait for messages and answer them. Sites that share a process take steps in turn."""
        try:
            # The analyst speaks first. A site listens first, so it answers no round that is over.
            if self.member.party == ANALYST and self._first_answer is None:
                self._answer()
            self._read_mail()
            self._check_opening()
            self._answer()
        except Refusal as refusal:
            if refusal.fault is Fault.FOREIGN:
                raise InputError(
                    f"Refused: {refusal}. Every party needs the same study file, and a new run "
                    "needs a new `name` in it."
                ) from None
            raise RunError(f"Refused: {refusal}. This party has sent nothing further.") from None

    def conclude(self) -> Conclusion:
        """Take steps until the run closes, hang up, and give its outcome."""
        try:
            while not self.done:
                self.step()
        finally:
            self._link.close()
        assert self.member.closing is not None
        if failure := self.member.closing.failure:
            raise failed_run(failure)
        return self.member.conclusion()

    def _read_mail(self) -> None:
        entries = []
        for mail in self._link.fetch(self._position):
            if (message := self.member.receive(mail.signed)).digest not in self._journal:
                entries.append(Entry(message, (self.member.party,)))
            self._position = mail.position
        self._journal.append(entries)
        for entry in entries:
            round_ = round_name(entry.message.body.round)
            log("received", kind=entry.message.kind, party=entry.message.sender, round=round_)

    def _check_opening(self) -> None:
        """Until the opening there is no run for the aggregator to close, so a site keeps time."""
        if self._first_answer is None:
            self._first_answer = time.monotonic()
        if self.member.run is None and time.monotonic() > self._first_answer + self._link.patience:
            raise RunError(
                "The aggregator is running, but the analyst has not opened the run. "
                "Have the analyst start, then run this command again."
            )

    def _answer(self) -> None:
        messages = self.member.advance()
        for message in messages:
            self._permit(message)
        self._journal.append(Entry(message, (AGGREGATOR,)) for message in messages)
        messages, self._unsent = self._unsent + messages, []
        for message in [] if self.done else messages:
            self._send(message)

    def _send(self, message: SignedMessage) -> None:
        round_ = round_name(message.body.round)
        try:
            self._link.send(message)
        except Refusal as refusal:
            if refusal.fault is not Fault.LATE:
                raise
            log("late", logging.WARNING, kind=message.kind, round=round_, reason=str(refusal))
        else:
            log("sent", kind=message.kind, round=round_, sha256=message.digest.hex())


def failed_run(failure: str) -> RunError:
    """The error for a run that closed without results."""
    return RunError(f"The run could not finish: {failure}. A new run needs a new study `name`.")
