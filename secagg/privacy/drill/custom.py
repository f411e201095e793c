"""A user's own attack. It is handed copies of what one party holds, and scored like the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from secagg.errors import InputError
from secagg.launch.rehearsal.rounds import Played
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.views import views_document
from secagg.parties.analyst import AnalystStatistics
from secagg.privacy.audit.knowledge import TOGETHER
from secagg.privacy.drill.draws import Draw, draw, with_other_patients
from secagg.privacy.drill.holding import Guess
from secagg.privacy.drill.scoring import DRAWS, Trial, under_noise
from secagg.privacy.drill.seen import Seen
from secagg.privacy.drill.stage import stage
from secagg.privacy.drill.truths import Truth, Truths
from secagg.privacy.drill.uploads import Opener
from secagg.protocol.config import AGGREGATOR, ANALYST, Level, site_name, site_party
from secagg.study.config import ROUNDS, SCOPES, release_of
from sites.text import suggestion


@dataclass(frozen=True, eq=False)
class PartyView:
    """What one party holds when a run has finished. Values are named as in `views.json`."""

    party: str
    pools: tuple[tuple[str, ...], ...]
    size_bands: dict[str, int] = field(repr=False)
    """Each site has about 2 to this power patients. Only the noisy release has them."""
    reference: pd.DataFrame = field(repr=False)
    """By column: the `centre` and `scale` on which the second round's values are."""
    sums: pd.DataFrame = field(repr=False)
    """Each sum that it decrypts or is sent: `round`, `scope`, `members`, `name` and `value`."""
    handed_on: "pd.Series[float]" = field(repr=False)
    """The slopes and their covariance, for the analyst and a target hospital."""
    uploads: pd.DataFrame = field(repr=False)
    """`site`, `round`, `scope`, `name` and `value`: what a site sent itself, or what the aggregator
    and analyst get by decrypting each upload and taking off every mask that they can rebuild."""
    patients: pd.DataFrame | None = field(repr=False)
    """A site's own."""
    messages: tuple[bytes, ...] = field(repr=False)
    """The aggregator's: every `Signed` of the run, serialised."""


Attack = Callable[[PartyView], Mapping[str, Mapping[str, ArrayLike]]]
"""From a view to guesses, by site and then by quantity."""


def check_attacker(rehearsal: Rehearsal, party: str) -> None:
    """Refuse a party that has no part in the run."""
    parties = [AGGREGATOR, ANALYST, TOGETHER, *map(site_party, rehearsal.plan.sites)]
    if party not in parties:
        typed = site_party(party) if site_party(party) in parties else party
        raise InputError(f"No party to the run is named {party!r}. {suggestion(typed, parties)}")


def try_attack(rehearsal: Rehearsal, attack: Attack, party: str) -> dict[str, Any]:
    """The attack's row in `drill.json`, over draws of the noise and of other patients."""
    check_attacker(rehearsal, party)
    rng, name = np.random.default_rng(), getattr(attack, "__name__", type(attack).__name__)
    asked: list[set[tuple[str, str]]] = []

    def trial(patients: Rehearsal) -> Trial:
        run, seen = _run(patients, party)
        truths = _truths(run)
        guesses = list(_guesses(attack(_view(run, seen, party)), party, truths))
        asked.append({(one.site, one.quantity) for one in guesses})
        if asked[-1] != asked[0]:
            raise InputError("An attack must guess the same sites and quantities in every call.")
        return guesses, truths

    real = (trial(rehearsal) for _ in range(1 if rehearsal.study.release == "exact" else DRAWS))
    swapped = (trial(with_other_patients(rehearsal, rng)) for _ in range(DRAWS))
    score = under_noise(real, swapped, rehearsal.plan.pools, f"the attack {name}")
    return {
        "name": name,
        "party": party,
        "succeeded": bool(score.breaches),
        "error": float(f"{score.error:.2g}"),
        "threshold": score.threshold,
        "guesses": score.guesses,
        "findings": [asdict(breach) for breach in score.breaches],
    }


def _run(rehearsal: Rehearsal, party: str) -> tuple[Draw, Seen | None]:
    """Only the aggregator holds ciphertexts, so only it needs the slower run with real keys."""
    if party not in (AGGREGATOR, TOGETHER):
        return draw(rehearsal), None
    seen, private = stage(rehearsal)
    found = seen.conclusion
    assert found is not None
    if found.plan.targets:
        handed_on = AnalystStatistics(rehearsal.study).hand_on(found.sums, found.reference)
        found = replace(found, handed_on=handed_on)
    return Draw(rehearsal, private.sent, found), seen


