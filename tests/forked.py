"""Processes forked from a server that has imported the libraries and the statistics.

Those imports are most of what a short-lived process costs. The examples, and commands that a test
runs as a subprocess, start theirs afresh.
"""

import gc
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from unittest.mock import patch

import pytest

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    [
        *("asyncio", "charset_normalizer", "cryptography.x509", "cvxpy", "daqp", "grpc._channel"),
        *("grpc_health.v1.health", "pandas", "pydantic.main", "pydantic.types", "pytest"),
        *("rich.table", "tenseal", "unittest.mock"),
        # Not secagg itself: its protobuf messages could not make way for the released ones.
        *("estimators.releases.dp", "estimators.releases.noisy", "estimators.releases.exact"),
        "sites.tables",
    ]
)
_QUIET = {"GRPC_VERBOSITY": "NONE", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Forked:
    """Runs `work(*arguments)`. It has as much of `subprocess.Popen` as secagg uses."""

    def __init__(self, work, *arguments):
        # The first call starts the server, whose libraries read these as they load.
        with patch.dict(os.environ, _QUIET):
            self._process = _SERVER.Process(target=_run, args=(dict(os.environ), work, arguments))
            self._process.start()
        self.pid, self.returncode = self._process.pid, None

    def poll(self):
        if self.returncode is None and (status := self._process.exitcode) is not None:
            self.returncode = status
            self._process.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None:
            self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("a forked process", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.wait()


def _spawn_party(party, arguments, log):
    """Any `limits` that a test gave the party hold from its first line."""
    return Forked(_party, arguments, log, getattr(party, "limits", {}))


def _spawn_fork_server(processes, control):
    return Forked(_fork_server, control)


@pytest.fixture(autouse=True, scope="package")
def forked_processes():
    with (
        patch("secagg.testing.Party._spawn", _spawn_party),
        patch("secagg.launch.rehearsal.processes.Processes._spawn", _spawn_fork_server),
    ):
        yield


def end_with_parent():
    """Even if pytest is killed outright."""
    parent = multiprocessing.parent_process()
    threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()


def _run(environment, work, arguments):
    gc.freeze()
    os.environ.clear()
    os.environ.update(environment)
    work(*arguments)


def _party(arguments, log, limits):
    end_with_parent()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    for kind, limit in limits.items():
        resource.setrlimit(kind, limit)
    from secagg.cli.main import main

    sys.exit(main(arguments))


def _fork_server(control):
    os.setsid()
    from secagg.launch.rehearsal.fork_server import serve

    serve(control)
