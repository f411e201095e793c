"""`secagg ledger` and `secagg approve`: a site's releases in words, and allowing one more."""

from collections.abc import Iterator
from math import sqrt
from pathlib import Path

from estimators.releases.dp.accounting import epsilon_of
from estimators.releases.subtraction import same_patients
from secagg.errors import InputError
from secagg.launch.deployment.folder import read_party
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.launch.deployment.releases import exposing
from secagg.protocol.pools import some
from sites.guard import noise_left_by, overlaps_in
from sites.ledger import Event, Helped, Ledger
from sites.spending import Allowance


def ledger_lines(folder: Path) -> Iterator[str]:
    """Each line of the ledger, then a paragraph for each run that released something."""
    party = read_party(folder, "site")
    site = party.name or ""
    with open_ledger(folder) as ledger:
        for event in ledger.events():
            release = event.release
            yield (
                f"{event.time}  {event.action:8}  {release.study}  {release.round:9}  "
                f"data {release.data[:12]}  "
                + ("network" if release.kind == "dp" else f"pool {', '.join(release.pool)}")
                + f"  would expose {event.exposes}" * bool(event.exposes)
            )
        runs = {event.release.run: event for event in ledger.events("released")}
        overlaps, sums = overlaps_in(ledger), ledger.sums()
        for event in runs.values():
            yield ""
            if event.release.kind == "dp":
                yield _charged(ledger, event, party.allowance)
            else:
                yield from _account(sums, site, event, runs, overlaps)
        if not runs:
            yield "This site has released nothing."
        if ledger.charges() or party.allowance.epsilon is not None:
            yield from ("", spending(ledger, party.allowance))


def spending(ledger: Ledger, allowance: Allowance) -> str:
    """Where the site's privacy budget stands."""
    total = f"a budget of {allowance.epsilon:g}" if allowance.epsilon is not None else "no budget"
    others = any(event.release.kind != "dp" for event in ledger.events("released"))
    return (
        f"Spent: ε = {allowance.spent(ledger):.3g} at δ = {allowance.delta:g}, with {total}."
        + " Its other releases have no ε, and are not counted." * others
    )


def _charged(ledger: Ledger, event: Event, allowance: Allowance) -> str:
    (rho,) = (one.rho for one in ledger.charges() if one.run == event.release.run)
    return (
        f"On {event.time[:10]}, for the study {event.release.study!r}, this site sent its part of "
        f"a sum over {len(event.release.pool):,} sites, with differential privacy. Alone that "
        f"costs ε = {epsilon_of(rho, allowance.delta):.3g}."
    )


def approve(folder: Path) -> str:
    """Allow the release that the ledger last refused, and nothing else."""
    read_party(folder, "site")
    with open_ledger(folder) as ledger:
        last = next(reversed(ledger.events()), None)
        if last is None or last.action != "refused":
            raise InputError("No release is waiting for approval. `secagg ledger` lists them all.")
        if last.exposes:
            raise InputError(f"This release cannot be approved: {exposing(last.exposes)}")
        ledger.add("approved", last.release)
    return (
        f"Approved a release to the pool {some(last.release.pool)}. It can be averaged with "
        "this site's earlier releases on the same patients, or subtracted from them."
    )


def _account(
    sums: list[Helped],
    site: str,
    event: Event,
    runs: dict[str, Event],
    overlaps: dict[str, set[str]],
) -> Iterator[str]:
    """`event` is the last upload of its run."""
    release = event.release
    what = "its covariate means" + " and its summaries" * (release.round == "summaries")
    kind = "with noise" if release.kind == "noisy" else "exactly"
    yield f"On {event.time[:10]}, for the study {release.study!r}, this site sent {what}, {kind}."
    for one in {
        one.scope: one for one in sums if one.run == release.run and site in one.weights
    }.values():
        readers = release.readers or "the analyst and any target hospital"
        how = f"to {readers}" if one.scope == "pool" else "to the analyst, who hands on the slopes"
        yield f"  Their sum over the {one.scope} ({some(sorted(one.weights))}) went {how}."
    others = overlaps[release.run]
    # Of the runs that it overlaps, the most that may all overlap each other.
    groups = same_patients(sorted(others), lambda one, other: one in overlaps[other])
    counted = {release.run, *max(groups, key=len, default=[])}
    same = [runs[run].release for run in counted if runs[run].release.kind != "dp"]
    if others:
        names = sorted(repr(runs[run].release.study) for run in others)
        yield f"  Its patients may also be in {some(names)}."
    else:
        yield "  No other release has any of its patients."
    if any(one.kind != "noisy" for one in same):
        yield "  An exact release is among these, so no noise is left on them."
        return
    count = len({(one.keys, one.data, one.options, one.reference) for one in same})
    averaged = f"Averaging {count} different releases leaves" if count > 1 else "That leaves"
    yield f"  {averaged} {1 / sqrt(count):.0%} of the noise."
    left = noise_left_by(one for one in sums if one.run in counted)
    for name, noise in sorted(left.items()):
        yield f"  Subtraction gives {name}, under noise {noise:.2f} times its sampling error."
