"""A fork server that loads the parties' code before there is a study to run.

This module imports no library, so a command can start it first and read its tables meanwhile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection

from secagg.launch.rehearsal.processes import Processes

CLIENTS = f"{__package__}.client_processes"
_SERVER = f"{__package__}.server_process"


@dataclass(frozen=True)
class Standby:
    """Good for one rehearsal."""

    processes: Processes
    aggregator: Connection
    needed_later: tuple[str, ...] = ()
    """Modules for this process to import while the fork server does its own importing."""


@contextmanager
def standing_by() -> Iterator[Standby]:
    """Every process ends when the block is left."""
    with Processes() as processes:
        # The aggregator is forked before the code that decrypts or reads patients is imported.
        aggregator = processes.start(_SERVER, "the aggregator")
        processes.preload(CLIENTS)
        yield Standby(processes, aggregator)
