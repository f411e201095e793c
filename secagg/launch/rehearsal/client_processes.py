"""The analyst's and the sites' processes in a rehearsal."""

from collections import deque
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection

import numpy as np

from estimators.network.weights import programme, solve_directly, solve_with_cvxpy
from secagg.crypto.envelope import prepare_checks
from secagg.crypto.identity import Identity
from secagg.parties.analyst import AnalystStatistics, join_as_analyst
from secagg.parties.client import Client
from secagg.parties.memory import Forgetful
from secagg.parties.site import Hospital, join_as_site
from secagg.protocol.conclusion import Attendance, Opened
from secagg.protocol.config import Config
from secagg.protocol.notices import Notices
from secagg.results.findings import Finding
from secagg.rpc.client import Link
from secagg.storage.machine import allow_open_files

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
    link = Link(address, config, identity, _PATIENCE_SECONDS, fast=True)
    analyst = join_as_analyst(statistics, config, identity, Forgetful(), link)
    conclusion = analyst.conclude()
    finding = statistics.finding(conclusion)
    parent.send(AnalystDone(finding, conclusion.attendance, analyst.member.run, conclusion.sums))


def play_sites(
    parent: Connection, address: str, config: Config, sites: list[tuple[Hospital, Identity]]
) -> None:
    """Each site has its own keys and connection, and they take steps in turn.

    `sites` is emptied, so that a site which has finished leaves its memory to the others.
    """
    waiting: deque[tuple[Hospital, Client]] = deque()
    notices = Notices(config)
    allow_open_files(len(sites))
    while sites:
        hospital, identity = sites.pop(0)
        link = Link(address, config, identity, _PATIENCE_SECONDS, fast=True)
        name, offer = hospital.data.name, hospital.contribution()
        site = join_as_site(name, offer, config, identity, Forgetful(), link, notices=notices)
        waiting.append((hospital, site))
    while waiting:
        hospital, site = waiting.popleft()
        site.step()
        if site.done:
            parent.send(SiteDone(hospital.finding(site.conclude())))
        else:
            waiting.append((hospital, site))
