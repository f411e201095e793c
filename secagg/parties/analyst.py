"""The analyst's party: the statistics that it does on the sums, and joining a run."""

from collections.abc import Mapping
from dataclasses import replace

from estimators.inputs import Vector
from estimators.results import NetworkEstimate
from secagg.crypto.identity import Identity
from secagg.crypto.secret import SecretKey
from secagg.parties.client import Client
from secagg.parties.conversion import reference_from, reference_message, sums_of, totals_of
from secagg.parties.memory import Memory
from secagg.protocol.analyst import Analyst, new_analyst_secret
from secagg.protocol.conclusion import Conclusion, Opened
from secagg.protocol.config import Config
from secagg.protocol.messages import Summed
from secagg.protocol.plan import Plan
from secagg.results.findings import Finding, void_warnings
from secagg.rpc.client import Link
from secagg.study.config import population, release_of
from secagg.study.definition import Study
from secagg.wire import secagg_pb2 as wire


class AnalystStatistics:
    """Sets the reference, and estimates for a target that is no single hospital."""

    def __init__(self, study: Study) -> None:
        self._study, self._options, self._release = study, study.options, release_of(study)

    def reference(
        self, means: Mapping[Summed, Vector], exposed: Vector | None, plan: Plan | None = None
    ) -> wire.Reference:
        """The reference, from the first round's sums and any exposed target's own means."""
        options, release, sums = self._options, release_of(self._study, plan), sums_of(means)
        centre, behind = None, [one.members for one in sums]
        if options.exposed_target is not None:
            centre, behind = exposed, [(options.exposed_target,)]
        elif options.reference == "target" and options.group:
            group = [one for one in sums if one.members[0] in options.group]
            centre, behind = release.population(group), [one.members for one in group]
        elif options.reference == "target":
            centre, behind = population(options.profile, release.model), []
        message = reference_message(release.reference(sums, centre))
        message.centre_sites.extend(name for members in behind for name in members)
        return message

    def hand_on(self, sums: Opened, reference: wire.Reference) -> Vector:
        """What the target hospitals get beside the pools' sums."""
        return self._release.hand_on(totals_of(sums), reference_from(reference))

    def network(self, conclusion: Conclusion) -> tuple[NetworkEstimate, ...]:
        """The whole network's result."""
        release = release_of(self._study, conclusion.plan)
        return release.network(totals_of(conclusion.sums), reference_from(conclusion.reference))

    def finding(self, conclusion: Conclusion) -> Finding | None:
        """Results for a group or a profile."""
        options, release = self._options, release_of(self._study, conclusion.plan)
        totals, reference = totals_of(conclusion.sums), reference_from(conclusion.reference)
        members = tuple(n for pool in totals.pools for n in pool.members if n in options.group)
        warnings = void_warnings(conclusion.attendance)
        if options.profile and (means := population(options.profile, release.model)) is not None:
            name, kind = options.profile.name, "profile"
            analysis = release.analyse_profile(means, totals, reference)
        elif options.group:
            name, kind = ",".join(options.group), "group"
            analysis = release.analyse_group(options.group, totals, reference)
            if lost := [site for site in options.group if site not in members]:
                warnings.append(f"The group's results leave out {', '.join(lost)}.")
        else:
            return None
        analysis = replace(analysis, warnings=(*analysis.warnings, *warnings))
        return Finding(name, kind, members, analysis, {})


def join_as_analyst(
    statistics: AnalystStatistics, config: Config, identity: Identity, journal: Memory, link: Link
) -> Client:
    """An analyst that carries on from its journal, with the run's keys kept there."""
    key = SecretKey(config.parameters, journal.recall("secret"))
    journal.store("secret", key.export_secret())
    secret = journal.recall("unmasking") or journal.store("unmasking", new_analyst_secret())
    return Client(Analyst(config, identity, key, secret, statistics), journal, link)
