"""Whether this machine has the memory and the disk that its party will need."""

import logging
from dataclasses import dataclass

from secagg.launch.deployment.folder import Folder
from secagg.launch.needs import needs_of
from secagg.storage.logs import log
from secagg.storage.machine import free_bytes, in_units, memory_bytes


@dataclass(frozen=True)
class Room:
    """An estimate beside what there is, in bytes."""

    of: str
    needed: float
    present: float

    @property
    def short(self) -> bool:
        """Whether there is too little."""
        return self.present < self.needed

    def __str__(self) -> str:
        needed, present = in_units(self.needed), in_units(self.present)
        return f"This study needs about {needed} of {self.of}, and there is {present}."


def memory_room(folder: Folder) -> Room:
    """Against the machine's whole memory, or its container's."""
    return Room("memory", needs_of(folder.config)[folder.party.role].memory, memory_bytes())


def disk_room(folder: Folder) -> Room:
    """Less what a run under way has already stored."""
    stored = folder.journal_file.stat().st_size if folder.journal_file.exists() else 0
    needed = needs_of(folder.config)[folder.party.role].disk
    return Room("free disk", max(0, needed - stored), free_bytes(folder.path))


def warn_if_short(folder: Folder) -> None:
    """A party still starts: the estimate is the worst case, and a crash loses nothing."""
    for room in (memory_room(folder), disk_room(folder)):
        if room.short:
            log("short", logging.WARNING, reason=str(room))
