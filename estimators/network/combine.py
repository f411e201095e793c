"""Combine the units' estimates of one outcome under each estimator, with standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import ARMS, Matrix, Model, Vector
from estimators.network.evidence import Evidence, working_variances
from estimators.network.guarded import Forecast, fab_interval, stretched, studentised
from estimators.network.shrinkage import NORMAL_QUANTILE, Estimates, Posterior, shrink
from estimators.network.weights import (
    POWERS,
    Solver,
    programme,
    simulated_halves,
    solve_directly,
    tune,
)

_FEDERATED = ("ss", *POWERS, "robust")
_EQUAL_TAILS = NORMAL_QUANTILE * np.array([-1.0, 1.0])

# docs/validation.md measures what halving and doubling each of these does.
_TOLERANCE = 2.0
"""In the anchor's variances. A half sample has twice its variance, so this much of a validation
error is the validating half's own noise, and λs that score closer than that count as tied."""
_RESTRAINT, _MOSTLY_BORROWED = 0.1, 0.6
"""Where the hierarchical model borrows less than the second, a λ near zero would borrow everything.
The smallest λ allowed then rises in proportion to the first."""
_LIMIT = 1.0
"""How many of its own standard errors `guarded` may lie from target-only: Efron and Morris's
limited translation. At 1, the bias of a hospital that differs is no larger than its own noise."""


@dataclass(frozen=True)
class Units:
    """What is known of the units whatever the target, which comes first."""

    patients: Vector
    hospitals: Vector
    at_reference: Evidence
    """Their estimates for the reference population."""


@dataclass(frozen=True)
class Answer:
    """One estimator's answer, on the reference's scale."""

    estimate: float
    se: float
    plug_in_se: float
    ends: tuple[float, float] | None = None
    """Of an interval that is not the estimate ± 1.96 se."""

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval."""
        reach = NORMAL_QUANTILE * self.se
        return self.ends or (self.estimate - reach, self.estimate + reach)


@dataclass(frozen=True)
class Combination:
    """Every estimator's answer for one estimand, and how each was reached."""

    answers: dict[str, Answer]
    estimates: Vector
    weights: dict[str, Vector]
    lambdas: dict[str, float]
    spread: float | None


def weigh(evidence: Evidence, estimand: str, weights: Vector) -> Answer:
    """Fixed weights on the units' arm means, with no allowance for differences between units."""
    average = evidence.average(np.column_stack([weights, weights]))
    gradient = average.gradient(estimand)
    plug_in = sum(average.variance(gradient))
    se = np.sqrt(plug_in + (gradient**2 * average.unseen).sum())
    return Answer(float(average.values(estimand)[0, 0]), float(se), float(np.sqrt(plug_in)))


def combine(
    evidence: Evidence,
    units: Units,
    estimands: tuple[str, ...],
    model: Model,
    solver: Solver,
    *,
    papers_interval: bool = False,
) -> dict[str, Combination]:
    """Target-only, ss, the global estimators, robust and guarded, for each estimand.

    `solver` finds the weights behind the effect. The direct solver, far quicker, finds the rest.
    """
    done: dict[str, Combination] = {}
    for estimand in dict.fromkeys((*ARMS, *estimands) if model.per_arm else estimands):
        arms = [done[arm] for arm in ARMS] if model.per_arm and estimand not in ARMS else []
        chosen = solver if estimand in (ARMS if model.per_arm else ("effect",)) else solve_directly
        done[estimand] = _combine(evidence, units, estimand, model, chosen, arms)
        if papers_interval:
            answers = done[estimand].answers
            answers |= {n: replace(a, ends=None) for n, a in answers.items() if n != "guarded"}
    return {estimand: done[estimand] for estimand in estimands}


