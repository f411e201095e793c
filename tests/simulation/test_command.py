"""`secagg simulate` as a user meets it: workers, resumption and refusals."""

import json
import socket

import pytest

from secagg.cli.main import main
from secagg.simulation import workers
from secagg.simulation.designs import Design
from secagg.simulation.replication import Simulation
from secagg.simulation.runner import CHECKPOINT, simulate

REPS = 7


def run(out, *options):
    fixed = ["--scenario", "sparse", "--sites", "4", "--reps", str(REPS), "--no-report"]
    jobs = [] if "--scheduler" in options else ["--jobs", "1"]
    return main(["simulate", *fixed, *jobs, "--out", str(out), *options])


def result(out):
    return json.loads((out / "simulation.json").read_text())


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """Three batches of few replications. `expected` is made without this, in one."""
    monkeypatch.setattr("secagg.simulation.runner._BATCH", 3)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    out = tmp_path_factory.mktemp("plain")
    assert run(out) == 0
    return result(out)


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the replications that this process has worked out."""
    numbers, replicate = [], workers.replicate

    def counting(simulations, replication):
        numbers.append(replication)
        return replicate(simulations, replication)

    monkeypatch.setattr(workers, "replicate", counting)
    return numbers


def test_table_and_file_hold_every_estimator(tmp_path, capsys):
    assert run(tmp_path, "--reps", "3", "--min-pool", "1", "--reference", "target") == 0
    document, shown = result(tmp_path), capsys.readouterr()
    assert (document["format"], document["settings"]["reps"]) == (1, 3)
    names = [cell["estimator"] for cell in document["cells"]]
    assert names[:5] == ["target-only", "ss-naive", "ss", "global-l1", "global-l2"]
    assert names[5:] == ["robust", "guarded"]
    for cell in document["cells"]:
        assert {"bias", "rmse", "coverage", "length"} < set(cell)
        assert f"{cell['rmse']:.3f}" in shown.out
    assert "3 of 3 replications" in shown.err


@pytest.mark.parametrize(
    ("options", "release"),
    [
        ([], "noisy"),
        (["--min-pool", "2"], "exact"),
        (["--reference", "target"], "exact"),
        (["--release", "exact", "--allow-exposure"], "exact"),
        (["--release", "dp", "--epsilon", "4"], "dp"),
    ],
)
def test_release_follows_from_the_settings_and_is_recorded(tmp_path, options, release):
    assert run(tmp_path, "--reps", "2", *options) == 0
    saved = json.loads((tmp_path / CHECKPOINT).read_text())
    assert (saved["format"], saved["settings"]["release"]) == (2, release)
    assert result(tmp_path)["settings"]["release"] == release


def test_checkpoint_in_format_one_goes_on_with_the_exact_release(tmp_path, capsys):
    assert run(tmp_path, "--reps", "2", "--release", "exact", "--allow-exposure") == 0
    saved = json.loads((tmp_path / CHECKPOINT).read_text()) | {"format": 1}
    del saved["settings"]["release"]
    (tmp_path / CHECKPOINT).write_text(json.dumps(saved))
    for reps in ("3", "4"):
        assert run(tmp_path, "--reps", reps) == 0
        assert "goes on with the exact release" in capsys.readouterr().err
        assert result(tmp_path)["settings"]["release"] == "exact"
    assert run(tmp_path, "--release", "noisy") == 2
    assert "release exact, not noisy" in capsys.readouterr().err


def test_replications_that_lack_the_newer_figures_are_kept_and_counted(tmp_path):
    assert run(tmp_path, "--reps", "2") == 0
    saved = json.loads((tmp_path / CHECKPOINT).read_text())
    for record in saved["replications"]:
        del record["estimates"]["guarded"], record["estimands"], record["network"]
    (tmp_path / CHECKPOINT).write_text(json.dumps(saved))
    assert run(tmp_path, "--reps", "5") == 0
    reps = {cell["estimator"]: cell["reps"] for cell in result(tmp_path)["cells"]}
    assert (reps["robust"], reps["guarded"], result(tmp_path)["network"][0]["reps"]) == (5, 3, 3)


def test_another_versions_replications_are_scored_but_never_added_to(tmp_path, capsys):
    assert run(tmp_path, "--reps", "2") == 0
    before, saved = result(tmp_path), json.loads((tmp_path / CHECKPOINT).read_text())
    saved["replications"][0]["estimates"]["target-only"][0] += 1
    (tmp_path / CHECKPOINT).write_text(json.dumps(saved))
    assert run(tmp_path, "--reps", "3") == 2
    assert "as they are with --reps 2" in capsys.readouterr().err
    assert run(tmp_path, "--reps", "2") == 0
    assert "came from another version" in capsys.readouterr().err
    assert result(tmp_path)["cells"][0]["bias"] == pytest.approx(before["cells"][0]["bias"] + 0.5)


def test_page_is_written_unless_declined(tmp_path):
    outlier = ["--scenario", "outlier", "--sites", "3", "--reps", "2"]
    assert main(["simulate", *outlier, "--out", str(tmp_path)]) == 0
    assert result(tmp_path)["settings"]["shift"] == 1.5
    page = (tmp_path / "simulation.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("global-l1", "guarded", "The whole network", "Flagged"))
    assert run(tmp_path, *outlier) == 0
    assert not (tmp_path / "simulation.html").exists()


def test_two_processes_give_the_same_numbers(tmp_path, expected, computed):
    assert run(tmp_path, "--jobs", "2") == 0
    assert result(tmp_path) == expected
    assert not computed


def test_dask_cluster_gives_the_same_numbers(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    ) as cluster:
        assert run(tmp_path, "--scheduler", cluster.scheduler_address) == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 3
    assert result(tmp_path) == expected


def test_scheduler_that_does_not_answer_is_an_unfinished_run(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert run(tmp_path, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}") == 3
    assert "No Dask scheduler answers" in capsys.readouterr().err


def test_interrupted_run_resumes_where_it_stopped(tmp_path, expected, computed):
    def interrupt(done):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate({Simulation(Design("sparse", 4)): tmp_path}, REPS, jobs=1, progress=interrupt)
    assert not (tmp_path / "simulation.json").exists()
    computed.clear()
    assert run(tmp_path) == 0
    assert result(tmp_path) == expected
    assert computed == [0, *range(3, REPS)]


def test_fewer_replications_lose_none_of_the_saved_ones(tmp_path, expected, computed):
    for reps in (REPS, 5):
        assert run(tmp_path, "--reps", str(reps)) == 0
    assert result(tmp_path)["settings"]["reps"] == 5
    computed.clear()
    assert run(tmp_path) == 0
    assert (result(tmp_path), computed) == (expected, [0])


@pytest.mark.parametrize(
    ("options", "edit", "message"),
    [
        (["--seed", "1"], {}, "seed 0, not 1"),
        (["--squares"], {}, "squares False, not True"),
        ([], {"replications": [{"truth": 3, "estimates": {}}]}, "does not reproduce"),
        (["--release", "exact", "--allow-exposure"], {}, "release noisy, not exact"),
        (["--bounds", "y=-9:15"], {}, "bounds none, not y=-9.0:15.0"),
        ([], {"replications": [7]}, "damaged"),
    ],
)
def test_other_replications_are_never_mixed_in(tmp_path, capsys, options, edit, message):
    assert run(tmp_path, "--reps", "2") == 0
    path = tmp_path / CHECKPOINT
    saved = json.dumps(json.loads(path.read_text()) | edit)
    path.write_text(saved)
    assert run(tmp_path, *options) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == saved


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--reps", "1"], "--reps 2"),
        (["--jobs", "0"], "--jobs must"),
        (["--min-pool", "5"], "from 1 to 4"),
        (["--seed", "-1"], "negative"),
        (["--shift", "2"], "outlier"),
        (["--release", "exact"], "--allow-exposure"),
        (["--release", "noisy", "--min-pool", "2"], "pools of 3"),
        (["--release", "noisy", "--reference", "target"], "network reference"),
        (["--min-pool", "1", "--bounds", "y=0:9"], "belong to the noisy release"),
        (["--bounds", "y=9"], "COL=LOW:HIGH"),
        (["--bounds", "stay=0:9"], "Use x1, x2, y"),
        (["--dropouts", "1"], "share"),
        (["--release", "dp"], "needs --epsilon"),
        (["--release", "dp", "--epsilon", "0"], "epsilon"),
        (["--epsilon", "2"], "belong to --release dp"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, capsys, options, message):
    assert run(tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "out").write_text("notes")
    assert run(tmp_path / "out") == 2
    assert "another --out" in capsys.readouterr().err
