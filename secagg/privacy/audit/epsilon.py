"""ε, worked out again from what a transcript shows, and not from the study's word for it.

Each site signs the length of its vector and the scale of its noise. A sum that was opened carries
the noise of all its members, less that of the colluders, who are taken to be the noisiest.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from estimators.releases.dp.accounting import epsilon_of, rho_of
from estimators.releases.dp.mechanism import sensitivity
from secagg.parties.conversion import calibration_of
from secagg.privacy.audit.exposure import Exposure
from secagg.privacy.audit.knowledge import TOGETHER, Sum
from secagg.privacy.audit.record import Record
from secagg.protocol.messages import UPLOAD_ROUNDS, round_name
from secagg.study.config import release_of


def costs(records: Sequence[Record], sums: Sequence[Sum]) -> dict[str, float]:
    """Each site's ρ in one run. Where an upload is not in view, it is what the study calls for."""
    first, spent = records[0], defaultdict[str, float](float)
    if first.plan is None or first.study.release != "dp":
        return {}
    colluders = max(first.plan.colluders(first.plan.sites), 1)
    for round_ in UPLOAD_ROUNDS:
        planned = calibration_of(release_of(first.study, first.plan), round_)
        assert planned is not None
        stated = {n: one for record in records for n, one in record.calibrations[round_].items()}
        for members in {one.sites for one in sums if one.source == round_name(round_)}:
            used = [stated.get(site, planned) for site in members]
            scale = math.hypot(*sorted(one.scale for one in used)[:-colluders])
            for site, one in zip(members, used, strict=True):
                length = max(one.length, planned.length)
                # Whoever is attacked is no colluder, so its own noise is always left.
                rho = rho_of(sensitivity(length), max(scale, one.scale)) if length else 0.0
                spent[site] += rho if one.scale > 0 else math.inf
    return spent


def guarantee(record: Record, spent: Mapping[str, float]) -> dict[str, Any] | None:
    """One run's `privacy` in `audit.json`."""
    options = record.study.options
    if options.epsilon is None:
        return None
    return {
        "claimed_epsilon": options.epsilon,
        "delta": options.delta,
        "epsilon": _finite(epsilon_of(max(spent.values(), default=0.0), options.delta)),
        "from_uploads": record.complete,
    }


def overspent(number: int, record: Record, spent: Mapping[str, float]) -> Iterator[Exposure]:
    """Sites that were protected less than the study claims, or by too large an ε to count."""
    options = record.study.options
    found = {rho: epsilon_of(rho, options.delta) for rho in set(spent.values())}
    for site, rho in spent.items():
        if options.epsilon is not None and found[rho] > options.epsilon:
            why = f"ε is {found[rho]:.3g}, and not the {options.epsilon:g} that the study claims"
        elif not (why := options.weak_epsilon or ""):
            continue
        how = f"the network's sums in run {number}, where {why}"
        yield Exposure(site, (TOGETHER,), frozenset({"curves"}), how)


def in_all(
    runs: Mapping[int, Record], spent: Mapping[int, Mapping[str, float]]
) -> dict[str, Any] | None:
    """What the private runs add up to, at the least δ among them, for the site that spent most."""
    private = [number for number, record in runs.items() if record.study.release == "dp"]
    if not private:
        return None
    sites = {site for number in private for site in spent[number]}
    rho = max((sum(spent[n].get(site, 0.0) for n in private) for site in sites), default=0.0)
    delta = min(runs[number].study.options.delta for number in private)
    return {"runs": private, "epsilon": _finite(epsilon_of(rho, delta)), "delta": delta}


def _finite(epsilon: float) -> float | None:
    """Rounded up. JSON has no infinity."""
    return math.ceil(1000 * epsilon) / 1000 if epsilon < math.inf else None
