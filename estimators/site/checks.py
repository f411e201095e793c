"""What stays at a hospital: warnings about its fits, its overlap, and its own distributions."""

from dataclasses import dataclass

import numpy as np

from estimators.inputs import ARMS, Model, Patients, Vector
from estimators.results import Balance, Distribution, Floats, Overlap
from estimators.site.influence import PROPENSITY_LIMITS, SiteFit
from estimators.site.tilt import effective_size

_BINS = 10

_SURPRISING = 0.01
"""How unlikely an arm with no events must be, at the whole hospital's rate, to need a check."""

_MANY = 50
"""Patients. So many with no event at all would be as unlikely at a risk of 9%."""

_UNMATCHED = 0.1
"""The share of patients whose treatment may be all but certain before an effect is in doubt. Their
part of it is the outcome model's alone."""


@dataclass(frozen=True)
class Checks:
    """A hospital's description of its own fits and patients. Empty where none was asked for."""

    warnings: tuple[str, ...] = ()
    overlap: Overlap | None = None
    distributions: tuple[Distribution, ...] = ()
    balance: Balance | None = None
    notes: tuple[str, ...] = ()


def check(site: SiteFit, patients: Patients, model: Model) -> Checks:
    """All of the below."""
    described = distributions(site, patients, model)
    flat = flat_arms(site, patients, model)
    warnings = (*overlap_warnings(site), *(text for text, odd in flat if odd))
    notes = (*fit_warnings(site, model), *(text for text, odd in flat if not odd))
    return Checks(warnings, overlap(site), described, balance(site), notes)


def overlap_warnings(site: SiteFit) -> tuple[str, ...]:
    """A sentence if many patients have nobody like them in the other arm."""
    if (clipped := int(site.clipped.sum())) <= _UNMATCHED * len(site.psi):
        return ()
    return (
        f"For {clipped} of {len(site.psi)} patients here, the covariates all but settle the "
        "treatment, so there is nobody like them to compare with. Limit the study to patients who "
        "could have had either treatment before relying on this hospital's effect.",
    )


def flat_arms(site: SiteFit, patients: Patients, model: Model) -> list[tuple[str, bool]]:
    """A sentence for each arm whose outcome never varies, and whether that is a surprise."""
    found = []
    for outcome, y in zip(model.outcomes, patients.outcomes.T, strict=True):
        for name, members in zip(ARMS, (site.treatment == 1, site.treatment == 0), strict=True):
            if np.ptp(y[members]) == 0:
                chance = np.mean(y == y[members][0]) ** members.sum()
                never = chance == 1 and len(y) >= _MANY
                odd = bool(chance < _SURPRISING or never or not outcome.binary)
                text = (
                    f"Every {name} patient has the same {outcome.name}, "
                    "so that arm's standard error rests on a floor."
                )
                found.append((text + " Check that it was recorded for them." * odd, odd))
    return found


def fit_warnings(site: SiteFit, model: Model) -> tuple[str, ...]:
    """A routine note for each fit that was reduced, penalised, clipped or relaxed."""
    warnings = []
    rank = site.propensity.design.shape[1]
    if rank < site.psi.shape[1]:
        spans = np.ptp(site.psi[:, 1:], axis=0)
        constant = [name for name, span in zip(model.basis, spans, strict=True) if span == 0]
        if constant:
            warnings.append(
                f"This hospital's patients do not differ in {', '.join(constant)}, "
                "so its models leave that out and its weights cannot adjust for it."
            )
        if rank + len(constant) < site.psi.shape[1]:
            warnings.append("Some covariates repeat others at this hospital, and count only once.")
    if site.propensity.penalised:
        warnings.append(
            "The covariates predict some patients' treatment perfectly, "
            "so the propensity model was penalised."
        )
    if clipped := int(site.clipped.sum()):
        low, high = PROPENSITY_LIMITS
        warnings.append(
            f"The chance of treatment was clipped to between {low:.0%} and {high:.0%} "
            f"for {clipped} of {len(site.psi)} patients."
        )
    if site.tilt.relaxed:
        warnings.append(
            "This hospital's patients are far from the reference population, "
            "so the tilt towards it was relaxed."
        )
    for name, arm in zip(ARMS, site.arms[0], strict=True):
        if arm.fit.design.shape[1] < rank:
            warnings.append(
                f"Some kinds of patient are missing from the {name} arm, "
                "so their outcomes in that arm are extrapolated."
            )
    for outcome, arms in zip(model.outcomes, site.arms, strict=True):
        for name, arm in zip(ARMS, arms, strict=True):
            if arm.fit.penalised:
                warnings.append(
                    f"The covariates predict {outcome.name} perfectly for some {name} patients, "
                    "so that outcome model was penalised."
                )
    return tuple(warnings)


def overlap(site: SiteFit) -> Overlap:
    """Histograms of the fitted propensity in each arm."""
    edges = np.linspace(0, 1, 2 * _BINS + 1)
    treated, control = (
        tuple(np.histogram(site.propensity.mean[site.treatment == a], edges)[0].tolist())
        for a in (1, 0)
    )
    return Overlap(tuple(edges.tolist()), treated, control, int(site.clipped.sum()))


def balance(site: SiteFit) -> Balance:
    """Each arm under inverse-propensity weights, against all the hospital's patients."""
    z, weights = site.psi[:, 1:], site.inverse_weights
    treated, control = (tuple((w @ z / w.sum() - z.mean(axis=0)).tolist()) for w in weights)
    return Balance("target-only", None, treated, control, *map(effective_size, weights))


def distributions(site: SiteFit, patients: Patients, model: Model) -> tuple[Distribution, ...]:
    """Each covariate's histogram in each arm, before and after inverse-propensity weighting."""
    weightings = (np.ones(len(patients)), site.treatment, 1 - site.treatment, *site.inverse_weights)
    found = []
    for feature, x in zip(model.features, patients.covariates.T, strict=True):
        edges = np.array([-0.5, 0.5, 1.5]) if feature.indicator else _round_edges(x)
        bins = np.searchsorted(edges[1:-1], x, side="right")
        shares = [_shares(np.bincount(bins, w, len(edges) - 1).astype(float)) for w in weightings]
        found.append(Distribution(feature.name, tuple(edges.tolist()), *shares))
    return tuple(found)


def _round_edges(x: Vector) -> Vector:
    """About ten bins at round numbers, so that no edge is one patient's extreme value."""
    width = (np.ptp(x) or max(abs(x[0]), 1.0)) / _BINS
    steps = 10 ** np.floor(np.log10(width)) * np.array([1, 2, 5, 10])
    step = float(steps[np.searchsorted(steps[:-1], width)])
    first = np.floor(x.min() / step)
    edges: Vector = step * (first + np.arange(int(np.floor(x.max() / step) - first) + 2))
    return edges


def _shares(totals: Vector) -> Floats:
    return tuple((totals / totals.sum()).tolist())