def _view(run: Draw, seen: Seen | None, party: str) -> PartyView:
    rehearsal, plan, site = run.rehearsal, run.conclusion.plan, site_name(party)
    # Who reads what is taken from `views.json`, which the audit is tested against.
    played = Played(rehearsal.hospitals(), run.sent, run.conclusion)
    views, reader = (
        views_document(played, run.conclusion.sums),
        ANALYST if party == TOGETHER else party,
    )
    sums = [
        (one["round"], one["scope"], tuple(one["members"]), name, value)
        for one in (*views["sums"], *views["site_counts"])
        if reader in one["readers"]
        for name, value in (
            *((row["name"], row["value"]) for row in one.get("values", ())),
            *one.get("counts", {}).items(),
        )
    ]
    handed_on = views["handed_on"]["values"] * (reader in (ANALYST, *views["handed_on"]["readers"]))
    published = dict(views["reference"])
    columns = published.pop("columns")
    reference = {k: pd.Series(x, columns[: len(x)]) for k, x in published.items() if len(x)}
    return PartyView(
        party=party,
        pools=plan.pools,
        size_bands={name: band for name, band in plan.bands.items() if band},
        reference=pd.DataFrame(reference, index=columns),
        sums=pd.DataFrame(sums, columns=["round", "scope", "members", "name", "value"]),
        handed_on=pd.Series({row["name"]: row["value"] for row in handed_on}, dtype=float),
        uploads=_uploads(run, seen if party == TOGETHER else None, site),
        patients=None if site is None else _patients(rehearsal, site),
        messages=tuple(one.signed.SerializeToString() for one in (seen.messages if seen else ())),
    )


def _uploads(run: Draw, seen: Seen | None, own: str | None) -> pd.DataFrame:
    fields = release_of(run.rehearsal.study).fields
    levels: dict[Level, Any] = {(ROUNDS[at], SCOPES[scope]): (at, scope) for at, scope in fields}
    read = [(own, level, run.numbers(own, level).values) for level in levels] if own else []
    if seen is not None:
        opener = Opener(seen)
        read = [(*one[:2], opener.values(opener.limbs(*one))) for one in seen.uploads()]
    rows = [
        (site, *levels[level], name, value)
        for site, level, values in read
        for name, value in zip(
            (name for names in fields[levels[level]].values() for name in names),
            values.tolist(),
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=["site", "round", "scope", "name", "value"])


def _patients(rehearsal: Rehearsal, site: str) -> pd.DataFrame:
    study, own = rehearsal.study, rehearsal.sites[site].patients
    names = [one.name for one in study.model.outcomes] + [one.name for one in study.model.features]
    table = np.column_stack([own.treatment, own.outcomes, own.covariates])
    return pd.DataFrame(table, columns=[study.columns.treatment, *names])


def _truths(run: Draw) -> Truths:
    """In the data's own units, each beside the site's own standard error."""
    truths, reference, model = {}, run.public.reference, run.public.model
    centre, scale = (x[-len(model.outcomes) :, None] for x in (reference.centre, reference.scale))
    for site in run.conclusion.plan.sites:
        patients = run.rehearsal.sites[site].patients
        n = len(patients)
        for quantity, values, spread in (
            ("covariate_means", patients.covariates, reference.scale[: len(model.features)]),
            ("outcome_means", patients.outcomes, scale[:, 0]),
        ):
            error = np.maximum(values.std(axis=0) / np.sqrt(n), spread / n)
            truths[site, quantity] = Truth(values.mean(axis=0), error)
        if run.conclusion.plan.config.pooled:
            own = run.own(site)
            error = scale * np.sqrt(np.maximum(own.variances, 1 / n**2))
            truths[site, "arm_means"] = Truth((centre + scale * own.means).ravel(), error.ravel())
    return truths


def _guesses(made: object, party: str, truths: Truths) -> Iterator[Guess]:
    sites, quantities = (list(dict.fromkeys(part)) for part in zip(*truths, strict=True))
    if not (
        made
        and isinstance(made, Mapping)
        and all(x and isinstance(x, Mapping) for x in made.values())
    ):
        raise InputError(
            "An attack must return its guesses by site and quantity, as in "
            f"{{{sites[-1]!r}: {{'outcome_means': [3.2]}}}}."
        )
    for site, each in made.items():
        if site not in sites:
            raise InputError(
                f"No site in the run is named {site!r}. {suggestion(str(site), sites)}"
            )
        if site == site_name(party):
            raise InputError(f"The attacker is {site!r} itself. Guess another site's values.")
        for quantity, guess in each.items():
            if quantity not in quantities:
                raise InputError(
                    f"An attack cannot guess {quantity!r}. {suggestion(str(quantity), quantities)}"
                )
            values, size = (
                np.ravel(np.asarray(guess, np.float64)),
                len(truths[site, quantity].values),
            )
            if len(values) != size or not np.isfinite(values).all():
                raise InputError(f"A guess at {quantity} must be {size} finite numbers.")
            yield Guess(party, site, quantity, values)
