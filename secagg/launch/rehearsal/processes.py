"""The rehearsal's child processes, which never outlive it."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Self

from secagg.errors import RunError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would give each of gRPC's threads its own heap, whose pages every child must touch anew.
_DEFAULTS = {"GRPC_VERBOSITY": "NONE", "MALLOC_ARENA_MAX": "1"}


class Processes:
    """Starts children from a fork server, and ends them all when the block is left."""

    def __enter__(self) -> Self:
        if not hasattr(os, "fork"):
            raise RunError("A rehearsal needs Linux or macOS. On Windows, use WSL.")
        self._children: dict[Connection, str] = {}
        self._control, theirs = socket.socketpair()
        with theirs:
            self._server = self._spawn(theirs)
        return self

    def _spawn(self, control: socket.socket) -> subprocess.Popen[bytes]:
        search_path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
        module, descriptor = "secagg.launch.rehearsal.fork_server", control.fileno()
        # Its own session keeps Ctrl-C for the parent, which then ends the others in order.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(descriptor)],
            pass_fds=[descriptor],
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            env=_DEFAULTS | os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
        )

    def __exit__(self, *error: object) -> None:
        self._control.close()
        try:
            self._server.wait(timeout=5)
        except subprocess.TimeoutExpired:
            pass
        finally:
            if self._server.returncode != 0:
                with suppress(ProcessLookupError):
                    os.killpg(self._server.pid, signal.SIGKILL)
                self._server.wait()
            for child in self._children:
                child.close()

    def preload(self, module: str, *numbers: int) -> None:
        """Have later children start with a module imported, and its `warm_up(*numbers)` done."""
        self._request(" ".join([module, *map(str, numbers)]), [])

    def start(self, module: str, label: str) -> Connection:
        """A new child, which waits for `assign`."""
        ours, theirs = socket.socketpair()
        with theirs:
            self._request(module, [theirs.fileno()])
        child = Connection(ours.detach())
        self._children[child] = label
        return child

    def assign(self, child: Connection, job: Callable[..., None], *arguments: object) -> None:
        """Have a child call `job(parent, *arguments)`. No other data is ever sent to it."""
        self._send(child, (job, arguments))

    def dismiss(self, child: Connection) -> None:
        """Tell a child that serves the others that they have finished."""
        self._send(child, None)

    def _send(self, child: Connection, message: object) -> None:
        try:
            child.send(message)
        except OSError:
            raise self._lost(child) from None

    def reports(self) -> Iterator[object]:
        """What the children send, until each has finished. A child's error is raised here."""
        while self._children:
            for child in wait(list(self._children)):
                assert isinstance(child, Connection)
                try:
                    report = child.recv()
                except (EOFError, OSError):
                    raise self._lost(child) from None
                if isinstance(report, Exception):
                    raise report
                if report is None:
                    del self._children[child]
                    child.close()
                else:
                    yield report

    def _lost(self, child: Connection) -> RunError:
        return RunError(
            f"The process for {self._children[child]} ended unexpectedly. "
            "Check the machine's memory, and run again."
        )

    def _request(self, text: str, descriptors: list[int]) -> None:
        try:
            socket.send_fds(self._control, [bytes([len(text)])], descriptors)
            self._control.sendall(text.encode())
        except ConnectionError:
            raise RunError("The fork server ended early. Check the machine's memory.") from None
