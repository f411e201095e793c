"""From a run's messages to the sums that each party can read."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from estimators.inputs import Model
from secagg.privacy.audit.record import Record
from secagg.protocol.config import AGGREGATOR, ANALYST, Level, site_name, site_party
from secagg.protocol.messages import UPLOAD_ROUNDS, Summed, read_sums, round_name
from secagg.protocol.pools import Pool, some
from secagg.wire import secagg_pb2 as wire

TOGETHER = f"{AGGREGATOR} and {ANALYST}"
"""The aggregator holds every masked upload and the analyst the key, so the pair is a holder too."""

QUANTITIES = {
    "counts": "patient counts",
    "covariate_means": "covariate means",
    "covariate_squares": "covariate variances",
    "outcome_means": "outcome means",
    "outcome_squares": "outcome variances",
    "varying": "which columns vary",
    "weights": "weights and effective sizes",
    "estimates": "estimates",
    "totals": "totals",
    "moments": "tilted moments",
    "s_y": "S_Y",
    "s_xy": "S_XY",
    "s_x": "S_X",
    "balance": "balance sums",
    "curves": "estimates, as curves",
}
"""Each segment of the wire's `Layout`, in words."""

_COVARIATES = frozenset({"covariate_means", "covariate_squares"})


@dataclass(frozen=True)
class Sum:
    """Some quantities, each added over the same sites, and who can read the totals."""

    run: int
    source: str
    """`means`, `summaries`, `reference` or `enrolment`."""
    sites: Pool
    segments: frozenset[str]
    holders: frozenset[str]
    scope: wire.Scope = wire.SCOPE_POOL
    exact: bool = False
    """A pool's summaries with no noise, which can be solved as well as subtracted."""

    def words(self) -> str:
        """Such as "the means sum of A, B, C in run 1"."""
        what = {"reference": "published reference", "enrolment": "unencrypted enrolment"}
        wide = "network's " * (self.scope == wire.SCOPE_NETWORK)
        name = what.get(self.source, f"{wide}{self.source} sum")
        return f"the {name} of {some(self.sites)} in run {self.run}"


def readable_sums(run: int, records: Sequence[Record]) -> list[Sum]:
    """Every sum that the transcripts of one run show or imply."""
    first = records[0]
    segments = {level: _segments(records, level) for level in first.transcript.config.layouts}
    if first.study.release == "exact":
        # Σz and Σzz′ in a summary give back the first round's covariate sums.
        means, summaries = segments
        segments[summaries] |= segments[means] & _COVARIATES
    sums = [found for record in records for found in _sums(run, record, segments)]
    if first.study.release != "exact" or first.plan is None:
        # Its self mask keeps a late upload closed.
        return list(dict.fromkeys(sums))
    analyst_had = {(found.source, found.sites) for found in sums}
    for (round_, _), held in segments.items():
        # Masks cancel only over a whole pool. A site's own transcript can show a late upload.
        uploaded = set().union(*(record.uploads[round_] for record in records))
        for pool in first.plan.pools:
            if (round_name(round_), pool) not in analyst_had and uploaded.issuperset(pool):
                solvable, holders = round_ == wire.ROUND_SUMMARIES, frozenset({TOGETHER})
                sums.append(Sum(run, round_name(round_), pool, held, holders, exact=solvable))
    return list(dict.fromkeys(sums))


def with_pair(parties: Collection[str]) -> set[str]:
    """The holders whose sums these parties have between them."""
    holders = {AGGREGATOR, ANALYST, *parties} if TOGETHER in parties else set(parties)
    return holders | {TOGETHER} if {AGGREGATOR, ANALYST} <= holders else holders


def _segments(records: Sequence[Record], level: Level) -> frozenset[str]:
    """What a sum's vectors hold. A site that never uploaded has only the study's word for it."""
    stated = (record.layouts[level] for record in records if level in record.layouts)
    layout = next(stated, records[0].transcript.config.layout(*level))
    return frozenset(field.name for field, _ in layout.ListFields())


def _sums(run: int, record: Record, segments: dict[Level, frozenset[str]]) -> Iterator[Sum]:
    reference, exact = record.reference, record.study.release == "exact"
    opened = read_sums(reference.decrypted) if reference else ()
    delivered, readers = record.delivered or (), record.readers
    if site_name(record.keeper) is not None and record.delivered is None and record.closing:
        # A site that is no target never sees the delivery, so assume the most it could have held.
        lost = {tuple(void.pool.members) for void in record.closing.voided}
        whole = tuple(one for one in opened if exact and one[1] not in lost)
        delivered = whole + _unmasked(record, wire.ROUND_SUMMARIES)
        readers = record.transcript.config.targets
    # The slopes and their covariance, which target hospitals are given, fix the network's sums.
    analyst, targets = frozenset({ANALYST}), frozenset({ANALYST, *map(site_party, readers)})
    for round_, listed in zip(UPLOAD_ROUNDS, (opened, delivered), strict=True):
        second = round_ == wire.ROUND_SUMMARIES
        for summed in sorted(record.summed[round_].union(listed, _unmasked(record, round_))):
            scope, members = summed
            holders = targets if second and summed in listed else analyst
            held = segments.get((round_, scope), frozenset())
            yield Sum(run, round_name(round_), members, held, holders, scope, exact and second)

    means = next(held for (round_, _), held in segments.items() if round_ == wire.ROUND_MEANS)
    model = record.study.model
    for site, parties in record.exposed.items():
        yield Sum(run, "enrolment", (site,), means & _centre(model), frozenset(parties))
    if reference and record.study.release != "dp":  # A private one follows from the first sum.
        everyone = frozenset(record.transcript.config.cards)
        for sites, shown in _published(reference, model):
            if sites and shown & means:
                yield Sum(run, "reference", sites, shown & means, everyone)


def _unmasked(record: Record, round_: wire.Round) -> tuple[Summed, ...]:
    """The sums that a round's list of survivors had the sites release their shares for."""
    if record.plan is None or round_ not in record.survivors:
        return ()
    lost = set(record.survivors[round_].lost)
    return tuple(summed for summed in record.plan.sums(round_, lost) if summed[1])


def _published(reference: wire.Reference, model: Model) -> Iterator[tuple[Pool, frozenset[str]]]:
    """A mean or a variance counts as a sum, since hospitals' sizes may be public.

    An outcome's centre and scale are rounded to about its spread, so they count as none.
    """
    network = tuple(sorted(site for pool in reference.decrypted for site in pool.members))
    centre = tuple(sorted(reference.centre_sites))
    shown = {"covariate_squares"}
    if centre == network:
        shown |= _COVARIATES
    else:
        yield centre, _centre(model)
    # An indicator's spread gives its share, and an exact share is a fraction over the count.
    if any(feature.indicator for feature in model.features):
        shown |= {"covariate_means", "counts"}
    yield network, frozenset(shown)


def _centre(model: Model) -> frozenset[str]:
    """What a population's basis means show: with squares, its variances too."""
    return _COVARIATES if model.squared else frozenset({"covariate_means"})
