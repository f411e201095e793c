"""What the sums themselves show. Warnings name sites, columns and thresholds, never a value."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.inputs import Matrix, Model, Patients, Vector
from estimators.site.sizes import DOMINANT
from secagg.privacy.drill.draws import POOL, Draw
from secagg.privacy.drill.holding import Estimates
from secagg.privacy.drill.membership import MEASURABLE
from secagg.protocol.pools import SAFE_POOL, Pool, some

_SMALL = 5

_Cells = Iterator[tuple[str, dict[str, Vector]]]
"""For each column of categories: every site's count of each value."""


def warnings_for(run: Draw) -> Iterator[dict[str, object]]:
    """Each warning's kind, the sites that it concerns, and its words."""
    public, epsilon = run.public, run.rehearsal.study.options.epsilon
    if epsilon is not None:
        if epsilon > MEASURABLE[1]:
            text = f"An ε of {epsilon:g} may be too large for the drill's trials to refute."
            yield _warning("large epsilon", [], f"{text} It rests on the audit's arithmetic.")
        return
    if public.exact:
        text = "The exact release has no noise. An attack that failed here may succeed with effort."
        yield _warning("exact", [], text)
    pools = [pool for pool in run.conclusion.plan.pools if len(pool) >= SAFE_POOL]
    if not pools:
        return
    patients = {site: run.rehearsal.sites[site].patients for pool in pools for site in pool}
    own = {site: run.own(site) for site in patients}
    yield from _dominant(pools, public.sizes if public.exact else {s: own[s].weight for s in own})
    if public.exact:
        yield from _thin(_levels(run, patients), pools)
        yield from _thin(_events(public.model, patients), pools)
    else:
        yield from _left_out(run)
        yield from _rare_events(_events(public.model, patients), pools)
    yield _prediction(run, own)


def _warning(kind: str, sites: Sequence[str], text: str) -> dict[str, object]:
    return {"kind": kind, "sites": list(sites), "text": text}


def _dominant(pools: Sequence[Pool], weights: Mapping[str, float]) -> Iterator[dict[str, object]]:
    of_pool, of_rest = [], []
    for pool in pools:
        sizes = {site: weights[site] for site in pool}
        ranked, total = sorted(pool, key=sizes.__getitem__, reverse=True), sum(sizes.values())
        if sizes[ranked[0]] >= DOMINANT * total:
            of_pool.append(ranked[0])
        for site, reader in (ranked[:2], ranked[1::-1]):
            if DOMINANT * (total - sizes[reader]) <= sizes[site] < DOMINANT * total:
                of_rest.append(site)
    for sites, whole in (
        (of_pool, "their pool's sum"),
        (of_rest, "what is left when another member subtracts itself"),
    ):
        if sites:
            yield _warning(
                "dominant",
                sites,
                f"These sites make up {DOMINANT:.0%} or more of {whole}, which is then close to "
                f"their own: {some(sites)}. List pools of sites of like size.",
            )


def _thin(columns: _Cells, pools: Sequence[Pool]) -> Iterator[dict[str, object]]:
    """Categories and events that are rare in, or peculiar to one site of, what a member reads."""
    for column, cells in columns:
        few: list[str] = []
        sole: list[str] = []
        for pool in pools:
            counts = np.array([cells[site] for site in pool])
            left, carriers = counts.sum(axis=0) - counts, (counts > 0).sum(axis=0) - (counts > 0)
            few += pool if (left < _SMALL).any() else ()
            alone = (carriers == 1).any(axis=0)
            sole += [site for site in pool if (alone & (cells[site] > 0)).any()]
        if few:
            yield _warning(
                "small count",
                few,
                f"A value of {column} has fewer than {_SMALL} patients, or none, in what a member "
                f"reads of the rest of its pool ({some(few)}). Merge rare values or enlarge pools.",
            )
        if sole:
            yield _warning(
                "sole carrier",
                sole,
                f"Once a member subtracts itself, some value of {column} is found at one site "
                f"only ({some(sole)}). To anyone who knows that, its sums are that site's own.",
            )


def _left_out(run: Draw) -> Iterator[dict[str, object]]:
    kept = zip(run.public.model.basis, run.public.reference.kept, strict=True)
    if out := [name for name, stays in kept if not stays]:
        yield _warning(
            "left out",
            [],
            f"Too few hospitals or patients differ in {some(out)}, so that stays out of the "
            "network's sums. Every party is told which columns stay out.",
        )


def _rare_events(columns: _Cells, pools: Sequence[Pool]) -> Iterator[dict[str, object]]:
    for column, cells in columns:
        counts = {pool: np.array([cells[site] for site in pool]) for pool in pools}
        rare = [pool for pool, each in counts.items() if (each.sum(axis=0) - each < _SMALL).any()]
        if few := [site for pool in rare for site in pool]:
            yield _warning(
                "small count",
                few,
                f"A value of {column} has fewer than {_SMALL} patients in what a member reads of "
                f"the rest of its pool ({some(few)}). Noise blurs that count, but it still shows "
                "that the value is rare at each of those sites. Enlarge the pools to avoid that.",
            )


def _levels(run: Draw, patients: Mapping[str, Patients]) -> _Cells:
    study, model = run.rehearsal.study, run.public.model
    assert study.coding is not None
    start, levels = 0, study.coding.levels
    for column in study.columns.covariates:
        stop = start + (len(levels[column]) - 1 if column in levels else 1)
        if stop > start and model.features[start].indicator:
            yield column, {s: _counts(p.covariates[:, start:stop]) for s, p in patients.items()}
        start = stop


def _events(model: Model, patients: Mapping[str, Patients]) -> _Cells:
    for j, outcome in enumerate(model.outcomes):
        if outcome.binary:
            cells = {
                site: np.bincount((2 * one.treatment + one.outcomes[:, j]).astype(int), minlength=4)
                for site, one in patients.items()
            }
            yield f"{outcome.name} in one arm", {s: one.astype(float) for s, one in cells.items()}


def _counts(indicators: Matrix) -> Vector:
    return np.append(len(indicators) - indicators.sum(), indicators.sum(axis=0))


def _prediction(run: Draw, own: Mapping[str, Estimates]) -> dict[str, object]:
    """How far a member's own effect lies from its pool's, over all sites."""
    public, effect = run.public, np.array([1.0, -1.0])
    pooled = (Estimates.read(run.sums[s, POOL].values, public.model, public.exact) for s in own)
    gaps = [(a.means - b.means) @ effect for a, b in zip(own.values(), pooled, strict=True)]
    variances = np.sum([one.variances.sum(axis=1) for one in own.values()], axis=0)
    errors = np.sqrt(np.mean(np.square(gaps).sum(axis=0) / np.maximum(variances, 1e-18)))
    text = f"A pool's sum predicts a member's own effect to within {errors:.1f} standard errors"
    return _warning("prediction", [], f"{text} (root mean square over sites).")
