"""A site's party: the statistics that it does behind its own wall, and joining a run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from estimators.inputs import Vector
from estimators.network.selection import among_peers
from estimators.reference import basis_means, site_means
from estimators.releases.interface import FittedSite, Noise, Numbers, Release, Scope
from estimators.site.noise import KeyedNoise, seeded_noise
from estimators.site.sizes import size_band
from secagg.crypto.identity import Identity
from secagg.crypto.keys import derive
from secagg.crypto.parameters import SumError
from secagg.errors import RunError
from secagg.parties.client import Client
from secagg.parties.conversion import calibration_of, delivered_sums, limits_of, reference_from
from secagg.parties.memory import Memory
from secagg.parties.question import Question, question_of
from secagg.protocol.conclusion import Conclusion
from secagg.protocol.config import Config
from secagg.protocol.contribution import Contribution
from secagg.protocol.keyring import new_site_secret
from secagg.protocol.messages import SignedMessage
from secagg.protocol.notices import Notices
from secagg.protocol.plan import Plan
from secagg.protocol.site import Site
from secagg.results.findings import Finding, void_warnings
from secagg.rpc.client import Link
from secagg.study.config import SCOPES, population, release_of
from secagg.study.definition import Policy, Study
from secagg.wire import secagg_pb2 as wire
from sites.data import Doubt, SiteData
from sites.eligibility import ineligibility
from sites.units import reference_doubts


class Hospital:
    """One site's patients, under one study and its own policy."""

    def __init__(
        self,
        study: Study,
        data: SiteData,
        policy: Policy,
        noise_secret: bytes | None,
        warn: Callable[[Doubt], None] | None = None,
    ) -> None:
        """With no secret, noise comes from the study's seed and protects nothing.

        A deployed site checks its table against the reference, and `warn` hears what it finds.
        A rehearsal has no need to: its reader has compared the tables themselves.
        """
        self._warn = warn
        self.data, self.release = data, release_of(study)
        # Without the cards, which would be copied to each process of a rehearsal for every site.
        self._study = study.model_copy(update={"network": None})
        self._policy, self._secret = policy, noise_secret
        self._fitted: tuple[wire.Reference, FittedSite] | None = None

    def contribution(self) -> Contribution:
        """What it offers the protocol."""
        patients, model = self.data.patients, self.release.model
        return Contribution(
            means=lambda plan: _values(self.means(plan)),
            summary=self._summary,
            exposed_means=lambda: basis_means(site_means(patients, model), model),
            objection=self._objection() or "",
            min_pool=self._policy.min_pool,
            allow_exposure=self._policy.allow_exposure,
            size_band=0 if self._study.release == "dp" else size_band(len(patients)),
            calibration=self._calibration,
        )

    def release_in(self, plan: Plan) -> Release:
        """Its release, sized for a run's network."""
        return release_of(self._study, plan, seeded=self._secret is None)

    def means(self, plan: Plan) -> Mapping[Scope, Numbers]:
        """Its first round."""
        noise = self._noise(plan, None)
        return self.release_in(plan).means(self.data.patients, self.limit(plan), noise)

    def fit(self, plan: Plan, reference: wire.Reference) -> FittedSite:
        """Its second round. A run has one reference, so the models are fitted once."""
        if self._fitted is None or self._fitted[0] != reference:
            self._check(reference)
            fitted = self.release_in(plan).fit(
                self.data.patients,
                reference_from(reference, self.data.name),
                self.limit(plan),
                self._noise(plan, reference),
            )
            self._fitted = reference, fitted
        return self._fitted[1]

    def limit(self, plan: Plan) -> float:
        """The most patients that it may count for."""
        return limits_of(plan).get(self.data.name, float(len(self.data.patients)))

    def question(self, plan: Plan, reference: wire.Reference | None) -> Question:
        """Everything that one round's values depend on."""
        return question_of(self._study, self.data, plan, reference)

    def finding(self, conclusion: Conclusion) -> Finding | None:
        """Its own results, if it was sent the pool sums."""
        if not conclusion.sums:
            return None
        name, fitted = self.data.name, self.fit(conclusion.plan, conclusion.reference)
        options, model = self._study.options, self.release.model
        standard = population(options.standard, model)
        if standard is None and options.peers and options.reference == "network":
            # Direct estimates stay comparable only if the standard is not each hospital's peers.
            standard = reference_from(conclusion.reference).centre[: len(model.basis)]
        analysis = among_peers(
            name,
            delivered_sums(conclusion),
            options.peers,
            lambda pools: fitted.analyse(name, pools, conclusion.handed_on, standard),
        )
        warnings = (*analysis.warnings, *void_warnings(conclusion.attendance))
        analysis = replace(analysis, warnings=warnings)
        return Finding(name, "hospital", (name,), analysis, self.data.dropped, tuple(fitted.notes))

    def _summary(self, plan: Plan, reference: wire.Reference) -> dict[wire.Scope, Vector]:
        # A private reference is too rough to doubt a table by, and leaving would say something.
        if self._warn is not None and self._study.release != "dp":
            doubts = self._reference_doubts(plan, reference)
            for doubt in doubts:
                self._warn(doubt)
            if reason := next((doubt.excludes for doubt in doubts if doubt.excludes), None):
                raise SumError(reason)
        return _values(self.fit(plan, reference).sent)

    def _calibration(self, plan: Plan, round_: wire.Round) -> wire.Calibration | None:
        return calibration_of(self.release_in(plan), round_)

    def _reference_doubts(self, plan: Plan, reference: wire.Reference) -> list[Doubt]:
        self._check(reference)
        options, limits = self._study.options, limits_of(plan)
        doubts = reference_doubts(
            self.data,
            self.release.model,
            reference_from(reference),
            self.limit(plan) / sum(limits.values()) if limits else 1.0,
            options.bounds,
            centred_on_network=options.reference == "network",
        )
        return list(doubts)

    def _objection(self) -> str | None:
        options, policy = self._study.options, self._policy
        if self._study.release not in policy.releases:
            return f"its own policy does not accept the {self._study.release} release"
        if options.weak_epsilon and not policy.allow_exposure:
            return "its own policy does not allow so large an ε"
        if options.ckks_plain and not policy.ckks_plain:
            return "its own policy does not allow an upload with no masks"
        if self._study.release == "dp":
            if options.collusion < policy.collusion:
                return "its own policy requires that more colluders be allowed for"
            # Staying out is beyond ε, so the study's author may neither aim it nor learn why.
            limits = policy.min_arm, policy.min_per_coefficient, options.squares
            return ineligibility(self.data, *limits) and "its table does not meet its own policy"
        return ineligibility(
            self.data,
            max(options.min_arm, policy.min_arm),
            max(options.min_per_coefficient, policy.min_per_coefficient),
            options.squares,
        )

    def _noise(self, plan: Plan, reference: wire.Reference | None) -> Noise:
        if self._secret is None:
            return seeded_noise(self._study.options.seed, self.data.name)
        return KeyedNoise(derive(self._secret, self.question(plan, reference).digest))

    def _check(self, reference: wire.Reference) -> None:
        model, bounded = self.release.model, self._study.release != "exact"
        columns = len(model.basis) + len(model.outcomes)
        ranges = [low <= high for low, high in zip(reference.low, reference.high, strict=False)]
        found = len(reference.centre), sum(ranges), len(reference.kept)
        if found != (columns, bounded * columns, bounded * len(model.basis)):
            raise RunError(
                "The analyst's reference does not fit the study's columns. "
                "Check that every party runs the same version of secagg."
            )


def _values(sent: Mapping[Scope, Numbers]) -> dict[wire.Scope, Vector]:
    return {SCOPES[scope]: numbers.values for scope, numbers in sent.items()}


def join_as_site(
    name: str,
    contribution: Contribution,
    config: Config,
    identity: Identity,
    journal: Memory,
    link: Link,
    permit: Callable[[Site, SignedMessage], None] = lambda site, message: None,
    notices: Notices | None = None,
) -> Client:
    """A site that carries on from its journal, with the one-run keys kept there."""
    secret = journal.recall("secret") or journal.store("secret", new_site_secret())
    site = Site(name, config, identity, secret, contribution, notices)
    return Client(site, journal, link, partial(permit, site))
