"""From the units' estimates to one target's results. Every release ends here."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace

import numpy as np

from estimators.errors import InputError
from estimators.inputs import Matrix, Model, Vector
from estimators.network import diagnostics
from estimators.network.combine import Answer, Combination, Units, combine, weigh
from estimators.network.evidence import CONTRASTS, gather
from estimators.network.gram import effect_errors
from estimators.network.transport import Transport
from estimators.network.weights import Solver, solve_directly, solve_with_cvxpy
from estimators.reference import Reference
from estimators.results import ESTIMATORS, Analysis, Balance, Borrowing, Diagnostics, Estimate
from estimators.site.checks import Checks

_LARGEST_LOG_RATIO = 30.0
_ALONE = "There are no other hospitals to borrow from, so all estimators agree."
_PROFILE = (
    "A profile has no patients of its own, so no source can be checked against it. The ss "
    "estimate is what this network's hospitals would achieve on average for such patients; "
    "its interval treats the profile as exact and does not cover any other hospital."
)


@dataclass(frozen=True)
class Network:
    """The units of one analysis, the target first if it has data."""

    model: Model
    reference: Reference
    sources: tuple[tuple[str, ...], ...]
    hospitals: Vector
    """How many each unit holds."""
    target: Vector
    """The target's mean of z."""
    at_target: Transport
    at_reference: Transport
    untransported: Transport
    unweighted: tuple[Balance, ...]
    """Balance before any weighting: the target's own arms if they are known, then the sources'."""
    warnings: tuple[str, ...]
    """On how well the sources reach the target."""
    papers_interval: bool = False
    """Leave target-only's interval symmetric on a skewed outcome too, as the exact release must for
    hospitals with any version to report the same rows."""

    @property
    def patients(self) -> Matrix:
        """[unit, arm]."""
        return self.at_target.patients

    @property
    def shares(self) -> Vector:
        """Each unit's share of the patients."""
        shares: Vector = self.patients.sum(axis=1) / self.patients.sum()
        return shares

    def estimands(self, outcome: int) -> tuple[str, ...]:
        """What is estimated of one outcome."""
        binary = self.model.outcomes[outcome].binary
        return tuple(name for name in CONTRASTS if binary or name != "risk-ratio")

    def units(self, outcome: int, estimand: str) -> tuple[float, float]:
        """The origin and scale that return an estimand to the outcome's own units."""
        place = outcome - len(self.model.outcomes)
        origin = self.reference.centre[place] * CONTRASTS[estimand].sum()
        return float(origin), float(self.reference.scale[place])


def require_units(units: Sized) -> None:
    """Refuse an analysis of nothing."""
    if not len(units):
        raise InputError("No hospital's summary is left to analyse. Add eligible hospitals.")


def hospital_results(network: Network, at_standard: Transport, checks: Checks) -> Analysis:
    """Results for one hospital's own patients, and for it treating a standard population."""
    analysis = anchored_results(network, checks.balance)
    return Analysis(
        estimates=analysis.estimates,
        direct=_rows(network, _combinations(network, at_standard, solve_directly)),
        diagnostics=replace(
            analysis.diagnostics, overlap=checks.overlap, distributions=checks.distributions
        ),
        warnings=(*checks.warnings, *analysis.warnings),
        notes=(*analysis.notes, *diagnostics.standard_warnings(at_standard)),
    )


def anchored_results(network: Network, own: Balance | None = None) -> Analysis:
    """Results for the first unit's patients. `own` is their balance after weighting, if known."""
    model, transport = network.model, network.at_target
    found = _with_naive(network, _combinations(network, transport, solve_with_cvxpy))
    balance = list(network.unweighted)
    if own is not None:
        balance.insert(1, own)
    warnings = list(network.warnings)
    warnings += diagnostics.conflict_warnings(model, [each["effect"] for each in found])
    notes = () if network.sources else (_ALONE,)
    for outcome, combinations in zip(model.outcomes, found, strict=True):
        balance += diagnostics.effect_balance(outcome.name, transport, combinations, own)
    errors = tuple(
        effect_errors(one.name, gather(transport, j, one.binary), network.units(j, "effect")[1])
        for j, one in enumerate(model.outcomes)
    )
    described = replace(_diagnostics(network, found, balance), errors=errors)
    return Analysis(_rows(network, found), (), described, tuple(warnings), notes)


