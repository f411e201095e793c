"""Both rounds of a run in this process, on float64 sums, with no keys or sockets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from estimators.inputs import Vector
from estimators.releases.interface import Numbers, Scope
from secagg.errors import RunError
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.steps import Progress, silent
from secagg.parties.analyst import AnalystStatistics
from secagg.parties.site import Hospital
from secagg.protocol.conclusion import Conclusion, attendance_from
from secagg.protocol.losses import Losses
from secagg.protocol.messages import Summed, round_name, wire_sums
from secagg.study.config import SCOPES
from secagg.wire import secagg_pb2 as wire

Sent = dict[wire.Round, dict[str, dict[wire.Scope, Numbers]]]
"""By round, site and scope: what went into a sum."""


@dataclass(frozen=True)
class Played:
    """Both rounds of a run, with what each party holds after them."""

    hospitals: dict[str, Hospital] = field(repr=False)
    sent: Sent = field(repr=False)
    conclusion: Conclusion = field(repr=False)
    """The analyst's. `totals_of` gives its sums as the estimators take them."""


def play(
    rehearsal: Rehearsal,
    secrets: Mapping[str, bytes] | None = None,
    *,
    lost: Mapping[str, wire.Round] | None = None,
    progress: Progress = silent,
) -> Played:
    """Run both rounds. `secrets` key the sites' noise, and `lost` sites miss a round's upload."""
    plan, hospitals, statistics = (
        rehearsal.plan,
        rehearsal.hospitals(secrets),
        AnalystStatistics(rehearsal.study),
    )
    losses = Losses(plan)
    sent: Sent = {}
    sums: dict[wire.Round, dict[Summed, Vector]] = {}

    def add_up(round_: wire.Round, numbers: Callable[[Hospital], Mapping[Scope, Numbers]]) -> None:
        step, gone = round_name(round_), losses.gone()
        losses.lose((n for n, at in (lost or {}).items() if at == round_), f"missed the {step}")
        if failure := losses.failure():
            raise RunError(f"The run could not finish: {failure}.")
        gone |= losses.gone()
        sent[round_], senders = {}, [name for name in plan.sites if name not in gone]
        for done, name in enumerate(senders):
            progress(step, done, len(senders))
            sent[round_][name] = {SCOPES[s]: x for s, x in numbers(hospitals[name]).items()}
        # In the order of an encrypted run, since the draws that tune λ go to the pools by place.
        sums[round_] = {
            (scope, members): np.sum([sent[round_][name][scope].values for name in members], axis=0)
            for scope, members in plan.sums(round_, gone)
            if members
        }

    add_up(wire.ROUND_MEANS, lambda hospital: hospital.means(plan))
    progress("reference", 0, 1)
    target = plan.config.exposed_target
    exposed = hospitals[target].contribution().exposed_means() if target else None
    reference = statistics.reference(sums[wire.ROUND_MEANS], exposed, plan)
    reference.decrypted.extend(wire_sums(sums[wire.ROUND_MEANS]))
    add_up(wire.ROUND_SUMMARIES, lambda hospital: hospital.fit(plan, reference).sent)
    closing = wire.Closing(voided=losses.void_pools(), lost=losses.lost_sites())
    handed_on = statistics.hand_on(sums, reference) if plan.config.targets else np.empty(0)
    conclusion = Conclusion(plan, attendance_from(plan, closing), reference, sums, handed_on)
    return Played(hospitals, sent, conclusion)
