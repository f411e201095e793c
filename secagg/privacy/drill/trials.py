"""The attacks on one study: each is handed its attacker's part, and scored."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from estimators.reference import basis_means, site_means
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.privacy.drill import attacks, counts, handover, patients, traits, unlike, uploads
from secagg.privacy.drill.draws import MEANS, POOL, Draw, draw, with_other_patients
from secagg.privacy.drill.holding import Estimates, Guess, Holding
from secagg.privacy.drill.membership import noise_added, tell_tables_apart
from secagg.privacy.drill.scoring import DRAWS, Breach, Score, Trial, exactly, under_noise
from secagg.privacy.drill.search import Sought
from secagg.privacy.drill.seen import Private, Seen
from secagg.privacy.drill.stage import stage
from secagg.privacy.drill.truths import Truth, Truths, network_means, truths_of
from secagg.protocol.config import AGGREGATOR, site_name, site_party


class Trials:
    """Runs are made when an attack first needs them, and shared between attacks."""

    def __init__(
        self, rehearsal: Rehearsal, transcript: Path | None = None, careless: bool = False
    ) -> None:
        self.rehearsal, self._transcript, self._careless = rehearsal, transcript, careless
        self._exact, self._rng = rehearsal.study.release == "exact", np.random.default_rng()

    @cached_property
    def staged(self) -> tuple[Seen, Private]:
        """The run with the real roles."""
        return stage(self.rehearsal, self._transcript, careless=self._careless)

    @cached_property
    def first(self) -> Draw:
        """That run's numbers."""
        run, private = self.staged
        assert run.conclusion is not None
        return Draw(self.rehearsal, private.sent, run.conclusion)

    def read_s_x(self) -> Score:
        """The analyst takes a sum for one site's."""
        return self._on_holdings(attacks.read_s_x, "its own column of S_X")

    def open_upload(self) -> Score:
        """The aggregator hands single uploads to the analyst, with and without a dropout."""
        whole, broken = (
            exactly(uploads.open_uploads(run), _uploaded(private), "one upload, decrypted")
            for run, private in (self.staged, self._broken)
        )
        return whole.joined(broken)

    def subtract_oneself(self) -> Score:
        """A hospital takes itself out of the sums."""
        how = "the pool's sum, less the attacker's own"
        return self._on_holdings(attacks.subtract_oneself, how)

    def subtract_sums(self, again: Rehearsal | None = None) -> Score:
        """Around a site that drops out between the rounds. The study may be run `again`."""
        broken, private = self._broken
        late = uploads.open_uploads(broken, late=True)
        score, how = exactly(late, _uploaded(private), "a late upload"), "the decrypted sums"
        if not self.rehearsal.plan.config.pooled:
            return score  # A round's sum is then `membership`'s to attack.
        if not self._exact:
            return score.joined(self._scored(_around_each_dropout, how))
        runs = broken, self.staged[0] if again is None else stage(again)[0]
        sums = [total for run in runs for total in uploads.exact_totals(run)]
        guesses = chain(attacks.subtract_sums(sums), uploads.around_broken_pool(broken))
        return score.joined(exactly(guesses, self._real[0][1], how))

    def read_reference(self) -> Score:
        """Anyone takes the published centre for a site's means."""
        return self._scored(_from_reference, "the published reference")

    def search_bytes(self) -> Score:
        """Its error is 0 if anything is found and 1 if not."""
        run, private = self.staged
        sought = Sought(_telling_values(self.first), private.keys, run.config.sites)
        on_the_wire = (("the wire", message.signed.message) for message in run.messages)
        breaches = {
            Breach(AGGREGATOR, site_name(owner) or owner, "secret key" if key else "values", place)
            for place, data in chain(on_the_wire, run.artefacts.items())
            for owner, key in sought.found_in(data)
        }
        return Score(float(not breaches), sought.count, tuple(sorted(breaches, key=repr)))

    def solve_counts(self) -> Score:
        """A party solves the sums for tables."""
        return self._on_holdings(counts.solve_counts, "the whole numbers that fit the sums")

    def lone_patient(self) -> Score:
        """A party reads one patient."""
        if self._exact:
            return patients.records_read(self.first)
        return patients.outcomes_read([one for one, _ in self._real])

    def site_covariate(self) -> Score:
        """A party splits a sum by what it knows of the hospitals."""
        return self._on_holdings(traits.split_by_traits, "a covariate constant at each site")

    def two_references(self) -> Score:
        """The aggregator and the analyst tell one pool's sites different things."""
        rehearsal, how = _one_pool(self.rehearsal), "a sum over two references"
        if self._exact:
            return exactly(*_singling_out(rehearsal), how)
        real = (_singling_out(rehearsal) for _ in range(DRAWS))
        swapped = (_singling_out(with_other_patients(rehearsal, self._rng)) for _ in range(DRAWS))
        # The mates' numbers are on another scale, and are no measure for this site's.
        return under_noise(real, swapped, [(site,) for site in rehearsal.plan.sites], how)

    def hand_over_outsider(self, *, full: bool = False) -> Score:
        """Someone outside the study is handed the results of all but one of a pool."""
        how = "the results that its pool mates handed over"
        return self._scored(lambda one: handover.by_outsider(one, full=full), how)

    def hand_over_analyst(self, *, absent: int = handover.LEFT_OUT) -> Score:
        """The analyst reads a joint report from which some of each pool are `absent`."""
        how = "the pool's sum, less the results in a joint report"
        return self._scored(lambda one: handover.by_analyst(one, absent), how)

    def unlike_sizes(self) -> Score:
        """A hospital takes its larger mates to be like itself."""
        how = "the pool's sum, with the larger mates taken to be like the attacker"
        return self._scored(unlike.solve_for_smallest, how, within=unlike.WITHIN)

    def membership(self) -> Score:
        """Everyone who may collude tells two tables of one hospital apart."""
        return tell_tables_apart(self.rehearsal, noise_added(self.rehearsal, self.first.sent))

    @cached_property
    def _broken(self) -> tuple[Seen, Private]:
        # In the largest pool, the others' sum is likeliest to be opened without the dropout.
        run, private = stage(self.rehearsal, dropout=max(self.rehearsal.plan.pools, key=len)[-1])
        run.artefacts.clear()
        return run, private

    @cached_property
    def _real(self) -> list[tuple[Draw, Truths]]:
        draws = [self.first] if self._exact else [draw(self.rehearsal) for _ in range(DRAWS)]
        return [(one, truths_of(one)) for one in draws]

    @cached_property
    def _swapped(self) -> list[tuple[Draw, Truths]]:
        draws = (draw(with_other_patients(self.rehearsal, self._rng)) for _ in range(DRAWS))
        return [(one, truths_of(one)) for one in draws]

    def _on_holdings(self, attack: Callable[[Holding], Iterable[Guess]], how: str) -> Score:
        return self._scored(lambda one: chain.from_iterable(map(attack, one.holdings())), how)

    def _scored(
        self, attack: Callable[[Draw], Iterable[Guess]], how: str, within: float | None = None
    ) -> Score:
        """Under noise, a limit `within` so many standard errors replaces those set by mates."""

        def swapped() -> Iterator[Trial]:
            yield from ((attack(one), truths) for one, truths in self._swapped)

        real = ((attack(one), truths) for one, truths in self._real)
        if self._exact:
            return exactly(*next(real), how)
        plan = self.rehearsal.plan
        if within is None:
            return under_noise(real, swapped(), plan.pools, how)
        return under_noise(real, swapped(), [(site,) for site in plan.sites], how, within)


