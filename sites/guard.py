"""Whether a site may release, given what its ledger holds.

Only releases on patients that may overlap bear on each other. Among those, an identical one shows
nothing new. Any other wears the noise down, so it waits for the operator. And sums over different
sites subtract to the sites between them: an operator may waive their own site's protection, never
another's.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from estimators.releases.subtraction import ENOUGH, OpenedSum, least_noise_left, same_patients
from sites.ledger import Event, Helped, Ledger, Release


def overlapping_runs(ledger: Ledger, release: Release, patients: Collection[bytes]) -> set[str]:
    """The other runs that may share a patient with this one. Only identifiers can rule that out."""
    # Were only one site's patients new, an exact sum would change by exactly that site's values.
    key = release.patient_key if release.kind == "noisy" else ""
    shared = ledger.runs_with(key, patients)
    return {
        earlier.run
        for earlier in (event.release for event in ledger.events("released"))
        if not key
        or earlier.patient_key != key
        or earlier.run in shared
        or earlier.data == release.data
    } - {release.run}


def overlaps_in(ledger: Ledger) -> dict[str, set[str]]:
    """For each run in the ledger, the others that may share a patient with it."""
    runs = {event.release.run: event.release for event in ledger.events("released")}
    found = {run: overlapping_runs(ledger, x, ledger.patients_of(run)) for run, x in runs.items()}
    return {
        run: {other for other in runs if other in found[run] or run in found[other]} for run in runs
    }


def noise_left_by(sums: Iterable[Helped]) -> dict[str, float]:
    """For each site that these sums can isolate: the least noise that is left on it."""
    levels: defaultdict[tuple[str, str], list[OpenedSum]] = defaultdict(list)
    # What a differentially private sum can add to any others is bounded by its ε.
    for one in (one for one in sums if one.scope != "private"):
        opened = OpenedSum(one.weights, one.question or None)
        levels[one.scope, one.round * (one.scope == "network")].append(opened)
        # An exact pool's sums hold all that the noisy release sums over a network.
        for round_ in ("means", "summaries") * (not one.question):
            levels["network", round_].append(opened)
    least: dict[str, float] = {}
    for found in levels.values():
        for site, noise in least_noise_left(found).items():
            least[site] = min(noise, least.get(site, noise))
    return least


@dataclass(frozen=True)
class Guard:
    """The ledger's view of one run of one site."""

    ledger: Ledger
    site: str
    runs: Collection[str]
    """The earlier runs that count."""

    def earlier_pool(self) -> tuple[str, ...]:
        """The pool that its patients were last summed in, if any."""
        pools = [x for x in self._earlier_sums() if x.scope == "pool" and self.site in x.weights]
        return tuple(sorted(pools[-1].weights)) if pools else ()

    def exposed(self, sums: Collection[Helped]) -> list[str]:
        """The other sites that these sums would expose further, together with the earlier ones."""
        # What one run's settings expose by themselves is the business of the site's policy.
        spared = {self.site, *(site for site, left in noise_left_by(sums).items() if left < ENOUGH)}
        overlaps, recorded, exposed = overlaps_in(self.ledger), self._earlier_sums(), set()
        for runs in same_patients(sorted(self.runs), lambda one, other: one in overlaps[other]):
            earlier = [one for one in recorded if one.run in runs]
            before = noise_left_by(earlier)
            for site, left in noise_left_by([*earlier, *sums]).items():
                if left < before.get(site, ENOUGH) and left < ENOUGH:
                    exposed.add(site)
        return sorted(exposed - spared)

    def conflict(self, release: Release) -> str | None:
        """Why this release needs the operator's approval, if it does."""
        released: list[Event] = []
        approved = False
        for event in self.ledger.events():
            if event.action == "released":
                released += [event] * (event.release.run in {*self.runs, release.run})
                # An approval was weighed against the releases before it, so a later one ends it.
                approved = False
            elif event.action == "approved" and release.repeats(event.release):
                approved = approved or event.release.reference == release.reference
        repeated = [event for event in released if release.repeats(event.release)]
        if release.kind == "dp":  # Its noise is new in every run.
            repeated = [event for event in repeated if event.release.run == release.run]
        # A line of format 1 does not say what its options were, so a newer one speaks for it.
        if any(x.release.kind and release.repeats(replace(x.release, kind="")) for x in released):
            repeated = [event for event in repeated if event.release.kind]
        references = {event.release.reference for event in repeated} - {""}
        same_reference = not (references and release.reference) or release.reference in references
        if not released or approved or (repeated and same_reference):
            return None
        last = ([event for event in repeated if event.release.reference] or released)[-1]
        since = f"since study {last.release.study!r} on {last.time[:10]}"
        return f"{since}, {_changes(last.release, release)}"

    def foresee(self, release: Release) -> str | None:
        """`conflict` before a run. The others' sizes are not known yet, so count as unchanged."""
        released = [x.release for x in self.ledger.events("released") if x.release.run in self.runs]
        alike = [one for one in released if one.options == release.options] or released
        if alike and release.kind == "noisy":
            release = replace(release, pool=alike[-1].pool, keys=alike[-1].keys)
        return self.conflict(release)

    def _earlier_sums(self) -> list[Helped]:
        return [one for one in self.ledger.sums() if one.run in self.runs]


def _changes(earlier: Release, release: Release) -> str:
    changes = []
    if earlier.pool != release.pool and "dp" not in (earlier.kind, release.kind):
        changes.append(
            f"the pool was {', '.join(earlier.pool)} and is now {', '.join(release.pool)}"
        )
    if (earlier.kind or "exact") != release.kind:
        changes.append(f"the release is now {release.kind}")
    elif earlier.pool == release.pool and earlier.keys != release.keys:
        changes.append("another site has joined, left, changed in size or has new keys")
    if earlier.data != release.data:
        changes.append("the patients or columns have changed")
    if earlier.kind == release.kind and earlier.options != release.options:
        changes.append("the options have changed")
    if release.kind == "dp":
        changes.append("this site's policy has no `epsilon_budget` to limit runs with fresh noise")
    return " and ".join(changes) or "the network's reference has changed"
