"""The analyst's and the sites' processes in a rehearsal."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection

import numpy as np

from estimators.network.weights import programme, solve_directly, solve_with_cvxpy
from secagg.crypto.envelope import prepare_checks
from secagg.crypto.identity import Identity
from secagg.parties.analyst import AnalystStatistics, join_as_analyst
from secagg.parties.client import Client
from secagg.parties.journal import Forgetful
from secagg.parties.site import Hospital, join_as_site
from secagg.protocol.conclusion import Attendance, Opened
from secagg.protocol.config import Config
from secagg.results.findings import Finding
from secagg.rpc.client import Link

_PATIENCE_SECONDS = 3600.0


@dataclass(frozen=True)
class SiteDone:
    """A site's last word to the operator."""

    finding: Finding | None


@dataclass(frozen=True)
class AnalystDone:
    """The analyst's last word to the operator."""

    finding: Finding | None
    attendance: Attendance
    run: bytes | None
    sums: Opened


def warm_up(units: int) -> None:
    """Do once, with no data, what every site's process would otherwise repeat.

    `units` is how many estimates a target will weigh, or 0 if no site is a target.
    """
    import_module("grpc._channel")
    prepare_checks()
    if units > 1:
        problem = programme(np.zeros(units), np.ones(units), 1, 0, 1)
        solve_directly(problem)
        solve_with_cvxpy(problem)


def play_analyst(
    parent: Connection,
    address: str,
    config: Config,
    statistics: AnalystStatistics,
    identity: Identity,
) -> None:
    """The CKKS key is made here, and stays in this process's memory."""
    link = Link(address, config, identity, _PATIENCE_SECONDS)
    analyst = join_as_analyst(statistics, config, identity, Forgetful(), link)
    conclusion = analyst.conclude()
    finding = statistics.finding(conclusion)
    parent.send(AnalystDone(finding, conclusion.attendance, analyst.member.run, conclusion.sums))


def play_sites(
    parent: Connection, address: str, config: Config, sites: Sequence[tuple[Hospital, Identity]]
) -> None:
    """Each site has its own keys and connection, and they take steps in turn."""
    waiting: deque[tuple[Hospital, Client]] = deque()
    for hospital, identity in sites:
        link, journal = Link(address, config, identity, _PATIENCE_SECONDS), Forgetful()
        site = join_as_site(
            hospital.data.name, hospital.contribution(), config, identity, journal, link
        )
        waiting.append((hospital, site))
    while waiting:
        hospital, site = waiting.popleft()
        site.step()
        if site.done:
            parent.send(SiteDone(hospital.finding(site.conclude())))
            site.journal.close()
        else:
            waiting.append((hospital, site))
