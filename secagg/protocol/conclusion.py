"""What a party knows when a run has closed."""

from collections.abc import Mapping
from dataclasses import dataclass

from secagg.crypto.fixed_point import Values
from secagg.protocol.messages import Summed
from secagg.protocol.plan import Plan
from secagg.protocol.pools import Pool
from secagg.wire import secagg_pb2 as wire

Opened = Mapping[wire.Round, Mapping[Summed, Values]]
"""The sums that a party can read, by round."""


@dataclass(frozen=True)
class Attendance:
    """Who took part, which every party may know."""

    pools: tuple[Pool, ...]
    """The pools whose summaries were summed, without any site that they lost."""
    excluded: dict[str, str]
    voided: dict[Pool, str]


@dataclass(frozen=True, eq=False)
class Conclusion:
    """What a site or the analyst estimates from."""

    plan: Plan
    attendance: Attendance
    reference: wire.Reference
    sums: Opened
    """All of them for the analyst, the pools' for a target hospital, and none for another site."""
    handed_on: Values


def attendance_from(plan: Plan, closing: wire.Closing) -> Attendance:
    """Attendance, from a run's first and last announcements."""
    voided = {tuple(void.pool.members): void.reason for void in closing.voided}
    kept = [pool for pool in plan.pools if pool not in voided]
    lost = {one.site: one.reason for one in closing.lost}
    excluded = {one.site: one.reason for one in plan.roster.excluded}
    # A void pool's reason already names the sites that it lost.
    excluded |= {name: lost[name] for pool in kept for name in pool if name in lost}
    pools = tuple(tuple(name for name in pool if name not in lost) for pool in kept)
    return Attendance(pools, excluded, voided)
