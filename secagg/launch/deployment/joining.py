"""Seeing a run through from a folder, for the analyst or a site."""

import logging
from collections.abc import Callable, Mapping, Sequence

from estimators.results import NetworkEstimate
from secagg.crypto.keys import derive
from secagg.errors import InputError, RunError
from secagg.launch.deployment.folder import Folder
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.launch.deployment.releases import Releases
from secagg.launch.deployment.settings import PARTY_FILE
from secagg.parties.analyst import AnalystStatistics, join_as_analyst
from secagg.parties.client import Client
from secagg.parties.journal import Journal
from secagg.parties.site import Hospital, join_as_site
from secagg.protocol.conclusion import Conclusion
from secagg.protocol.roster import ABSENT
from secagg.report.saving import save_results
from secagg.results.findings import Finding, results_document
from secagg.results.view import Document
from secagg.storage.logs import log
from secagg.study.config import best_outlook
from sites.data import Doubt, fingerprint


def run_analyst(folder: Folder, patience: float | None, *, report: bool) -> Document | None:
    """Open the run, or carry on after a restart. Gives nothing if it was already done."""
    with folder.journal() as journal:
        if _already_done(journal):
            return None
        statistics = AnalystStatistics(folder.study)
        for text in best_outlook(folder.study, folder.config):
            log("outlook", logging.WARNING, note=text)
        analyst = join_as_analyst(
            statistics, folder.config, folder.identity, journal, folder.link(patience)
        )
        return _see_through(
            folder, journal, analyst, statistics.finding, network=statistics.network, report=report
        )


def _already_done(journal: Journal) -> bool:
    """Whether this party has finished the run. One that ended in an error ends in it again."""
    if ending := journal.ending():
        raise RunError(ending)
    return ending is not None


def _see_through(
    folder: Folder,
    journal: Journal,
    party: Client,
    estimate: Callable[[Conclusion], Finding | None],
    doubts: Sequence[str] = (),
    labels: Mapping[str, str] | None = None,
    *,
    network: Callable[[Conclusion], Sequence[NetworkEstimate]] = lambda conclusion: (),
    report: bool,
) -> Document:
    """Take part until the run closes, store what came of it, then erase the one-run secret."""
    log("started", party=folder.party.party, study=folder.study.digest.hex())
    try:
        conclusion = party.conclude()
        if conclusion.attendance.excluded.get(folder.party.name or "") == ABSENT:
            raise RunError(f"This site {ABSENT}, and the run went on without it.")
    except RunError as error:
        if party.done:
            folder.write_transcript(journal)
            journal.finish(str(error))
        raise
    folder.write_transcript(journal)
    _log_own_losses(folder.party.name, conclusion)
    finding = estimate(conclusion)
    document = results_document(
        folder.study,
        conclusion.attendance,
        [finding] if finding else [],
        mode="deployment",
        run=party.member.run,
        holder=folder.party.party,
        doubts=doubts,
        labels=labels,
        network=() if finding else network(conclusion),
    )
    save_results(document, folder.results, report=report)
    journal.finish()
    log("finished", results=str(folder.results))
    return document


def _log_own_losses(name: str | None, conclusion: Conclusion) -> None:
    if name in conclusion.attendance.excluded:
        log("excluded", logging.WARNING, reason=conclusion.attendance.excluded[name])
    for pool, reason in conclusion.attendance.voided.items():
        if name is None or name in pool:
            log("voided", logging.WARNING, pool=", ".join(pool), reason=reason)


def run_site(
    folder: Folder, patience: float | None, note: Callable[[str], None], *, report: bool
) -> Document | None:
    """Take part, or carry on after a restart. Gives nothing if this study was already done.

    `note` hears what was assumed or bounded. Notes may quote cells, so they are not logged.
    """
    doubts: list[str] = []

    def warn(doubt: Doubt) -> None:
        note(str(doubt))
        doubts.append(doubt.headline)

    # Before this run's journal is locked, so that the ledger is checked against that too.
    with open_ledger(folder.path):
        pass
    with folder.journal() as journal:
        if _already_done(journal):
            return None
        hospital = read_hospital(folder, warn)
        doubts += hospital.data.doubts
        for text in hospital.data.notes:
            note(text)
        data = fingerprint(hospital.data)
        # The site later takes its own summary out of its pool's sum, so the two must match.
        if journal.recall("data") != data and journal.has_spoken(folder.party.party):
            raise InputError(
                f"{folder.party.data} has changed since this site enrolled. Restore it to finish "
                "this run; the new data needs a new study file."
            )
        journal.store("data", data)
        releases = Releases(folder, hospital)
        for text in best_outlook(folder.study, folder.config):
            note(text)
        with open_ledger(folder.path) as ledger:
            if refusal := releases.over_budget(ledger):
                note(f"This site stays out: {refusal}.")
        site = join_as_site(
            hospital.data.name,
            releases.contribution(),
            folder.config,
            folder.identity,
            journal,
            folder.link(patience),
            releases.permit,
        )

        def estimate(conclusion: Conclusion) -> Finding | None:
            # A target's notes go with its results.
            if not conclusion.sums and hospital.data.name in conclusion.plan.sites:
                for text in hospital.fit(conclusion.plan, conclusion.reference).notes:
                    note(text)
            return hospital.finding(conclusion)

        return _see_through(
            folder, journal, site, estimate, doubts, hospital.data.labels, report=report
        )


def read_hospital(folder: Folder, warn: Callable[[Doubt], None] | None = None) -> Hospital:
    """The site's own table, under the study and the site's policy."""
    party, study = folder.party, folder.study
    assert party.name is not None and study.coding is not None
    if party.data is None:
        raise InputError(f'{folder.path / PARTY_FILE} names no table. Add `data = "FILE"`.')
    data = study.read(folder.path / party.data, party.name).sites[party.name]
    return Hospital(study, data, party.site_policy, noise_secret(folder), warn)


def noise_secret(folder: Folder) -> bytes:
    """It lasts as long as the site's keys, and cannot be lost while they are kept."""
    return derive(folder.identity.signing_secret, b"secagg noise v1")
