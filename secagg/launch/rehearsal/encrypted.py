"""An encrypted rehearsal: the aggregator, the analyst and the sites as processes on loopback."""

import os
from contextlib import nullcontext
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path

from secagg.launch.needs import check_rehearsal
from secagg.launch.rehearsal.client_processes import AnalystDone, SiteDone, play_analyst, play_sites
from secagg.launch.rehearsal.processes import Processes
from secagg.launch.rehearsal.rounds import play
from secagg.launch.rehearsal.server_process import Tick, Traffic, play_aggregator
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.standby import CLIENTS, Standby, standing_by
from secagg.launch.rehearsal.steps import Progress, Rehearsed, Stopwatch
from secagg.launch.rehearsal.views import views_document
from secagg.parties.analyst import AnalystStatistics
from secagg.protocol.config import AGGREGATOR, ANALYST, site_party
from secagg.results.common_sources import Sources
from secagg.results.findings import Finding, results_document
from secagg.storage.machine import allow_open_files
from secagg.study.config import config_of
from secagg.study.files import as_toml

SITES_WITH_OWN_PROCESS = 64
"""Past this many sites, they share `SHARED_PROCESSES`."""
SHARED_PROCESSES = min(3 * (os.cpu_count() or 1), 8)
"""Three a core, since each often waits for the aggregator, which could not keep more busy."""


def rehearse_encrypted(
    rehearsal: Rehearsal, transcript: Path | None, progress: Progress, standby: Standby | None
) -> Rehearsed:
    """Run the study over gRPC. Each process is given its own keys and rows, and no others."""
    watch = Stopwatch()
    allow_open_files(len(rehearsal.sites) + 2)
    check_rehearsal(rehearsal.plan.config, _site_processes(rehearsal))
    with nullcontext(standby) if standby else standing_by() as ready:
        processes, aggregator = ready.processes, ready.aggregator
        processes.preload(CLIENTS, _units(rehearsal))
        if rehearsal.study.options.learners:
            processes.preload("sklearn.ensemble")  # Or each site's process would import it.
        rehearsal = _start_parties(processes, aggregator, rehearsal, transcript)
        for module in ready.needed_later:
            import_module(module)
        sites: list[Finding | None] = []
        sources = Sources()
        analyst = None
        for report in processes.reports():
            if isinstance(report, Tick):
                watch.begin(report.step, report.at)
                progress(report.step, report.done, report.total)
            elif isinstance(report, SiteDone):
                sites.append(report.finding and report.finding.sharing(sources))
                progress("estimate", len(sites), len(rehearsal.sites))
            elif isinstance(report, AnalystDone):
                analyst = report
            if analyst and len(sites) == len(rehearsal.sites):
                break
        assert analyst
        processes.dismiss(aggregator)
        document = results_document(
            rehearsal.study,
            analyst.attendance,
            filter(None, [analyst.finding, *sites]),
            mode="rehearsal",
            run=analyst.run,
            doubts=rehearsal.doubts,
            labels=rehearsal.labels,
        )
        traffic = next(report for report in processes.reports() if isinstance(report, Traffic))
    steps = watch.steps(traffic.sent, traffic.fetched)
    views = views_document(play(rehearsal), analyst.sums) if rehearsal.study.options.views else None
    return Rehearsed(document, steps, views)


def _units(rehearsal: Rehearsal) -> int:
    """A target hospital weighs itself and every pool."""
    return 1 + len(rehearsal.plan.pools) if rehearsal.plan.config.targets else 0


def _site_processes(rehearsal: Rehearsal) -> int:
    sites = len(rehearsal.sites)
    return sites if sites <= SITES_WITH_OWN_PROCESS else SHARED_PROCESSES


def _start_parties(
    processes: Processes, aggregator: Connection, rehearsal: Rehearsal, transcript: Path | None
) -> Rehearsal:
    rehearsal, keys = rehearsal.with_keys()
    config = config_of(rehearsal.study)
    text = as_toml(rehearsal.study)
    processes.assign(aggregator, play_aggregator, config, keys[AGGREGATOR], text, transcript)
    address = f"127.0.0.1:{next(processes.reports())}"

    analyst = processes.start(CLIENTS, "the analyst")
    processes.assign(
        analyst, play_analyst, address, config, AnalystStatistics(rehearsal.study), keys[ANALYST]
    )
    sites = [(hospital, keys[site_party(name)]) for name, hospital in rehearsal.hospitals().items()]
    count = _site_processes(rehearsal)
    for share in (sites[first::count] for first in range(count)):
        child = processes.start(CLIENTS, f"site {share[0][0].data.name}")
        processes.assign(child, play_sites, address, config, share)
    return rehearsal
