"""Exactly what one site would release, in words and numbers. Nothing is sent or stored."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from estimators.releases.interface import Numbers, Scope, Stage
from secagg.errors import InputError
from secagg.launch.deployment.folder import open_folder
from secagg.launch.deployment.joining import read_hospital
from secagg.launch.rehearsal.rounds import play
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.parties.conversion import reference_from, reference_message, sums_of
from secagg.parties.site import Hospital
from secagg.privacy.audit.knowledge import QUANTITIES
from secagg.privacy.preview_private import private_lines
from secagg.privacy.standing_out import Company, dominance, lone_patients
from secagg.protocol.messages import wire_sums
from secagg.protocol.plan import Plan
from secagg.protocol.pools import some
from secagg.protocol.roster import assumed_plan
from secagg.study.config import SCOPES, config_of
from secagg.study.definition import Study
from secagg.wire import secagg_pb2 as wire
from sites.text import suggestion

Note = Callable[[str], None]


class _Known(NamedTuple):
    """What the holder of every site's table can work out beforehand."""

    reference: wire.Reference
    sizes: Mapping[str, int]


class Prospect(NamedTuple):
    """One site before a run. `known` is none where the other sites' data is unknown."""

    study: Study
    hospital: Hospital
    plan: Plan
    known: _Known | None
    others_known: bool


def folder_prospect(path: Path, note: Note) -> Prospect:
    """For a deployed site, under its own policy."""
    folder = open_folder(path, "site")
    hospital, config = read_hospital(folder), folder.config
    for text in hospital.data.notes:
        note(text)
    plan = assumed_plan(config, hospital.contribution().standing(config, hospital.data.name))
    return Prospect(folder.study, hospital, plan, None, others_known=True)


def table_prospect(data: Path | pd.DataFrame, study: Study, name: str, note: Note) -> Prospect:
    """For one site of a whole network's table, or for a table that is the site's own."""
    alone = study.columns.site is None and not (isinstance(data, Path) and data.is_dir())
    network = study.read(data, name if alone else None)
    for text in network.notes:
        note(text)
    if name not in network.sites:
        raise InputError(f"No site is named {name!r}. {suggestion(name, network.sites)}")
    rehearsal = Rehearsal(study.replace(coding=network.coding), network.sites)
    hospital = rehearsal.hospitals()[name]
    named = (*study.options.named_targets, *(n for pool in study.options.pools for n in pool))
    config = config_of(rehearsal.study, {*network.sites, *named * (len(network.sites) == 1)})
    if len(network.sites) > 1 and network.sites.keys() == set(config.sites):
        with suppress(InputError):  # Too few are eligible for a run, but this site can still look.
            reference = play(rehearsal).conclusion.reference
            sizes = {site: len(table.patients) for site, table in network.sites.items()}
            known = _Known(reference, sizes)
            return Prospect(rehearsal.study, hospital, rehearsal.plan, known, others_known=True)
    plan = assumed_plan(config, hospital.contribution().standing(config, name))
    return Prospect(rehearsal.study, hospital, plan, None, others_known=False)


def preview_rows(prospect: Prospect) -> Iterator[tuple[Stage, Scope, str, str, float, float]]:
    """Each value's round, scope, segment and name, what it is before noise, and that noise's SD."""
    _, hospital, plan, known, others_known = prospect
    name = hospital.data.name
    if hospital.contribution().objection_to(plan.config, name):
        return
    if others_known and name not in plan.sites:
        return
    means = hospital.means(plan)
    reference = known.reference if known else _own_reference(hospital, plan, means)
    sent = {"means": means, "summaries": hospital.fit(plan, reference).sent}
    for (stage, scope), segments in hospital.release.fields.items():
        labels = ((segment, name) for segment, names in segments.items() for name in names)
        numbers = sent[stage][scope]
        for label, value, sd in zip(labels, numbers.noiseless, numbers.noise_sd, strict=True):
            yield stage, scope, *label, value, sd


