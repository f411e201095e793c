"""A fork server for rehearsals: `python -m secagg.launch.rehearsal.fork_server FD`.

It only imports modules and warms them up, so a child starts in milliseconds and inherits no data,
key or channel. When its control socket closes, however the parent ended, it ends every child.
"""

import gc
import os
import signal
import socket
import sqlite3
import sys
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NoReturn

from secagg.errors import InputError, RunError


def serve(control: socket.socket) -> None:
    """A request is its length, then a module to import, and perhaps a socket for a new child.

    Whole numbers after the module's name go to its `warm_up`.
    """
    gc.set_threshold(100_000)
    children = []
    try:
        while True:
            length, descriptors, _, _ = socket.recv_fds(control, 1, 1)
            if not length:
                return
            name, *numbers = control.recv(length[0], socket.MSG_WAITALL).decode().split()
            module = import_module(name)
            if numbers:
                module.warm_up(*map(int, numbers))
            for descriptor in descriptors:
                # Frozen objects are never touched by the collector, so their pages stay shared.
                gc.freeze()
                if (child := os.fork()) == 0:
                    control.close()
                    _work(Connection(descriptor))
                children.append(child)
                os.close(descriptor)
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)


def _work(parent: Connection) -> NoReturn:
    """Run the one job that the parent sends. An error goes back to it and is not printed."""
    try:
        job, arguments = parent.recv()
        job(parent, *arguments)
        parent.send(None)
    except (InputError, RunError) as error:
        parent.send(error)
    except (OSError, sqlite3.OperationalError) as error:
        parent.send(RunError(f"A party failed: {error}. Check the disk, and that of TMPDIR."))
    except MemoryError:
        parent.send(RunError("A party ran out of memory. Use fewer sites or covariates."))
    except Exception as error:
        # The text of an unforeseen error could quote a site's values, so only its place is told.
        place = error.__traceback__
        while place and place.tb_next:
            place = place.tb_next
        where = f"{place.tb_frame.f_code.co_name}, line {place.tb_lineno}" if place else ""
        parent.send(RunError(f"A party failed with {type(error).__name__} in {where}."))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
