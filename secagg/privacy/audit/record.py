"""What one transcript shows, once its messages have been checked against each other."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from secagg.parties.transcript import Transcript
from secagg.protocol.config import AGGREGATOR, Level
from secagg.protocol.messages import UPLOAD_ROUNDS, Summed
from secagg.protocol.plan import Plan
from secagg.study.definition import Study
from secagg.wire import secagg_pb2 as wire

Topic = tuple[str, wire.Round, str, tuple[object, ...]]
"""A sender, a round, a kind of message and whom it is about. A run has one of each."""


@dataclass
class Record:
    """A transcript without its ciphertexts."""

    transcript: Transcript
    study: Study
    digests: dict[Topic, bytes] = field(default_factory=dict)
    received: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By party: how many messages of each kind."""
    largest_pool: int = 0
    layouts: dict[Level, wire.Layout] = field(default_factory=dict)
    exposed: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each site that enrolled with its means in the clear, and who was passed that message."""
    plan: Plan | None = None
    uploads: dict[wire.Round, set[str]] = field(
        default_factory=lambda: {round_: set() for round_ in UPLOAD_ROUNDS}
    )
    calibrations: dict[wire.Round, dict[str, wire.Calibration]] = field(
        default_factory=lambda: {round_: {} for round_ in UPLOAD_ROUNDS}
    )
    """What each site stated with its upload. One that stated nothing has zeros."""
    survivors: dict[wire.Round, wire.Survivors] = field(default_factory=dict)
    summed: dict[wire.Round, set[Summed]] = field(
        default_factory=lambda: {round_: set() for round_ in UPLOAD_ROUNDS}
    )
    """The sums that reached the analyst, whether or not it says that it opened them."""
    reference: wire.Reference | None = None
    delivered: tuple[Summed, ...] | None = None
    readers: tuple[str, ...] = ()
    """The sites to which the delivery was sealed."""
    closing: wire.Closing | None = None

    @property
    def keeper(self) -> str:
        """The party whose transcript this is."""
        return str(self.transcript.manifest["keeper"])

    @property
    def run(self) -> str:
        """The run's identifier."""
        return str(self.transcript.manifest["run"])

    @property
    def complete(self) -> bool:
        """Every message passes through the aggregator; other keepers see only their own."""
        return self.keeper == AGGREGATOR
