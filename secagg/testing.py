"""A real network of processes on loopback, for integration tests.

pytest imports this module whenever it starts, so it loads nothing heavy until a network is made.
"""

from __future__ import annotations

import json
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from secagg.api.results import Results

__all__ = ["Network", "Party", "local_network", "synthetic_patients"]

TIMEOUT = 180.0
"""Seconds after which any wait fails the test."""

_POLL_SECONDS = 0.05
_COLUMNS = {
    "site": "hospital",
    "treatment": "treated",
    "outcomes": ["outcome"],
    "covariates": ["age", "female"],
}
# The `secagg` command, which also ends when its stdin closes: even if pytest is killed outright.
_LAUNCHER = """
import os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
from secagg.cli.main import main
sys.exit(main())
"""


class Party:
    """One party's folder, and the process that runs from it."""

    def __init__(self, role: str, folder: Path, log: Path) -> None:
        self.role, self.folder = role, folder
        self._log, self._log_start = log, 0
        self._process: subprocess.Popen[bytes] | None = None
        log.touch()

    @property
    def running(self) -> bool:
        """Whether the process has been started and has not ended."""
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self) -> int:
        """The process id."""
        return self._started().pid

    def start(self, *flags: str, report: bool = False) -> None:
        """Run this party's command, with any further flags. Starting it again is a restart."""
        if self.running:
            raise RuntimeError(f"{self.folder.name} is already running. Stop or kill it first.")
        self.kill()
        arguments = [self.role, str(self.folder), *flags, *([] if report else ["--no-report"])]
        self._log_start = self._log.stat().st_size
        self._process = self._spawn(arguments, self._log)

    def send_signal(self, number: int) -> None:
        """SIGSTOP, for example, holds a party back until SIGCONT."""
        self._started().send_signal(number)

    def stop(self) -> int:
        """Ask the process to end, with SIGTERM, and give its exit status."""
        self._started().terminate()
        return self.wait()

    def kill(self) -> None:
        """End the process at once, as `kill -9` does."""
        if self._process is not None:
            with self._process:
                self._process.kill()

    def wait(self) -> int:
        """The exit status, once there is one."""
        process = self._started()
        _until(lambda: process.poll() is not None, "an exit", self)
        self.kill()  # Closes its pipe.
        return process.returncode

    def wait_for(self, event: str, **fields: object) -> dict[str, Any]:
        """The first such record in the log since the latest start, once there is one."""
        wanted = (fields | {"event": event}).items()

        def matches() -> list[dict[str, Any]]:
            lines = self._log.read_bytes()[self._log_start :].split(b"\n")[:-1]
            records = (json.loads(line) for line in lines if line.startswith(b"{"))
            return [record for record in records if wanted <= record.items()]

        _until(lambda: bool(matches()), f"the event {event} {fields or ''}", self)
        return matches()[0]

    def log(self) -> str:
        """All that the party has written to stderr, across restarts."""
        return self._log.read_text("utf-8", "replace")

    def results(self) -> Results:
        """What the party has stored in its `results` folder."""
        from secagg.api.results import Results

        return Results.load(self.folder / "results")

    def _spawn(self, arguments: list[str], log: Path) -> subprocess.Popen[bytes]:
        with log.open("ab") as stream:
            return subprocess.Popen(
                [sys.executable, "-P", "-X", "utf8", "-c", _LAUNCHER, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=stream,
            )

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise RuntimeError(f"{self.folder.name} has not been started.")
        return self._process


class Network:
    """A scaffolded deployment. No party runs until it is started."""

    def __init__(self, folder: Path, port: int, sites: Mapping[str, Path]) -> None:
        self.folder, self.port = folder, port
        logs = folder / "logs"
        logs.mkdir()
        self.aggregator = Party("aggregator", folder / "aggregator", logs / "aggregator.log")
        self.analyst = Party("analyst", folder / "analyst", logs / "analyst.log")
        self.sites = {
            name: Party("site", path, logs / f"site-{path.name}.log")
            for name, path in sites.items()
        }

    @property
    def parties(self) -> list[Party]:
        """The aggregator, the analyst and every site."""
        return [self.aggregator, self.analyst, *self.sites.values()]

    def run(self) -> None:
        """Start every party that is not running, and require the analyst and sites to exit 0."""
        for party in self.parties:
            if not party.running:
                party.start()
        members = self.parties[1:]

        def settled() -> bool:
            for party in members:
                if not party.running and party.wait() != 0:
                    raise AssertionError(
                        f"{party.folder.name} exited {party.wait()}:\n{party.log()}"
                    )
            return not any(party.running for party in members)

        _until(settled, "the end of the run", self.aggregator)

    def status(self) -> dict[str, Any]:
        """Where the run stands, as `secagg status --json` prints it."""
        from secagg.launch.deployment.folder import open_folder
        from secagg.launch.deployment.status import ask_status

        self.aggregator.wait_for("listening")
        return ask_status(open_folder(self.aggregator.folder), TIMEOUT)

    def wait_for(self, round: str, waiting_for: list[str] | None = None) -> None:
        """Wait until the run is in a round and, if they are given, lacks just these parties."""

        def reached() -> bool:
            status = self.status()
            return status["round"] == round and waiting_for in (None, status["waiting_for"])

        self.aggregator.wait_for("round", round=round)
        _until(reached, f"the {round} round to lack only {waiting_for}", self.aggregator)


def synthetic_patients(sites: int = 3) -> pd.DataFrame:
    """100 made-up patients at each of the hospitals H1, H2, ... The true effect is 2."""
    import numpy as np
    import pandas as pd

    random, count = np.random.default_rng(0), 100 * sites
    age, female = random.normal(65, 10, count).round(1), random.integers(0, 2, count)
    treated = (random.random(count) < 1 / (1 + np.exp((age - 65) / 20))).astype(int)
    outcome = (0.1 * age - female + 2 * treated + random.normal(size=count)).round(6)
    hospital = [f"H{1 + row // 100}" for row in range(count)]
    return pd.DataFrame(
        {"hospital": hospital, "treated": treated, "outcome": outcome, "age": age, "female": female}
    )


@contextmanager
def local_network(
    folder: Path,
    data: pd.DataFrame | Path | None = None,
    *,
    columns: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    round_timeout: float = 600.0,
) -> Iterator[Network]:
    """A network in an empty folder, whose processes are killed when the block ends.

    `columns` and `options` are the `[columns]` and `[options]` tables of a study file.
    """
    from secagg.launch.deployment.scaffold import scaffold
    from secagg.launch.rehearsal.setup import read_rehearsal
    from secagg.study.files import study_with

    study = study_with(None, dict(columns or _COLUMNS), dict(options or {}))
    rehearsal, tables = read_rehearsal(synthetic_patients() if data is None else data, study, print)
    with _reserved_port() as port:
        network = Network(
            folder, port, scaffold(rehearsal.study, tables, port, round_timeout, folder)
        )
        try:
            yield network
        finally:
            for party in network.parties:
                party.kill()


@contextmanager
def _reserved_port() -> Iterator[int]:
    """Linux lets a server share a port with a socket that never listens, so there it is held."""
    with closing(socket.socket()) as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port: int = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        yield port


def _until(condition: Callable[[], bool], what: str, party: Party) -> None:
    """Fails with the party's log if it ends, or time runs out, before the condition holds."""
    give_up = time.monotonic() + TIMEOUT
    while True:
        hopeless = not party.running or time.monotonic() > give_up
        if condition():
            return
        if hopeless:
            raise AssertionError(
                f"Waited in vain for {what}. The log of {party.folder.name}:\n{party.log()}"
            )
        time.sleep(_POLL_SECONDS)
