"""What SQLite's errors are said to mean. Only damage may send an operator to a copy."""

from contextlib import closing

import pytest

from secagg.errors import InputError, RunError
from secagg.storage.database import InUse, explained, open_database


def test_a_full_disk_is_not_damage(tmp_path):
    path = tmp_path / "ledger.sqlite"
    with closing(open_database(path, 1)) as database:
        database.execute("PRAGMA max_page_count = 1")
        with pytest.raises(RunError, match=r"the disk is full.*keep the file"), explained(path):
            database.execute("CREATE TABLE lines (line)")


def test_damage_and_a_second_process_are_named(tmp_path):
    path = tmp_path / "ledger.sqlite"
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"is damaged.*the latest copy"):
        open_database(path, 1)
    path.unlink()
    with closing(open_database(path, 1)), pytest.raises(InUse, match="already running"):
        open_database(path, 1)


def test_opening_writes_nothing_so_that_a_full_disk_can_be_read(tmp_path):
    path = tmp_path / "ledger.sqlite"
    open_database(path, 1).close()
    before = path.read_bytes()
    open_database(path, 1).close()
    assert path.read_bytes() == before
