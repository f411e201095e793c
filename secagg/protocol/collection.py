"""One round's uploads at the aggregator: a running total for each sum, released once."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from secagg.crypto.parameters import SumError
from secagg.crypto.public import Encrypted, PublicKey
from secagg.protocol.messages import Fault, Refusal, SignedMessage, Summed, vectors_of
from secagg.protocol.plan import Cohort, Plan
from secagg.wire import secagg_pb2 as wire


@dataclass
class _Tally:
    awaited: set[str]
    total: Encrypted | None = None
    uploads: dict[str, bytes] = field(default_factory=dict)


class Uploads:
    """Holds one encrypted vector for each sum that is still open, and no upload."""

    def __init__(
        self, round_: wire.Round, plan: Plan, lost: Collection[str], key: PublicKey
    ) -> None:
        self.round, self._plan, self._key = round_, plan, key
        self.complete: dict[Cohort, Summed] = {}
        """The sums that wait for no one."""
        self.dropped: set[str] = set()
        """Sites lost since the round began, which others have masked with."""
        self._expected = {one: set(one.survivors(lost)) for one in plan.cohorts(round_)}
        self._open = {one: _Tally(set(names)) for one, names in self._expected.items() if names}
        self._unreleased: dict[Cohort, _Tally] = {}
        self.size = len(self.awaited())
        """How many sites the round began with."""

    def is_waiting(self) -> bool:
        """Whether any sum is neither complete nor void."""
        return bool(self._open)

    def awaited(self) -> list[str]:
        """The sites that some open sum still needs."""
        return sorted({name for tally in self._open.values() for name in tally.awaited})

    def awaiting(self, name: str) -> list[Cohort]:
        """The open sums that still need this site; if there are none, it is refused."""
        own = (one for one in self._plan.cohorts_of(name, self.round) if one in self._open)
        if cohorts := [one for one in own if name in self._open[one].awaited]:
            return cohorts
        raise Refusal(Fault.LATE, "this site has no open pool in the round")

    def add(self, name: str, upload: SignedMessage) -> None:
        """Check an upload, and add all of it or none."""
        cohorts, vectors = self.awaiting(name), vectors_of(upload.body.upload)
        config, totals = self._plan.config, {}
        # A site cannot know that one of its sums has been voided since the round began.
        own = (one for one in self._plan.cohorts_of(name, self.round) if self._expected[one])
        wanted = {one.scope: (one.label(), config.layout(self.round, one.scope)) for one in own}
        if {scope: (one.pool, one.layout) for scope, one in vectors.items()} != wanted:
            raise Refusal(Fault.INVALID, "the upload is for another pool or layout")
        try:
            for cohort in cohorts:
                length, total = config.length(self.round, cohort.scope), self._open[cohort].total
                share = self._key.load(vectors[cohort.scope].ciphertexts, length)
                totals[cohort] = share if total is None else total + share
        except SumError as error:
            raise Refusal(Fault.INVALID, str(error)) from None
        for cohort, total in totals.items():
            self._open[cohort].total = total
            self._open[cohort].uploads[name] = upload.digest
            self._stop_waiting(cohort, name)

    def drop(self, names: Collection[str], lost: Collection[str]) -> None:
        """Go on without these sites, and void each sum that cannot do without all the `lost`."""
        self.dropped.update(names)
        for cohort in [one for one, tally in self._open.items() if tally.awaited & set(names)]:
            if cohort.survivors(lost):
                self._stop_waiting(cohort, *names)
            else:
                del self._open[cohort]

    def unreleased(self) -> Iterator[wire.PoolSum]:
        """Each complete sum that has not gone to the analyst."""
        for cohort, tally in list(self._unreleased.items()):
            members = self.complete[cohort][1]
            assert tally.total is not None
            total = wire.EncryptedVector(
                pool=wire.Pool(scope=cohort.scope, members=members),
                layout=self._plan.config.layout(self.round, cohort.scope),
                ciphertexts=tally.total.serialise(),
            )
            yield wire.PoolSum(sum=total, uploads=[tally.uploads[name] for name in members])

    def release(self, pool: wire.Pool) -> None:
        """Forget a total that has gone to the analyst."""
        cohort = self._plan.cohort(pool.members[0], pool.scope)
        assert cohort is not None
        del self._unreleased[cohort]

    def _stop_waiting(self, cohort: Cohort, *names: str) -> None:
        self._open[cohort].awaited.difference_update(names)
        if not self._open[cohort].awaited:
            tally = self._unreleased[cohort] = self._open.pop(cohort)
            self.complete[cohort] = cohort.scope, tuple(sorted(tally.uploads))


class Quorum:
    """Counts answers until every site in each sum has a threshold of them from its neighbours."""

    def __init__(self, uploads: Uploads, plan: Plan, sums: Iterable[Cohort]) -> None:
        self.answered: set[str] = set()
        self.survivors = {name for _, members in uploads.complete.values() for name in members}
        self._plan, self._round = plan, uploads.round
        self._short: dict[Cohort, dict[str, int]] = {}
        for cohort in sums:
            names = uploads.dropped.intersection(cohort.members).union(uploads.complete[cohort][1])
            self._short[cohort] = dict.fromkeys(names, cohort.graph.threshold)

    def add(self, name: str) -> None:
        """Count a survivor's answer."""
        if name not in self.survivors:
            raise Refusal(Fault.INVALID, "the answer is from a site that is not on the list")
        self.answered.add(name)
        for cohort in self._plan.cohorts_of(name, self._round):
            short = self._short.get(cohort, {})
            for neighbour in filter(short.__contains__, cohort.graph.neighbours(name)):
                short[neighbour] -= 1
                if not short[neighbour]:
                    del short[neighbour]

    def is_met(self) -> bool:
        """Whether every sum has its answers."""
        return not any(self._short.values())

    def sums(self, *, met: bool) -> list[Cohort]:
        """The sums that have their answers, or those that lack some."""
        return [cohort for cohort, short in self._short.items() if bool(short) != met]
