"""What one site would release under differential privacy: its curves, each in one line."""

from collections.abc import Iterator

import numpy as np

from estimators.inputs import Vector
from estimators.releases.dp import PrivateRelease
from estimators.releases.dp.budget import Budget
from estimators.releases.interface import Stage
from secagg.parties.site import Hospital
from secagg.protocol.plan import Plan
from secagg.study.config import outlook_of
from secagg.study.definition import Study
from secagg.wire import secagg_pb2 as wire


def private_lines(
    study: Study, hospital: Hospital, plan: Plan, means: Vector, reference: wire.Reference
) -> Iterator[str]:
    """`means` is its first round's vector, before noise."""
    release = hospital.release_in(plan)
    assert isinstance(release, PrivateRelease)
    yield "Unencrypted, it would send its name, that it is ready, and one-run public keys."
    yield (
        f"All that anyone decrypts has ε = {release.epsilon:g} and δ = {release.delta:g} for this "
        "hospital's whole table, and so for each patient in it, however unusual."
    )
    readers = "the analyst and each target hospital" if plan.config.targets else "the analyst"
    yield f"Its values can be read only as sums over the whole network, by {readers}."
    yield from (f"EXPOSED: {exposure}." for exposure in study.exposures())
    if not plan.networks:
        yield "The other sites are not known here, so it is shown as adding all the noise itself."
    for text in outlook_of(study, plan):
        yield from ("", f"Note: {text}")
    yield ""
    yield (
        "Each estimate goes as a bell curve on a public grid, in parts of its column's range. "
        f"Every value of the grid gets discrete Gaussian noise of SD {release.budget.scale:,}."
    )
    yield from _round(release.budget, "means", means)
    summaries = hospital.fit(plan, reference).sent["network"].noiseless
    yield from _round(release.budget, "summaries", summaries)


def _round(budget: Budget, stage: Stage, values: Vector) -> Iterator[str]:
    yield ""
    yield f"Round {1 + (stage == 'summaries')}, masked and encrypted: {len(values):,} values"
    curves = budget.layout.split(stage, values)
    sent = {curve.axis: heights for curve, heights in curves.items() if heights.any()}
    if sent:
        yield f"{'centre':>10}{'width':>10}{'height':>10}"
    for axis, heights in sent.items():
        centre = np.average(axis.grid, weights=heights)
        width = np.sqrt(np.average((axis.grid - centre) ** 2, weights=heights))
        yield f"{centre:>10.4f}{width:>10.4f}{heights.max():>10,.0f}  {axis.name}"
    if unsent := len(curves) - len(sent):
        yield f"  {unsent:,} curves are beyond the budget, and their places hold only noise."
