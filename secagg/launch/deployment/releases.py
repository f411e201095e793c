"""The ledger's say over what a deployed site releases."""

import hashlib
import hmac
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from shlex import quote

from estimators.releases.dp.accounting import rho_for
from secagg.crypto.keys import derive
from secagg.errors import RunError
from secagg.launch.deployment.folder import Folder
from secagg.launch.deployment.ledger_file import HELPING, open_ledger
from secagg.parties.conversion import limits_of
from secagg.parties.site import Hospital
from secagg.protocol.contribution import Contribution
from secagg.protocol.limits import MAX_EARLIER_RUNS
from secagg.protocol.messages import SignedMessage, round_name
from secagg.protocol.plan import Cohort, Plan
from secagg.protocol.pools import Pool, some
from secagg.protocol.roster import INSTEAD
from secagg.protocol.site import Site
from secagg.storage.logs import log
from secagg.study.config import outlook_of
from secagg.wire import secagg_pb2 as wire
from sites.data import fingerprint
from sites.guard import Guard, overlapping_runs
from sites.ledger import Charge, Helped, Ledger, Release


@dataclass(frozen=True)
class Releases:
    """One site's study, set against its ledger."""

    folder: Folder
    hospital: Hospital

    def contribution(self) -> Contribution:
        """The hospital's, with what it declares of its earlier releases on the same patients."""
        with open_ledger(self.folder.path) as ledger:
            if self._release.kind == "dp":
                # Which patients are new is a fact about the table, so nothing is declared.
                offer, refused = self.hospital.contribution(), self.over_budget(ledger)
                spent = "its own policy's privacy budget does not allow this run"
                return replace(offer, objection=spent if refused else offer.objection)
            guard = self.guard(ledger, "")
            runs = tuple(map(bytes.fromhex, sorted(guard.runs)))
            listed = runs if len(runs) <= MAX_EARLIER_RUNS else None
            offer = self.hospital.contribution()
            return replace(offer, earlier_pool=guard.earlier_pool(), earlier_runs=listed)

    def over_budget(self, ledger: Ledger, run: str | None = None) -> str | None:
        """Why the policy's budget does not allow this study, if it does not.

        Until the `run` is known, a charge for this study is taken to be from before a restart.
        """
        study, options = self.folder.study.digest.hex(), self.folder.study.options
        if options.epsilon is None:
            return None
        others = (x for x in ledger.charges() if (x.run != run if run else x.study != study))
        earlier = sum(one.rho for one in others)
        return self.folder.party.allowance.refusal(earlier, options.epsilon, options.delta)

    def guard(self, ledger: Ledger, run: str) -> Guard:
        """The ledger's view of this study."""
        runs = overlapping_runs(ledger, replace(self._release, run=run), self._patients)
        return Guard(ledger, self.hospital.data.name, runs)

    def release(self, plan: Plan, reference: wire.Reference | None = None) -> Release:
        """An upload as the ledger records it, less its run and round."""
        name, asked = self.hospital.data.name, self.hospital.question(plan, reference)
        pool, keys = next(pool for pool in plan.pools if name in pool), asked.roster
        if self._release.kind == "exact":
            peers = (self.folder.network.sites[peer].signing_key for peer in pool if peer != name)
            keys = hashlib.sha256(" ".join(peers).encode()).hexdigest()
        return replace(
            self._release, pool=pool, keys=keys, options=asked.options, reference=asked.reference
        )

    def permit(self, site: Site, message: SignedMessage) -> None:
        """Enter an upload, or help with unmasking, in the ledger before it leaves; or stop."""
        if message.kind not in ("upload", *HELPING):
            return
        assert site.plan is not None
        plan, run, round_ = site.plan, message.body.run.hex(), message.body.round
        reference = site.reference if round_ == wire.ROUND_SUMMARIES else None
        release = replace(self.release(plan, reference), run=run, round=round_name(round_))
        question = self.hospital.question(plan, reference).digest.hex()
        with open_ledger(self.folder.path) as ledger:
            self._require_new(ledger, plan, release)
            guard = self.guard(ledger, run)
            if message.kind == "upload":
                self._permit_upload(guard, plan, release, question)
                return
            # The other side of a group target is a network too, and subtracts like this one.
            lost = site.listed_as_lost(round_)
            sides = {
                x: x.survivors(lost) for x in plan.cohorts(round_) if x.scope != wire.SCOPE_POOL
            }
            sums = _helped(plan, run, round_, question, sides | site.unmasks(round_))
            _spare_others(guard, release, sums)
            ledger.add_sums(sums)

    def _require_new(self, ledger: Ledger, plan: Plan, release: Release) -> None:
        own = plan.declarations.get(self.hospital.data.name, wire.Declaration())
        # Lines from before runs were tied to enrolments have only the study's name to go by.
        studies = {
            x.release.study for x in ledger.events("released") if x.release.run == release.run
        }
        enrolment = (self.folder.study.digest + own.nonce).hex()
        if studies - {release.study} or not ledger.claim(release.run, enrolment):
            raise RunError(
                "Release refused: this site has already released in a run with this identifier. "
                "Have the analyst start a new run, under a new `name`."
            )

    def _permit_upload(self, guard: Guard, plan: Plan, release: Release, question: str) -> None:
        # After a crash, a site asks again for a release that it had not yet stored.
        if release in (event.release for event in guard.ledger.events("released")):
            return
        if release.kind == "dp":
            self._charge(guard, plan, release)
            return
        own = plan.declarations.get(guard.site)
        if own and own.lists_all_runs and set(guard.runs) - {x.hex() for x in own.earlier_runs}:
            raise RunError(
                "Release refused: this site has released on these patients since it enrolled in "
                "this run. Run the study again under a new `name`."
            )
        planned = self._planned(plan, release, question)
        _spare_others(guard, release, planned)
        if own and not guard.runs and any(plan.declarations[n].earlier_runs for n in release.pool):
            # Beside mates whose patients are not new, the pool's sum changes by this site alone.
            guard = replace(guard, runs={event.release.run for event in guard.ledger.events()})
        self._await_approval(guard, release)
        # No one helps to open an exact sum, so an upload is as good as all the run's pools' sums.
        guard.ledger.add_sums(planned if release.kind == "exact" else [])
        guard.ledger.add("released", release, self._patients)

    def _await_approval(self, guard: Guard, release: Release) -> None:
        if conflict := guard.conflict(release):
            guard.ledger.add("refused", release)
            raise RunError(
                f"Release refused: {conflict}, so two sums could be subtracted or averaged. To "
                f"accept that, run `secagg approve {quote(str(self.folder.path))}` and restart the "
                "site before the deadline."
            )

    def _charge(self, guard: Guard, plan: Plan, release: Release) -> None:
        """A budget is the operator's approval in advance, and no approval lifts it."""
        study, ledger = self.folder.study, guard.ledger
        if refusal := self.over_budget(ledger, release.run):
            raise RunError(f"Release refused: {refusal}.")
        if self.folder.party.allowance.epsilon is None:
            self._await_approval(guard, release)
        if release.round == round_name(wire.ROUND_MEANS) and plan.sites != plan.config.sites:
            for text in outlook_of(study, plan):  # What was said at the start counted on everyone.
                log("outlook", logging.WARNING, note=text)
        assert study.options.epsilon is not None
        rho = rho_for(study.options.epsilon, study.options.delta)
        ledger.charge(Charge(release.run, study.digest.hex(), rho))
        ledger.add("released", release, self._patients)

    def _planned(self, plan: Plan, release: Release, question: str) -> list[Helped]:
        """The first round's sums if no site drops out, so that a hopeless run stops at once."""
        if release.round != round_name(wire.ROUND_MEANS):
            return []
        cohorts = {one: one.survivors(()) for one in plan.cohorts(wire.ROUND_MEANS)}
        return _helped(
            plan, release.run, wire.ROUND_MEANS, question * (release.kind == "noisy"), cohorts
        )

    @cached_property
    def _release(self) -> Release:
        study, config = self.folder.study, self.folder.config
        targets = "every hospital" if config.targets == config.sites else some(config.targets)
        return Release(
            *(study.name, "", "", (), "", fingerprint(self.hospital.data).hex(), study.release),
            readers=" and ".join(filter(None, ["the analyst", targets])),
            patient_key=hashlib.sha256(self._key).hexdigest()[:16] if self._patients else "",
        )

    @cached_property
    def _key(self) -> bytes:
        """Under other keys or another column the hashes differ, and so would prove nothing."""
        purpose = f"secagg patients v1 {self.folder.study.columns.patient}"
        return derive(self.folder.identity.signing_secret, purpose.encode())

    @cached_property
    def _patients(self) -> list[bytes]:
        names = self.hospital.data.identifiers or ()
        return [hmac.digest(self._key, name.encode(), "sha256")[:16] for name in names]


def _helped(
    plan: Plan, run: str, round_: wire.Round, question: str, sums: Mapping[Cohort, Pool]
) -> list[Helped]:
    limits, scopes = limits_of(plan), {wire.SCOPE_POOL: "pool", wire.SCOPE_NETWORK: "network"}
    return [
        Helped(
            run,
            round_name(round_),
            scopes[one.scope] if plan.config.pooled else "private",
            question,
            {n: limits.get(n, 1.0) for n in members},
        )
        for one, members in sums.items()
        if members
    ]


def _spare_others(guard: Guard, release: Release, sums: list[Helped]) -> None:
    if exposed := guard.exposed(sums):
        guard.ledger.add("refused", release, exposes=some(exposed))
        raise RunError(f"Release refused: {exposing(some(exposed))}")


def exposing(sites: str) -> str:
    """Why a release that would expose other sites cannot go, and what can."""
    return (
        f"beside an earlier sum on the same patients, this one would expose {sites} by "
        f"subtraction. {INSTEAD}."
    )
