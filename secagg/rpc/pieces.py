"""Long messages travel in pieces, sized so that no call lasts long on the link that it is on.

One short deadline then tells a dead link from a slow one, no keepalive ping queues behind minutes
of data, and a transfer that is cut carries on from where it was.
"""

import sqlite3

from secagg.protocol.limits import MAX_MESSAGE_BYTES
from secagg.protocol.messages import Fault, Refusal
from secagg.wire import secagg_pb2 as wire

LONGEST_PIECE = 512 * 2**10
"""Bounds the aggregator's memory for each party. At a 100 ms round trip it carries 5 MB/s."""

_FIRST_PIECE = 96 * 2**10
"""An upload of one ciphertext fits, and takes 8 s at 12 KB/s."""
_SHORTEST_PIECE = 6 * 2**10


class Pace:
    """How many bytes one call may carry, in one direction."""

    def __init__(self, *, fast: bool = False) -> None:
        """A link that is known to be `fast` need not prove it."""
        self.size = LONGEST_PIECE if fast else _FIRST_PIECE

    def carried(self, share_of_deadline: float) -> None:
        """A whole piece got through. If one twice as long would have done so easily, use that."""
        if share_of_deadline < 0.1:
            self.size = min(2 * self.size, LONGEST_PIECE)

    def failed(self) -> None:
        """A call was cut, or ran out of time."""
        self.size = max(self.size // 4, _SHORTEST_PIECE)


def check_piece(piece: wire.Piece) -> None:
    """Refuse one that lies outside its message, or whose message is over the limit."""
    if not piece.offset + len(piece.data) <= piece.size <= MAX_MESSAGE_BYTES:
        raise Refusal(Fault.INVALID, "the piece lies outside a message of an allowed size")


class Spool:
    """Each party's one unfinished message, in a nameless file. It need not survive a restart."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", isolation_level=None)
        self._database.executescript(
            "CREATE TABLE pieces (party TEXT, data BLOB); CREATE INDEX own ON pieces (party);"
        )
        self._held: dict[str, tuple[tuple[bytes, int], int]] = {}

    def add(self, party: str, piece: wire.Piece) -> int:
        """Keep the piece if it is the next one. Gives where the next must start."""
        message, held = self._held.get(party, (None, 0))
        if message != (piece.digest, piece.size):
            self._drop(party)
            held = 0
        if piece.offset == held and piece.data:
            self._database.execute("INSERT INTO pieces VALUES (?, ?)", (party, piece.data))
            held += len(piece.data)
        self._held[party] = (piece.digest, piece.size), held
        return held

    def take(self, party: str) -> bytes:
        """The party's whole message, which is then forgotten."""
        query = "SELECT data FROM pieces WHERE party = ? ORDER BY rowid"
        whole = b"".join(data for (data,) in self._database.execute(query, (party,)))
        self._drop(party)
        return whole

    def close(self) -> None:
        """Let go of the file."""
        self._database.close()

    def _drop(self, party: str) -> None:
        self._database.execute("DELETE FROM pieces WHERE party = ?", (party,))
        self._held.pop(party, None)
