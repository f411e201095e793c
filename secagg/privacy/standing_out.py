"""Preview's warnings: a patient or a site that stands out, and what the release does about it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from estimators.inputs import ARMS, Patients, Vector
from estimators.reference import Reference
from estimators.releases.noisy.blur import SAMPLING_SHARE, sampling_share
from estimators.releases.noisy.publish import CLIP, FEWEST_PATIENTS, TOP_CODE
from estimators.site.sizes import DOMINANT, size_band, size_limits
from secagg.protocol.pools import SAFE_POOL, some
from secagg.study.definition import Study

_USE_NOISE = "Use the default noisy release."


@dataclass(frozen=True)
class Company:
    """The rest of the network, which only the holder of every table can know beforehand."""

    reference: Reference
    mates: Mapping[str, int]
    """The patients of each other site in the pool."""
    limit: float


def lone_patients(study: Study, patients: Patients, company: Company | None) -> Iterator[str]:
    """Each patient who is alone at this site in a category, an event or the far end of a column."""
    reference = company.reference if company else None
    found = (
        *_in_categories(study, patients, reference),
        *_in_events(study, patients),
        *_at_extremes(study, patients, reference),
    )
    for who, protection, remedy in found:
        if study.release == "exact":
            protection, remedy = "Under the exact release nothing protects them.", _USE_NOISE
        yield f"Warning: {who}. {protection} {remedy}"


def dominance(study: Study, patients: int, company: Company | None) -> Iterator[str]:
    """Whether this site is most of its pool, once its largest mate has subtracted itself."""
    if company is None:
        yield from _dominance_unknown(study, patients)
        return
    rest, mates = sorted(company.mates.values())[:-1], some(sorted(company.mates))
    share, scaled = patients / (patients + sum(rest)), _scaled(patients, company.limit)
    if rest and share >= DOMINANT:
        protection = scaled or "The noisy release holds each site's weight within public limits."
        yield (
            f"Warning: this site has {share:.0%} of the patients in its pool with {mates}, once "
            f"the largest of those subtracts itself. {_against_dominance(study, protection)}"
        )
    elif scaled:
        yield f"Note: this site is larger than others that it is summed with. {scaled}"


def _dominance_unknown(study: Study, patients: int) -> Iterator[str]:
    options = study.options
    if options.min_pool < SAFE_POOL:
        return  # Such a pool exposes a site of any size, which the preview has said.
    small = int(round(patients * (1 - DOMINANT) / DOMINANT / (options.min_pool - 2), 6))
    if small < 2 * options.min_arm:
        return  # No eligible site is that small.
    bands = {"own": size_band(patients), "mate": size_band(small)}
    limit = size_limits([list(bands)], bands, 0)["own"]
    yield (
        f"Note: the other sites' sizes are not known here. Beside pool mates of {small:,} patients "
        f"or fewer, this site's {patients:,} would be {DOMINANT:.0%} or more of what one of them "
        f"reads. {_against_dominance(study, _scaled(patients, limit, ' or fewer'))}"
    )


def _scaled(patients: int, limit: float, or_fewer: str = "") -> str:
    if limit >= patients:
        return ""
    noisier = " It also adds more noise." * (sampling_share(patients, limit) > SAMPLING_SHARE)
    return (
        f"All that it sends is then scaled down to {limit / patients:.0%}, so that its "
        f"{patients:,} patients count as {limit:,.0f}{or_fewer}.{noisier}"
    )


def _against_dominance(study: Study, protection: str) -> str:
    if study.release == "exact":
        return f"Under the exact release nothing protects it. {_USE_NOISE}"
    return f"{protection} To avoid this, ask for pools of like size or a larger min_pool."


_Lone = Iterator[tuple[str, str, str]]
"""Who stands out, what the noisy release does, and what the operator can do."""


def _in_categories(study: Study, patients: Patients, reference: Reference | None) -> _Lone:
    for label, members, column in _levels(study, patients):
        if members.sum() != 1:
            continue
        summed = "summed over the whole network, under noise"
        if column is None:
            protection = f"As the baseline level it cannot be left out, and is {summed}."
        elif reference is None:
            protection = (
                f"That level is left out of round 2 if the network has under {FEWEST_PATIENTS} "
                f"such patients, or it varies at under {study.options.min_pool} sites. Otherwise "
                f"it is {summed}."
            )
        elif reference.kept and reference.kept[column]:
            protection = f"That level is common enough elsewhere, so it is {summed}."
        else:
            protection = "That level is left out of round 2, and round 1 counts it under noise."
        remedy = "To remove the risk, merge the level with another or drop the column."
        yield f"only one patient here has {label}", protection, remedy


def _levels(study: Study, patients: Patients) -> Iterator[tuple[str, Vector, int | None]]:
    """Each level of each category: its patients, and the one column that tells it from the rest."""
    assert study.coding is not None
    start, x = 0, patients.covariates
    for name in study.columns.covariates:
        levels = study.coding.levels.get(name, ("0", "1"))
        stop = start + len(levels) - 1
        if stop > start and study.model.features[start].indicator:
            baseline = 1 - x[:, start:stop].sum(axis=1)
            yield f"{name}={levels[0]}", baseline, start if len(levels) == 2 else None
            for column, level in enumerate(levels[1:], start):
                yield f"{name}={level}", x[:, column], column
        start = stop


def _in_events(study: Study, patients: Patients) -> _Lone:
    for outcome, y in zip(study.model.outcomes, patients.outcomes.T, strict=True):
        for arm, treated in zip(ARMS, (1, 0), strict=True):
            for value, verb in ((1, "has"), (0, "lacks")):
                if outcome.binary and np.sum(y[patients.treatment == treated] == value) == 1:
                    yield (
                        f"only one {arm} patient here {verb} the event {outcome.name}",
                        "The noise on that arm's estimate is at least an average event's worth.",
                        "For more cover, use a longer period or ask for a larger min_pool.",
                    )


def _at_extremes(study: Study, patients: Patients, reference: Reference | None) -> _Lone:
    model = study.model
    columns = [
        (j, feature.name, patients.covariates[:, j], "clipped")
        for j, feature in enumerate(model.features)
        if not feature.indicator
    ] + [
        (len(model.basis) + j, outcome.name, patients.outcomes[:, j], "top-coded")
        for j, outcome in enumerate(model.outcomes)
        if not outcome.binary
    ]
    for place, name, values, cut in columns:
        ends, left_out = study.options.bounds.get(name), False
        if reference is not None and study.release == "noisy":
            ends = reference.low[place], reference.high[place]
            left_out = place < len(reference.kept) and not reference.kept[place]
        for side, value in _far_ends(values):
            if left_out:
                protection = "That column varies at too few sites, so it is left out of round 2."
            elif ends is None:
                line = CLIP if place < len(model.basis) else TOP_CODE
                protection = f"It is {cut} if it lies over {line:g} SDs from the network's mean."
            elif ends[0] <= value <= ends[1]:
                protection = "That is within the network's bounds, so noise alone covers it."
            else:
                protection = f"It is {cut} to between {ends[0]:g} and {ends[1]:g}."
            remedy = "Check that it is no error, and ask for --bounds if it should count for less."
            yield f"one patient's {name} lies far {side} all the others here", protection, remedy


def _far_ends(values: Vector) -> Iterator[tuple[str, float]]:
    """A value that is further from the next than `CLIP` SDs of the rest."""
    ordered = np.sort(values)
    for side, run in (("below", ordered), ("above", ordered[::-1])):
        if abs(run[0] - run[1]) > CLIP * run[1:].std():
            yield side, float(run[0])
