"""What each process is given, and that none is left behind."""

import pickle
import signal
import subprocess
import sys
import time

import psutil
import pytest

import secagg
from secagg.launch.rehearsal.processes import Processes
from tests.launch.rehearsal.tables import COLUMNS, FLAGS, SECAGG, patients


def test_each_party_is_a_process_that_gets_only_its_own_rows(monkeypatch):
    table, given, children = patients("ABCD"), [], set()
    assign, leave = Processes.assign, Processes.__exit__

    def record(self, child, job, *arguments):
        given.append(pickle.dumps(arguments))
        assign(self, child, job, *arguments)

    def count(self, *error):
        children.update(psutil.Process(self._server.pid).children())
        leave(self, *error)

    monkeypatch.setattr(Processes, "__exit__", count)
    monkeypatch.setattr(Processes, "assign", record)
    secagg.run(table, **COLUMNS)
    ages = table.groupby("site")["age"].first()
    held = ["".join(s for s in ages.index if ages[s].tobytes() in blob) for blob in given]
    assert held == ["", "", "A", "B", "C", "D"]
    assert [blob.count(b"BEGIN PRIVATE KEY") for blob in given] == [1] * 6
    assert len(children) == 6
    assert not [child for child in children if child.is_running()]


def test_the_aggregator_runs_without_any_code_that_decrypts_or_reads_patients():
    script = "from secagg.launch.rehearsal import fork_server, server_process"
    script += "; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "secagg.crypto.public" in loaded
    assert not {"secagg.crypto.secret", "secagg.crypto.sealing", "sites"} & set(loaded)


@pytest.mark.parametrize(
    ("victim", "number", "status", "message"),
    [
        ("command", signal.SIGINT, 130, "Interrupted"),
        ("command", signal.SIGKILL, -signal.SIGKILL, ""),
        ("aggregator", signal.SIGKILL, 3, "the aggregator ended unexpectedly"),
        ("site", signal.SIGKILL, 3, "site D ended unexpectedly"),
    ],
)
def test_no_process_outlives_a_run_that_is_cut_short(tmp_path, victim, number, status, message):
    patients("ABCD").to_csv(tmp_path / "table.csv", index=False)
    arguments = [*SECAGG, "run", "table.csv", *FLAGS, "--out", "out"]
    # In a shell's background job SIGINT is ignored, and the command would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        parent, family = psutil.Process(run.pid), []
        while len(family) < 7:  # The fork server, the aggregator, the analyst and four sites.
            assert run.poll() is None
            time.sleep(0.02)
            family = sorted(parent.children(recursive=True), key=lambda process: process.pid)
        # A stopped site holds the run open, so the signal cannot come too late.
        family[-1].suspend()
        {"command": parent, "aggregator": family[1], "site": family[-1]}[victim].send_signal(number)
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == status
    assert message in errors
    assert "Traceback" not in errors
    assert not [process for process in family if _alive(process)]
    assert not (tmp_path / "out" / "results.json").exists()


def _alive(process):
    try:
        process.wait(timeout=2)
    except psutil.TimeoutExpired:
        # An orphan stays a zombie where nothing reaps it.
        return process.status() != psutil.STATUS_ZOMBIE
    return False