def _uploaded(private: Private) -> Truths:
    return {
        (site, uploads.UPLOADS[round_, scope]): Truth.exact(numbers.values)
        for round_, sites in private.sent.items()
        for site, sent in sites.items()
        for scope, numbers in sent.items()
    }


def _around_each_dropout(run: Draw) -> Iterator[Guess]:
    """What the others send does not depend on who drops out, so one draw serves for every site.

    The analyst is given the rest of the site's pool even where that would be void.
    """
    for network in run.conclusion.plan.networks:
        total = np.sum([run.numbers(site, POOL).values for site in network], axis=0)
        for site in network:
            after = total - run.numbers(site, POOL).values
            yield from attacks.around_dropout(run.public, site, run.sums[site, MEANS], after)


def _from_reference(run: Draw) -> Iterator[Guess]:
    yield from attacks.read_reference(run.public)
    if len(pair := run.conclusion.reference.centre_sites) == 2:
        own = {site: run.rehearsal.sites[site].patients.covariates.mean(axis=0) for site in pair}
        yield from attacks.leave_reference(run.public, own)


def _telling_values(run: Draw) -> dict[str, Iterable[float]]:
    """What each site sent, with and without noise, and its covariate means."""
    model, reference, public = run.public.model, run.public.reference, np.empty(0)
    if run.conclusion.plan.config.pooled and len(run.conclusion.reference.centre_sites) != 1:
        # One mean can be the network's by chance, and a weight at its limit can equal a scale.
        public = np.concatenate([network_means(run), reference.scale])
    values: dict[str, Iterable[float]] = {}
    for site in run.public.sizes:
        sent = [one for sites in run.sent.values() for one in sites[site].values()]
        parts = [vector for one in sent for vector in (one.values, one.noiseless)]
        means = basis_means(site_means(run.rehearsal.sites[site].patients, model), model)
        own = np.unique(np.concatenate([*parts, means]))
        shared = np.isclose(np.abs(own)[:, None], np.abs(public), rtol=1e-12, atol=0).any(axis=1)
        values[site_party(site)] = own[~shared]
    return values


def _one_pool(rehearsal: Rehearsal) -> Rehearsal:
    """The study on its first pool alone, with the same release and format."""
    study, pool = rehearsal.study, rehearsal.plan.pools[0]
    changes: dict[str, object] = {"target": "each", "reference": "network", "pools": (pool,)}
    if study.format > 1:
        changes["release"] = study.release
    options = study.options.model_copy(update=changes)
    return Rehearsal(study.replace(options=options), {site: rehearsal.sites[site] for site in pool})


def _singling_out(rehearsal: Rehearsal) -> Trial:
    site = rehearsal.plan.sites[0]
    run, private = stage(rehearsal, singled_out=site)
    own = private.sent[POOL[0]][site][POOL[1]]
    truth = Truth.exact(uploads.scaled_part(run, own.values))
    if rehearsal.study.release != "exact":
        noiseless = Estimates.read(own.noiseless, run.model, exact=False)
        truth = Truth(truth.values, noiseless.weight * np.sqrt(noiseless.variances.ravel()))
    return uploads.read_unscaled(run, site), {(site, uploads.SCALED): truth}
