"""Commands as processes, of either the released code or today's.

Importing the libraries costs more than most commands do. So processes are forked from a server
that has imported those, and neither version of secagg.
"""

import json
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.released.history import ROOT
from tests.released.launcher import LOG, PRINTED, launch

TIMEOUT = 180
SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(
    [
        *("charset_normalizer", "cryptography.x509", "cvxpy", "daqp", "grpc._channel", "pandas"),
        *("grpc_health.v1.health", "pydantic.main", "pytest", "rich.table", "tenseal"),
    ]
)


@dataclass(frozen=True)
class Process:
    """A process that has been started, and the folder that it reports to."""

    process: BaseProcess
    files: Path

    def log(self) -> str:
        return (self.files / LOG).read_text("utf-8", "replace")

    def records(self) -> list[dict]:
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{")]

    def ended(self, status: int = 0) -> bool:
        """Whether it has ended. Any other exit status than this one fails the test."""
        found = self.process.exitcode
        assert found in (None, status), f"Exit status {found}:\n{self.log()}"
        return found is not None

    def logged(self, **fields) -> bool:
        """Whether such a record is in its log yet. Ending without one fails the test."""
        alive = self.process.is_alive()
        found = any(fields.items() <= record.items() for record in self.records())
        assert found or alive, f"It never logged {fields}:\n{self.log()}"
        return found


@dataclass(frozen=True)
class Code:
    """One version of secagg. Its processes refuse to run if they import any other."""

    tree: Path

    @contextmanager
    def start(self, *commands, tweak=None) -> Iterator[Process]:
        """One process for all the commands, which gets SIGKILL when the block ends."""
        words = [[str(word) for word in command] for command in commands]
        with TemporaryDirectory() as folder:
            files = Path(folder)
            (files / LOG).touch()
            process = SERVER.Process(target=launch, args=(self.tree, words, tweak, files))
            process.start()
            try:
                yield Process(process, files)
            finally:
                if process.is_alive():
                    process.kill()
                process.join()
                process.close()

    def run(self, *commands, tweak=None) -> list[str]:
        """What each command prints. All must succeed."""
        with self.start(*commands, tweak=tweak) as process:
            wait_until(lambda: [process.ended()], [process])
            return json.loads((process.files / PRINTED).read_text())


TODAY = Code(ROOT)


def wait_until(conditions, processes) -> None:
    """Wait for all of `conditions()` to hold, or fail with these processes' logs."""
    give_up = time.monotonic() + TIMEOUT
    while not all(conditions()):
        assert time.monotonic() < give_up, "\n".join(["Timed out.", *(p.log() for p in processes)])
        time.sleep(0.05)
