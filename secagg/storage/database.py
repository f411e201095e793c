"""A SQLite file that is private, durable and held by one process, and what its errors mean."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from secagg.errors import InputError, RunError

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_PROBE_BYTES = 2**18


class InUse(InputError):
    """Another process holds the file."""


def open_database(path: Path, format_: int) -> sqlite3.Connection:
    """Open or create the file. Its format number is SQLite's `user_version`."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            path.touch(mode=0o600)
    except OSError as error:
        raise _unwritable(path, str(error.strerror)) from None
    with explained(path):
        database = sqlite3.connect(path, timeout=2)
        try:
            _prepare(database, path, format_)
        except BaseException:
            database.close()
            raise
    return database


def _prepare(database: sqlite3.Connection, path: Path, format_: int) -> None:
    # Truncating the rollback journal, with secure_delete, leaves no copy of an erased key.
    database.executescript(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = TRUNCATE;"
        "PRAGMA journal_size_limit = 0; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
        "BEGIN EXCLUSIVE; COMMIT;"
    )
    (stored,) = database.execute("PRAGMA user_version").fetchone()
    if stored > format_:
        raise InputError(f"{path} has format {stored}. Upgrade secagg to read it.")
    # Only when it must, so that a file on a full disk can still be read.
    if stored < format_:
        database.execute(f"PRAGMA user_version = {format_}")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Give SQLite's errors about this file their cause. Only damage calls for a copy."""
    try:
        yield
    except sqlite3.Error as error:
        if is_locked(error):
            raise InUse(
                f"{path} is in use, so this party is already running. Stop that process first."
            ) from None
        if _primary_code(error) in _DAMAGE:
            raise damaged(path, error) from None
        raise _unwritable(path, _cause(error, path)) from None


def is_locked(error: sqlite3.Error) -> bool:
    """Whether the trouble is only that another connection holds the file."""
    return _primary_code(error) == sqlite3.SQLITE_BUSY


def damaged(path: Path, error: Exception) -> InputError:
    """The error for a file whose content is wrong."""
    return InputError(
        f"{path} is damaged ({error}). Keep it, and restore the latest copy: "
        "an older one would forget what this party has sent since."
    )


def _cause(error: sqlite3.Error, path: Path) -> str:
    """SQLite has one word for a quota, a size limit and a failing disk, so ask the system."""
    if _primary_code(error) == sqlite3.SQLITE_FULL:
        return "the disk is full"
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.seek(path.stat().st_size)
            probe.write(bytes(_PROBE_BYTES))
    except OSError as refusal:
        return str(refusal.strerror)
    return str(error)


def _primary_code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _unwritable(path: Path, cause: str) -> RunError:
    return RunError(
        f"Cannot write {path}: {cause[0].lower()}{cause[1:]}. Make room on that disk or put it "
        "right, then run this command again. This is no sign of damage, so keep the file as it is."
    )