def preview_lines(prospect: Prospect) -> Iterator[str]:
    """The same in words, with who could read what."""
    study, hospital, plan, known, others_known = prospect
    name, offer, model = hospital.data.name, hospital.contribution(), hospital.release.model
    yield f"What site {name} would release in the study {study.name!r}"
    yield "Nothing has been sent. These are the site's own values: keep them with its data."
    yield ""
    if objection := offer.objection_to(plan.config, name):
        yield f"It would stay out, and send the other parties only this reason: {objection}."
        return
    if others_known and name not in plan.sites:
        yield "It would say that it is ready, and no more: no pool could include it."
        return
    if not plan.config.pooled:
        means = hospital.means(plan)
        reference = known.reference if known else _own_reference(hospital, plan, means)
        yield from private_lines(study, hospital, plan, means["network"].noiseless, reference)
        return
    yield from _readers(study, hospital, plan, others_known, sizes_known=known is not None)
    for warning in _warnings(study, hospital, plan, known):
        yield from ("", warning)

    if name == plan.config.exposed_target:
        yield ""
        yield "UNENCRYPTED, to every party (the target reference):"
        labels = [f"mean of {feature.name}" for feature in model.features]
        labels += [f"variance of {model.features[j].name}" for j in model.squared]
        for label, value in zip(labels, offer.exposed_means(), strict=True):
            yield f"{value:>22.12g}  {label}"
    means = hospital.means(plan)
    yield from _round(hospital, "means", means, "")

    basis = "They are taken about the reference that this table's sites would produce."
    reference = known.reference if known else _own_reference(hospital, plan, means)
    if known is None:
        basis = (
            "The reference is not published yet, so this site's own means and spreads stand in. "
            "The real run sends the same fields, with somewhat other values."
        )
    fitted = hospital.fit(plan, reference)
    yield from _round(hospital, "summaries", fitted.sent, basis)
    if fitted.notes:
        yield ""
        yield from (text if known else f"With the stand-in: {text}" for text in fitted.notes)


def _warnings(study: Study, hospital: Hospital, plan: Plan, known: _Known | None) -> Iterator[str]:
    name, patients, company = hospital.data.name, hospital.data.patients, None
    if known and (pool := plan.cohort(name, wire.SCOPE_POOL)):
        mates = {site: known.sizes[site] for site in pool.members if site != name}
        company = Company(reference_from(known.reference, name), mates, hospital.limit(plan))
    yield from lone_patients(study, patients, company)
    yield from dominance(study, len(patients), company)


def _own_reference(
    hospital: Hospital, plan: Plan, means: Mapping[Scope, Numbers]
) -> wire.Reference:
    """The reference of a network of sites that are all like this one."""
    ((scope, own),) = means.items()
    sites = plan.sites or (hospital.data.name,) * plan.config.min_pool
    sums = {(SCOPES[scope], sites): len(sites) * own.noiseless}
    reference = reference_message(hospital.release_in(plan).reference(sums_of(sums), None))
    reference.decrypted.extend(wire_sums(sums))
    return reference


def _readers(
    study: Study, hospital: Hospital, plan: Plan, others_known: bool, *, sizes_known: bool
) -> Iterator[str]:
    name, config, noisy = hospital.data.name, plan.config, study.release == "noisy"
    size = f", that it has about {2 ** hospital.contribution().size_band:,} patients" * noisy
    yield f"Unencrypted, it would send its name, that it is ready{size}, and one-run public keys."
    pool = plan.cohort(name, wire.SCOPE_POOL)
    if pool and others_known and (sizes_known or config.listed_pools or not noisy):
        mates = some([site for site in pool.members if site != name], 12) or "no other site"
        yield f"Its pool's values can be read only after adding those of {mates}."
        yield "That pool changes if a site in the study is not ready."
    else:
        yield f"Its pool's values can be read only as sums over {config.min_pool} or more sites."
    readers = "the analyst and each target hospital" if config.targets else "the analyst"
    if noisy:
        yield "The network's values can be read only as sums over every site that stays in the run."
        yield f"The pool's sums are read by {readers}, and the network's by the analyst."
        if config.targets:
            yield "Target hospitals get the slopes that the network's round 2 sums give."
        yield "Every party is told the reference: the network's rounded means and spreads."
        yield "Each value is shown before its noise is added, beside that noise's SD."
    else:
        yield f"Round 1 sums are read by the analyst, and round 2 sums by {readers}."
        yield "Every party is told the reference: means and spreads over all the pools."
    for exposure in study.exposures():
        yield f"EXPOSED: {exposure}."


def _round(
    hospital: Hospital, stage: Stage, sent: Mapping[Scope, Numbers], basis: str
) -> Iterator[str]:
    count = sum(len(numbers.values) for numbers in sent.values())
    yield ""
    yield f"Round {1 + (stage == 'summaries')}, masked and encrypted: {count:,} values"
    yield from filter(None, [basis])
    for scope, numbers in sent.items():
        noisy, rows = numbers.noise_sd.any(), zip(numbers.noiseless, numbers.noise_sd, strict=True)
        for segment, names in hospital.release.fields[stage, scope].items():
            if names:
                yield f"  {QUANTITIES[segment]}{f', for the {scope}' if noisy else ''}"
            for name, (value, sd) in zip(names, rows, strict=False):
                noise = (f"± {sd:.3g}" if sd else "no noise").ljust(13) if noisy else ""
                yield f"{value:>22.12g}  {noise}{name}"