def _combine(
    evidence: Evidence,
    units: Units,
    estimand: str,
    model: Model,
    solver: Solver,
    arms: list[Combination],
) -> Combination:
    """One estimand. Given `arms`, the global estimators take their weights from those."""
    values = evidence.values(estimand)
    estimates, alone = values[0], np.eye(1, len(units.patients))[0]
    own = weigh(evidence, estimand, alone)
    ends = own.estimate + own.se * stretched(_EQUAL_TAILS, evidence.skew(estimand))
    own = replace(own, ends=(float(ends[0]), float(ends[1])))
    answers = {"target-only": own}
    if len(estimates) == 1:
        names = (*_FEDERATED, "guarded")
        answers |= dict.fromkeys(names, own)
        return Combination(answers, estimates, dict.fromkeys(names, alone), {}, None)

    variances = working_variances(evidence, estimand)
    at_reference = Estimates(
        units.at_reference.values(estimand)[0],
        working_variances(units.at_reference, estimand),
        spread=units.at_reference.spread(estimand),
    )
    common = evidence.sources_error(estimand)
    at_target = Estimates(estimates, variances, common, evidence.spread(estimand))
    posterior = shrink(at_target, at_reference, units.hospitals, units.patients[0])
    lambdas = {} if arms else _lambdas(values, variances, posterior, model)
    total = units.patients.sum()
    weights = {"ss": units.patients / total}
    for name, penalty in lambdas.items():
        weights[name] = solver(
            programme(estimates, variances, total, penalty, POWERS[name], common)
        )
    weights["robust"] = posterior.weights

    gradient, found = evidence.gradient(estimand), []
    # The posterior already allows for the error that only the sources share.
    joint = evidence.without_sources_error()
    for name in _FEDERATED:
        if name in weights:
            loadings = weights[name][:, None] * gradient
            value, whole, part = weights[name] @ estimates, evidence, joint
        else:
            by_arm = np.column_stack([arm.weights[name] for arm in arms])
            whole, part = evidence.average(by_arm), joint.average(by_arm)
            value, loadings = whole.values(estimand)[0, 0], whole.gradient(estimand)
        found.append((value, sum(whole.variance(loadings)), part.variance(loadings)[1]))
    estimate, variance, shared = np.array(found).T
    plug_in = np.sqrt(variance)
    se = np.maximum(posterior.half_widths(estimate, shared) / NORMAL_QUANTILE, plug_in)
    for name, row in zip(_FEDERATED, np.array([estimate, se, plug_in]).T.tolist(), strict=True):
        answers[name] = Answer(*row)
    answers["guarded"], weights["guarded"] = _guarded(evidence, estimand, own, posterior)
    return Combination(answers, estimates, weights, lambdas, posterior.spread)


def _guarded(
    evidence: Evidence, estimand: str, own: Answer, posterior: Posterior
) -> tuple[Answer, Vector]:
    """`robust` held within one standard error of `own`, with the FAB interval; and its weights."""
    estimates, gradient = evidence.values(estimand)[0], evidence.gradient(estimand)
    pull = abs(posterior.weights @ estimates - own.estimate) / (_LIMIT * own.se)
    weights = posterior.weights / max(pull, 1)
    weights[0] += 1 - weights.sum()

    prior = posterior.prior
    errors = np.einsum("ka,kaz->kz", gradient, evidence.without_sources_error().shared) / own.se
    target, sources = errors[0], prior.weights @ errors[1:]
    unshared = max(1 - target @ target, 0) + (sources - target) @ (sources - target)
    forecast = Forecast(
        mass=prior.mass,
        gaps=(prior.means - own.estimate) / own.se,
        variances=prior.variances / own.se**2 + unshared,
        followed=float(target @ sources),
    )
    ends = fab_interval(forecast)
    if not evidence.unseen.any():  # A risk's variance follows from the risk, and is padded already.
        ends = studentised(ends, evidence.freedom(estimand))
    ends = stretched(ends, evidence.skew(estimand))
    low, high = (own.estimate + own.se * ends).tolist()
    se = own.se * (high - low) / (own.interval[1] - own.interval[0])
    plug_in = np.sqrt(sum(evidence.variance(weights[:, None] * gradient)))
    return Answer(float(weights @ estimates), se, float(plug_in), (low, high)), weights


def _lambdas(
    values: Matrix, variances: Vector, posterior: Posterior, model: Model
) -> dict[str, float]:
    if model.sample_splits:
        training = values[1:]
        validation = training[:, 0].reshape(-1, 2)[:, ::-1].ravel()
    else:
        training, validation = simulated_halves(values[0], variances, model.seed)
    # The split cannot see that sources disagree if the anchor happens to lie in their midst.
    borrowed = posterior.borrowed
    least = _RESTRAINT * (_MOSTLY_BORROWED - borrowed)
    grid = [value for value in model.lambdas if value * borrowed >= least]
    tolerance = _TOLERANCE * borrowed**2
    return {
        name: tune(training, validation, variances, grid or [max(model.lambdas)], power, tolerance)
        for name, power in POWERS.items()
    }
