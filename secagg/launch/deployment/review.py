"""What an operator should read before joining a study. It sends nothing."""

from collections.abc import Iterator

from secagg.launch.deployment.folder import Folder
from secagg.launch.deployment.history import spending
from secagg.launch.deployment.joining import read_hospital
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.launch.deployment.releases import Releases
from secagg.protocol.roster import assumed_plan
from secagg.study.config import best_outlook


def review_lines(folder: Folder) -> Iterator[str]:
    """The study's settings and cards and, for a site, how it would take part."""
    study, columns, options = folder.study, folder.study.columns, folder.study.options
    target = options.profile.name if options.profile else ", ".join(options.named_targets)
    yield f"Study: {study.name}"
    yield f"Digest: {study.digest.hex()}"
    yield f"Aggregator: {folder.network.address}, {folder.network.round_timeout:g} s a round"
    yield f"Treatment: {columns.treatment}"
    yield f"Outcomes: {', '.join(columns.outcomes)}"
    yield f"Covariates: {', '.join(columns.covariates) or 'none'}"
    yield f"Target: {target or 'each hospital in turn'}"
    yield f"Smallest pool: {options.min_pool}"
    yield f"Release: {study.release}"
    if options.epsilon is not None:
        yield f"For a hospital's whole table: ε = {options.epsilon:g}, δ = {options.delta:g}"
    if study.release != "exact":
        yield f"Sites that may collude: {options.collusion:.0%}; drop out: {options.dropouts:.0%}"
        for name, (low, high) in options.bounds.items():
            yield f"Bounds of {name}: {low:g} to {high:g}"
    for exposure in study.exposures():
        yield f"EXPOSURE: {exposure}"
    for text in best_outlook(study, folder.config):
        yield f"Note: {text}"
    yield "Cards:"
    for party, card in folder.config.cards.items():
        yield f"  {card.fingerprint()}  until {card.x509().not_valid_after_utc:%Y-%m-%d}  {party}"
    if folder.party.name is not None:
        yield from _site_lines(folder, folder.party.name)


def _site_lines(folder: Folder, name: str) -> Iterator[str]:
    hospital, config = read_hospital(folder), folder.config
    yield f"Complete cases here: {len(hospital.data.patients):,}"
    for reason, rows in hospital.data.dropped.items():
        yield f"Left out: {rows:,} ({reason})"
    for text in hospital.data.notes:
        yield f"Note: {text}"
    standing = hospital.contribution().standing(config, name)
    plan = assumed_plan(config, standing)
    if name not in plan.sites:
        yield f"This site would stay out: {standing.objection or 'the study puts it in no pool'}."
        return
    releases = Releases(folder, hospital)
    release = releases.release(plan)
    with open_ledger(folder.path) as ledger:
        guard = releases.guard(ledger, "")
        if not config.pooled:
            yield spending(ledger, folder.party.allowance)
            if refusal := releases.over_budget(ledger):
                yield f"This site would stay out: {refusal}."
            if folder.party.allowance.epsilon is not None:
                return
        elif plan.bands and (pool := guard.earlier_pool()):
            yield f"Its pool, as before on these patients, or else none: {', '.join(pool)}"
        else:
            like = " and of like size" if plan.bands and not config.listed_pools else ""
            yield f"Its pool, if every site is ready{like}: {', '.join(release.pool)}"
        if conflict := guard.foresee(release):
            yield f"That release would wait for `secagg approve`: {conflict}."
