"""Positive controls: weakened runs in which each attack must work. They write no file."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from secagg.launch.rehearsal.setup import Rehearsal
from secagg.privacy.drill import made_up
from secagg.privacy.drill.membership import MEASURABLE, tell_tables_apart
from secagg.privacy.drill.scoring import Score
from secagg.privacy.drill.trials import Trials
from secagg.study.definition import FORMAT
from secagg.study.options import Options

_SITES = 4
_MADE_UP = "made up for the drill"

Outcome = tuple[str, bool, Score]
"""The weakening, whether the attack found it, and its score."""


def controls_for(rehearsal: Rehearsal) -> dict[str, Callable[[], Outcome]]:
    """By attack: its control, which runs when it is called."""
    largest = sorted(rehearsal.plan.sites, key=lambda name: -len(rehearsal.sites[name].patients))
    names = sorted(largest[:_SITES])
    target, last = names[0], names[-1]
    alone = _weakened(rehearsal, names, min_pool=1, reference="target", target=target)
    exposed, plain = Trials(alone, careless=True), Trials(made_up.without_covariates())

    def pool_of(members: Sequence[str]) -> Rehearsal:
        return _weakened(rehearsal, members, min_pool=len(members))

    def careless() -> Outcome:
        score = exposed.search_bytes()
        planted = {("values", "the wire"), ("values", "the logs")}
        planted.add(("secret key", "the aggregator's state"))
        found = planted <= {(breach.quantity, breach.how) for breach in score.breaches}
        return "means on the wire, values in the log and the key at the aggregator", found, score

    return {
        "read-s-x": lambda: _outcome("pools of one", exposed.read_s_x(), target),
        "open-upload": lambda: _outcome(
            "pools of one, which have no masks", exposed.open_upload(), target
        ),
        "subtract-oneself": lambda: _outcome(
            "a pool of two", Trials(pool_of(names[:2])).subtract_oneself(), target
        ),
        "subtract-sums": lambda: _outcome(
            "a pool formed again without its dropout",
            Trials(pool_of(names)).subtract_sums(again=pool_of(names[:-1])),
            last,
        ),
        "read-reference": lambda: _outcome(
            "one hospital as the reference", exposed.read_reference(), target
        ),
        "search-bytes": careless,
        "solve-counts": lambda: _outcome(
            "exact sums of categories alone", Trials(made_up.only_categories()).solve_counts()
        ),
        "lone-patient": lambda: _outcome(
            "exact sums with a lone patient", Trials(made_up.one_rare_patient()).lone_patient()
        ),
        "site-covariate": lambda: _outcome(
            "exact sums with beds as a covariate", Trials(made_up.with_beds()).site_covariate()
        ),
        "two-references": lambda: _outcome(
            "masks not bound to the reference", Trials(made_up.in_format_1()).two_references()
        ),
        "hand-over-outsider": lambda: _outcome(
            "exact sums, and full results handed over", plain.hand_over_outsider(full=True)
        ),
        "hand-over-analyst": lambda: _outcome(
            "exact sums, and a report on all but one of a pool", plain.hand_over_analyst(absent=1)
        ),
        "unlike-sizes": lambda: _outcome(
            "exact sums with two larger mates alike", Trials(made_up.with_twins()).unlike_sizes()
        ),
        "membership": lambda: _outcome(
            "the noise cut tenfold", tell_tables_apart(_measurable(rehearsal), share=0.1)
        ),
    }


def _measurable(rehearsal: Rehearsal) -> Rehearsal:
    """The study at the nearest ε that the attack's trials can refute."""
    options = rehearsal.study.options
    epsilon = float(np.clip(options.epsilon or 0, *MEASURABLE))
    study = rehearsal.study.replace(options=options.model_copy(update={"epsilon": epsilon}))
    return Rehearsal(study, rehearsal.sites)


def _outcome(weakening: str, score: Score, victim: str | None = None) -> Outcome:
    return weakening, any(victim in (None, breach.site) for breach in score.breaches), score


def _weakened(rehearsal: Rehearsal, names: Sequence[str], **options: object) -> Rehearsal:
    """A few sites on the exact release, with a covariate and an outcome that surely vary."""
    rng, sites = np.random.default_rng(0), {}
    for name in names:
        patients = rehearsal.sites[name].patients
        x, y = (
            np.column_stack([columns, rng.normal(size=len(patients))])
            for columns in (patients.covariates, patients.outcomes)
        )
        patients = replace(patients, covariates=x, outcomes=y)
        sites[name] = replace(rehearsal.sites[name], patients=patients)
    columns = rehearsal.study.columns
    covariates, outcomes = (*columns.covariates, _MADE_UP), (*columns.outcomes, f"also {_MADE_UP}")
    lenient = {"release": "exact", "allow_exposure": True, "min_arm": 2, "min_per_coefficient": 1}
    study = rehearsal.study.replace(
        format=FORMAT,
        columns=replace(columns, covariates=covariates, outcomes=outcomes),
        options=Options.model_validate(lenient | options),
    )
    return Rehearsal(study, sites)
