"""What a site or the analyst remembers of a run, so that it can carry on after a restart."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from secagg.protocol.messages import Entry


class Memory(Protocol):
    """The part of a `Journal` that a running site or analyst uses."""

    def append(self, entries: Iterable[Entry]) -> None: ...

    def __contains__(self, digest: bytes) -> bool: ...

    def entries(self) -> Iterator[Entry]: ...

    def recall(self, name: str) -> bytes | None: ...

    def store(self, name: str, value: bytes) -> bytes: ...


class Forgetful:
    """For parties that never restart and keep no transcript, as in a rehearsal or a drill.

    A database for each of thousands of sites would cost more than the site's table.
    """

    def append(self, entries: Iterable[Entry]) -> None:
        pass

    def __contains__(self, digest: bytes) -> bool:
        return False

    def entries(self) -> Iterator[Entry]:
        return iter(())

    def recall(self, name: str) -> bytes | None:
        return None

    def store(self, name: str, value: bytes) -> bytes:
        return value
