"""Parties' processes, forked from a server that has imported the libraries and none of secagg.

Those imports are most of what a short-lived party costs. The examples start theirs afresh.
"""

import os
import resource
import signal
import sys
import threading
from contextlib import suppress

from tests.released.launcher import end_with_parent
from tests.released.processes import SERVER


class Forked:
    """As much of `subprocess.Popen` as `secagg.testing.Party` uses."""

    def __init__(self, arguments, log, limits):
        self._process = SERVER.Process(target=_run, args=(arguments, log, dict(os.environ), limits))
        self._process.start()
        self.pid, self.returncode = self._process.pid, None

    def poll(self):
        if self.returncode is None and (status := self._process.exitcode) is not None:
            self.returncode = status
            self._process.close()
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
        if self.poll() is None:
            self._process.join()
            self.poll()


def spawn(party, arguments, log):
    """A party's `limits`, if a test has set them, are in force from its first line."""
    return Forked(arguments, log, getattr(party, "limits", {}))


def _run(arguments, log, environment, limits):
    threading.Thread(target=end_with_parent, daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.environ.clear()
    os.environ.update(environment)
    for kind, limit in limits.items():
        resource.setrlimit(kind, limit)
    from secagg.cli.main import main

    sys.exit(main(arguments))
