"""What this machine allows a process: open files, memory and disk."""

import shutil
import sys
from contextlib import suppress
from pathlib import Path

from secagg.errors import InputError

_SPARE_FILES = 64
"""For the journal, logs, results and gRPC's own use. An idle aggregator holds about 15."""


def allow_open_files(connections: int) -> None:
    """Raise the limit on open files, often 1,024, or refuse if it cannot hold so many."""
    if sys.platform == "win32":
        return
    import resource

    needed, (soft, hard) = connections + _SPARE_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)
    # A party that reconnects holds its old connection too, until that is found to be dead.
    for wanted in (hard, 2 * needed, needed):
        if soft == resource.RLIM_INFINITY or soft >= wanted >= needed:
            return
        if wanted >= needed:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
    raise InputError(
        f"{connections:,} parties need {needed:,} open files, and this process may have "
        f"{max(soft, hard):,}. Raise the hard limit: `ulimit -Hn`, or LimitNOFILE under systemd."
    )


def memory_bytes() -> int:
    """The machine's memory, or the limit on this process's container or service if that is less."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for file in _cgroup_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits)


def _cgroup_files(root: Path = Path("/sys/fs/cgroup")) -> list[Path]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    places = {"": (root, "memory.max"), "memory": (root / "memory", "memory.limit_in_bytes")}
    files = []
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in places:
            (top, name), own = places[controller], Path(group.lstrip("/"))
            files += [top / level / name for level in (own, *own.parents)]
    return files


def free_bytes(folder: Path) -> int:
    """The room left on the disk that holds a folder."""
    return shutil.disk_usage(folder).free


def in_units(size: float) -> str:
    """A number of bytes, for a person."""
    unit, name = next(pair for pair in ((1e9, "GB"), (1e6, "MB"), (0, "KB")) if size >= pair[0])
    amount = size / (unit or 1e3)
    return f"{amount:,.{int(amount < 10)}f} {name}"