def profile_results(network: Network) -> Analysis:
    """The `ss` estimate for a population that has no unit of its own."""
    transport, shares = network.at_target, network.shares
    found = []
    for index, outcome in enumerate(network.model.outcomes):
        evidence = gather(transport, index, outcome.binary)
        combinations = {}
        for estimand in network.estimands(index):
            answer = weigh(evidence, estimand, shares)
            estimates = np.append(answer.estimate, evidence.values(estimand)[0])
            weights = {"ss": np.append(0.0, shares)}
            combinations[estimand] = Combination({"ss": answer}, estimates, weights, {}, None)
        found.append(combinations)
    balance = [
        *network.unweighted,
        diagnostics.weighted_balance("ss", None, transport, np.column_stack([shares, shares])),
    ]
    warnings = tuple(map(diagnostics.for_profile, network.warnings))
    described = _diagnostics(network, found, balance)
    return Analysis(_rows(network, found), (), described, warnings, (_PROFILE,))


def effect_rows(network: Network) -> tuple[Estimate, ...]:
    """The effect rows of `anchored_results` and nothing else, for simulations."""
    found = _combinations(network, network.at_target, solve_directly, ("effect",))
    return _rows(network, _with_naive(network, found))


def _combinations(
    network: Network, transport: Transport, solver: Solver, estimands: tuple[str, ...] = ()
) -> list[dict[str, Combination]]:
    """One entry an outcome, by estimand."""
    return [
        combine(
            gather(transport, index, outcome.binary),
            Units(
                network.patients.sum(axis=1),
                network.hospitals,
                gather(network.at_reference, index, outcome.binary),
            ),
            estimands or network.estimands(index),
            network.model,
            solver,
            papers_interval=network.papers_interval,
        )
        for index, outcome in enumerate(network.model.outcomes)
    ]


def _with_naive(
    network: Network, found: list[dict[str, Combination]]
) -> list[dict[str, Combination]]:
    """Add ss-naive: each unit's estimate for its own patients, weighted by size."""
    for index, (outcome, by_estimand) in enumerate(zip(network.model.outcomes, found, strict=True)):
        evidence = gather(network.untransported, index, outcome.binary)
        for estimand, combination in by_estimand.items():
            naive, alone = weigh(evidence, estimand, network.shares), combination.answers["ss"]
            combination.answers["ss-naive"] = naive if network.sources else alone
    return found


def _rows(network: Network, found: Sequence[Mapping[str, Combination]]) -> tuple[Estimate, ...]:
    return tuple(
        _row(network, index, estimator, estimand, combination.answers[estimator])
        for index, combinations in enumerate(found)
        for estimator in ESTIMATORS
        for estimand, combination in combinations.items()
        if estimator in combination.answers
    )


def _row(network: Network, index: int, estimator: str, estimand: str, answer: Answer) -> Estimate:
    outcome = network.model.outcomes[index]
    origin, scale = network.units(index, estimand)
    values = origin + scale * np.insert(answer.interval, 1, answer.estimate)
    if estimand == "risk-ratio":
        values = np.exp(values.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        scale = float(values[1])
    elif outcome.binary:
        # Move an impossible estimate to the nearest possible value, and its interval with it.
        lowest = -1 if estimand == "effect" else 0
        values = (values - values[1] + values[1].clip(lowest, 1)).clip(lowest, 1)
    low, estimate, high = values.tolist()
    se, plug_in_se = scale * answer.se, scale * answer.plug_in_se
    return Estimate(outcome.name, estimator, estimand, estimate, se, low, high, plug_in_se)


def _diagnostics(
    network: Network,
    found: Sequence[Mapping[str, Combination]],
    balance: Sequence[Balance],
) -> Diagnostics:
    model, reference, target = network.model, network.reference, network.target
    borrowing = []
    for index, combinations in enumerate(found):
        for estimand, combination in combinations.items():
            origin, scale = network.units(index, estimand)
            estimates, spread = combination.estimates, combination.spread
            borrowing.append(
                Borrowing(
                    outcome=model.outcomes[index].name,
                    estimand=estimand,
                    estimates=tuple((origin + scale * estimates).tolist()),
                    discrepancies=tuple((scale * (estimates - estimates[0])).tolist()),
                    weights={name: tuple(w.tolist()) for name, w in combination.weights.items()},
                    lambdas=combination.lambdas,
                    spread=None if spread is None else scale * spread,
                )
            )
    counts = np.rint(network.patients).astype(int)
    first_source = len(counts) - len(network.sources)
    treated, control = counts[:first_source].sum(axis=0).tolist()
    means = reference.centre[: len(target)] + reference.scale[: len(target)] * target
    return Diagnostics(
        treated=treated,
        control=control,
        covariates=tuple(model.basis),
        covariate_means=tuple(means.tolist()),
        sources=network.sources,
        source_patients=tuple(counts[first_source:].sum(axis=1).tolist()),
        borrowing=tuple(borrowing),
        balance=tuple(balance),
        overlap=None,
        distributions=(),
        covariate_sds=tuple(reference.scale[: len(target)].tolist()),
    )
