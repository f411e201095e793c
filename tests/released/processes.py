"""Commands as processes, of either the released code or today's."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.forked import Forked
from tests.released.history import ROOT
from tests.released.launcher import LOG, PRINTED, launch

TIMEOUT = 180


@dataclass(frozen=True)
class Process:
    """A process that has been started, and the folder that it reports to."""

    process: Forked
    files: Path

    def log(self) -> str:
        return (self.files / LOG).read_text("utf-8", "replace")

    def records(self) -> list[dict]:
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{")]

    def ended(self, status: int = 0) -> bool:
        """Whether it has ended. Any other exit status than this one fails the test."""
        found = self.process.poll()
        assert found in (None, status), f"Exit status {found}:\n{self.log()}"
        return found is not None

    def logged(self, **fields) -> bool:
        """Whether such a record is in its log yet. Ending without one fails the test."""
        alive = self.process.poll() is None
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
            with Forked(launch, self.tree, words, tweak, files) as process:
                try:
                    yield Process(process, files)
                finally:
                    process.kill()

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
