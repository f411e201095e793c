"""A site's record of what it has released, across every study and run. Lines are only added."""

import json
import sqlite3
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass
from datetime import UTC, datetime

FORMAT = 2
_SCHEMA = """
CREATE TABLE IF NOT EXISTS events (
    time TEXT NOT NULL,
    action TEXT NOT NULL CHECK (action IN ('released', 'refused', 'approved')),
    study TEXT NOT NULL,
    run TEXT NOT NULL,
    round TEXT NOT NULL,
    pool TEXT NOT NULL,
    keys TEXT NOT NULL,
    data TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS sums (
    run TEXT, round TEXT, scope TEXT, question TEXT, weights TEXT,
    UNIQUE (run, round, scope, weights)
);
CREATE TABLE IF NOT EXISTS patients (
    key TEXT, hash BLOB, run TEXT, PRIMARY KEY (key, hash, run)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS charges (run TEXT PRIMARY KEY, study TEXT NOT NULL, rho REAL NOT NULL);
CREATE TABLE IF NOT EXISTS runs (run TEXT PRIMARY KEY, enrolment TEXT NOT NULL);
"""
_ADDED_IN_2 = ("kind", "options", "reference", "readers", "patient_key", "exposes")


@dataclass(frozen=True)
class Release:
    """One upload: where it went, and digests of what it came from."""

    study: str
    run: str
    round: str
    pool: tuple[str, ...]
    keys: str
    """Of the other sites' keys: a later study can give their names to anyone."""
    data: str
    kind: str = ""
    """`noisy`, `exact` or `dp`. A line of format 1 is exact, and lacks this and what follows."""
    options: str = ""
    reference: str = ""
    """Only a summary has one."""
    readers: str = ""
    """Who reads the pool's sum, in words."""
    patient_key: str = ""
    """Names the column and key under which its patients' identifiers were hashed, if they were."""

    def repeats(self, other: "Release") -> bool:
        """Whether this asks what an earlier release did, whatever their rounds' references."""
        same = (self.pool, self.keys, self.data) == (other.pool, other.keys, other.data)
        return same and (self.options == other.options if other.kind else self.kind == "exact")


@dataclass(frozen=True)
class Event:
    """One line of the ledger."""

    time: str
    action: str
    release: Release
    exposes: str
    """For a refusal that no approval can lift: the other sites that it protects."""


@dataclass(frozen=True)
class Helped:
    """A sum that was opened in a run with this site's help."""

    run: str
    round: str
    scope: str
    """`pool`, `network`, or `private` for a differentially private sum."""
    question: str
    """Empty for an exact sum."""
    weights: Mapping[str, float]


@dataclass(frozen=True)
class Charge:
    """What one differentially private run cost."""

    run: str
    study: str
    """The study's digest."""
    rho: float
    """Of zero-concentrated privacy, in which runs add up."""


class Ledger:
    """The stored lines. `sites.guard` decides what may be added."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(_SCHEMA)
        present = [row[1] for row in database.execute("PRAGMA table_info(events)")]
        for column in (name for name in _ADDED_IN_2 if name not in present):
            database.execute(f"ALTER TABLE events ADD COLUMN {column} TEXT NOT NULL DEFAULT ''")

    def events(self, action: str | None = None) -> list[Event]:
        """Every line, or those of one action, oldest first."""
        rows = self._database.execute("SELECT * FROM events ORDER BY rowid")
        return [
            Event(time, done, Release(study, run, round_, tuple(json.loads(pool)), *rest), exposes)
            for time, done, study, run, round_, pool, *rest, exposes in rows
            if action in (None, done)
        ]

    def add(
        self, action: str, release: Release, patients: Collection[bytes] = (), exposes: str = ""
    ) -> None:
        """Add a line and its `patients`' keyed hashes, together."""
        line = [datetime.now(UTC).isoformat(timespec="seconds"), action, *astuple(release), exposes]
        line = [json.dumps(cell) if isinstance(cell, tuple) else cell for cell in line]
        with self._database as database:
            database.execute(f"INSERT INTO events VALUES ({', '.join('?' * len(line))})", line)
            rows = ((release.patient_key, one, release.run) for one in patients)
            database.executemany("INSERT OR IGNORE INTO patients VALUES (?, ?, ?)", rows)

    def runs_with(self, key: str, patients: Collection[bytes]) -> set[str]:
        """The runs that hold any of these patients, hashed under this key."""
        wanted = set(patients)
        rows = self._database.execute("SELECT hash, run FROM patients WHERE key = ?", (key,))
        return {run for one, run in rows if one in wanted}

    def patients_of(self, run: str) -> list[bytes]:
        """The keyed hashes of one run's patients."""
        rows = self._database.execute("SELECT hash FROM patients WHERE run = ?", (run,))
        return [one for (one,) in rows]

    def sums(self) -> list[Helped]:
        """Every such sum, oldest run first. A line of format 1 shows only its own pool's."""
        rows = self._database.execute("SELECT * FROM sums ORDER BY rowid")
        found = [
            Helped(run, at, scope, question, json.loads(sites))
            for run, at, scope, question, sites in rows
        ]
        released = [event.release for event in self.events("released")]
        exact = (one for one in released if not one.kind)
        found += (Helped(x.run, x.round, "pool", "", dict.fromkeys(x.pool, 1.0)) for x in exact)
        places = {one.run: place for place, one in enumerate(released)}
        return sorted(found, key=lambda one: places.get(one.run, 0))

    def claim(self, run: str, enrolment: str) -> bool:
        """Tie a run's identifier to this site's enrolment in it. False if it has had another.

        The analyst picks the identifier, and under a used one a release would pass for a restart.
        """
        with self._database as database:
            database.execute("INSERT OR IGNORE INTO runs VALUES (?, ?)", (run, enrolment))
            held = database.execute("SELECT enrolment FROM runs WHERE run = ?", (run,)).fetchone()
        return bool(held[0] == enrolment)

    def charges(self) -> list[Charge]:
        """One for each differentially private run, oldest first."""
        return [Charge(*row) for row in self._database.execute("SELECT * FROM charges")]

    def charge(self, charge: Charge) -> None:
        """Enter a run's whole cost before its first upload. A run is charged once."""
        with self._database as database:
            database.execute("INSERT OR IGNORE INTO charges VALUES (?, ?, ?)", astuple(charge))

    def add_sums(self, sums: Collection[Helped]) -> None:
        """Record sums before helping to open them."""
        rows = [(x.run, x.round, x.scope, x.question, json.dumps(x.weights)) for x in sums]
        with self._database as database:
            database.executemany("INSERT OR IGNORE INTO sums VALUES (?, ?, ?, ?, ?)", rows)
