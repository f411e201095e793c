"""A party's durable record of one run, in SQLite: every message, and its one-run secret."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

from secagg.protocol.config import AGGREGATOR
from secagg.protocol.messages import Entry, SignedMessage, parse
from secagg.storage.database import open_database
from secagg.wire import secagg_pb2 as wire

_FORMAT = 1
_SENT = json.dumps([AGGREGATOR])
_SCHEMA = """
CREATE TABLE IF NOT EXISTS letters (
    position INTEGER PRIMARY KEY,
    digest BLOB NOT NULL UNIQUE,
    recipients TEXT NOT NULL,
    signed BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS mailbox (
    party TEXT, position INTEGER, PRIMARY KEY (party, position)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value BLOB NOT NULL);
"""


class Journal:
    """Whatever `append` has returned from is on disk, all of it or none."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(_SCHEMA)

    @classmethod
    def at(cls, path: Path) -> "Journal":
        """The journal in a file, which one process at a time may hold."""
        return cls(open_database(path, _FORMAT))

    @classmethod
    def temporary(cls) -> "Journal":
        """For a rehearsal's aggregator, which holds no secret: it spills to a nameless file."""
        return cls(sqlite3.connect(""))

    def append(self, entries: Iterable[Entry]) -> None:
        """Add entries in one transaction."""
        with self._database as database:
            for entry in entries:
                message, recipients = entry.message, entry.recipients
                position = database.execute(
                    "INSERT INTO letters (digest, recipients, signed) VALUES (?, ?, ?)",
                    (message.digest, json.dumps(recipients), message.signed.SerializeToString()),
                ).lastrowid
                database.executemany(
                    "INSERT INTO mailbox VALUES (?, ?)", ((party, position) for party in recipients)
                )

    def __contains__(self, digest: bytes) -> bool:
        found = self._database.execute("SELECT 1 FROM letters WHERE digest = ?", (digest,))
        return found.fetchone() is not None

    def entries(self) -> Iterator[Entry]:
        """Every entry, oldest first, read one at a time."""
        rows = self._database.execute("SELECT signed, recipients FROM letters ORDER BY position")
        for signed, recipients in rows:
            yield Entry(parse(wire.Signed.FromString(signed)), tuple(json.loads(recipients)))

    def positions(self, party: str, after: int) -> list[int]:
        """Where the messages addressed to a party are."""
        query = "SELECT position FROM mailbox WHERE party = ? AND position > ? ORDER BY position"
        return [position for (position,) in self._database.execute(query, (party, after))]

    def stored_at(self, position: int) -> bytes:
        """The signed message at a position, serialised."""
        query = "SELECT signed FROM letters WHERE position = ?"
        return bytes(self._database.execute(query, (position,)).fetchone()[0])

    def last_position(self) -> int:
        """0 if there is no entry."""
        return int(self._database.execute("SELECT max(position) FROM letters").fetchone()[0] or 0)

    def recall(self, name: str) -> bytes | None:
        """The value stored under a name."""
        row = self._database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return None if row is None else bytes(row[0])

    def store(self, name: str, value: bytes) -> bytes:
        """Store a value, and give it back."""
        with self._database as database:
            database.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))
        return value

    def sent(self) -> Iterator[SignedMessage]:
        """What this site or analyst wrote to the aggregator."""
        rows = self._database.execute("SELECT signed FROM letters WHERE recipients = ?", (_SENT,))
        return (parse(wire.Signed.FromString(signed)) for (signed,) in rows)

    def has_spoken(self, party: str) -> bool:
        """Whether any message is from this party."""
        return any(entry.message.sender == party for entry in self.entries())

    def ending(self) -> str | None:
        """What `finish` was given, if it has been called."""
        ending = self.recall("finished")
        return None if ending is None else ending.decode()

    def finish(self, error: str = "") -> None:
        """Erase the one-run secret, so that a later break-in cannot open this run's messages."""
        with self._database as database:
            database.execute("DELETE FROM facts")
            database.execute("INSERT INTO facts VALUES ('finished', ?)", (error.encode(),))

    def close(self) -> None:
        """Let go of the file."""
        self._database.close()
