"""Opening a site's ledger, and noticing one that has lost lines."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from secagg.errors import InputError
from secagg.launch.deployment.settings import LEDGER_FILE
from secagg.parties.journal import Journal
from secagg.protocol.messages import round_name
from secagg.storage.database import explained, is_locked, open_database
from sites.ledger import FORMAT, Ledger

HELPING = ("confirmation", "unmasking")
"""The messages with which a site helps to open a sum."""


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """The ledger in a site's folder. It must hold all that the journals show was released."""
    path, shown = folder / LEDGER_FILE, set(_shown_by_journals(folder))
    with explained(path), closing(open_database(path, FORMAT)) as database:
        ledger = Ledger(database)
        held = {("upload", x.release.run, x.release.round) for x in ledger.events("released")}
        held |= {(kind, x.run, x.round) for x in ledger.sums() for kind in HELPING}
        missing = {x.release.run for x in ledger.events("released") if x.release.kind == "dp"}
        missing -= {charge.run for charge in ledger.charges()}
        if missing := missing | {run for _, run, _ in shown - held}:
            raise InputError(
                f"{path} lacks what this site released in {len(missing)} of its runs, so it "
                "was deleted, emptied or replaced by an older copy. "
                "Restore the latest ledger: without it, nothing guards against subtraction."
            )
        yield ledger


def _shown_by_journals(folder: Path) -> Iterator[tuple[str, str, str]]:
    for path in sorted((folder / "state").glob("*.sqlite")):
        uri = f"{path.resolve().as_uri()}?mode=rw"
        with explained(path), closing(sqlite3.connect(uri, 0, uri=True)) as database:
            try:
                sent = Journal(database).sent()
            except sqlite3.Error as error:
                # The journal of a run under way is locked, and was checked before it began.
                if is_locked(error):
                    continue
                raise
            for message in sent:
                if message.kind in ("upload", *HELPING):
                    yield message.kind, message.body.run.hex(), round_name(message.body.round)
