"""Bad settings are refused before anything starts, with the cause."""

import subprocess
import sys

import pytest

import secagg
from secagg.cli.main import main
from tests.launch.rehearsal.tables import COLUMNS, FLAGS, patients


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = patients("ABCDEF")
    frame.loc[frame["site"] == "E", "arm"] = 1
    frame.to_csv("table.csv", index=False)
    return "table.csv"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--min-pool 1", "a pool of 1 lets another party recover"),
        ("--min-pool 2", "--allow-exposure"),
        ("--target A --reference target", "shows that hospital's covariate means"),
        ("--min-pool 6", "only 5 of 6 sites are eligible"),
        ("--min-pool 0 --allow-exposure", "min_pool is invalid"),
        ("--lambdas 0,-1", "lambdas.1 is invalid"),
        ("--lambdas nan", "finite"),
        ("--seed -1", "seed is invalid"),
        ("--reference target", "needs one target"),
        ("--target A,B", "at least 3 hospitals"),
        ("--target A,A,B", "repeats a name"),
        ("--target A,B,E", "target group has no complete pool"),
        ("--target E", "target hospital E is excluded: fewer than 5 patients in one arm"),
        ("--target a", "Did you mean 'A'?"),
        ("--study absent.toml", "Cannot read absent.toml"),
        ("--out table.csv", "Cannot use table.csv as a folder"),
    ],
)
def test_bad_flags_exit_2_with_the_cause(table, tmp_path, capsys, flags, cause):
    assert main(["run", table, *FLAGS, "--out", "out", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


STUDY = """
[columns]
site = "site"
treatment = "arm"
outcomes = ["days"]
covariates = ["age", "ward"]
[options]
"""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY + "min_pol = 4", "Did you mean 'min_pool'?"),
        (STUDY.replace("covariates", "covariats"), "Did you mean 'covariates'?"),
        ("min_pool = 4" + STUDY, "under the wrong heading"),
        (STUDY + "min_pool = true", "min_pool: it takes a number"),
        (STUDY + "reference = “target”", "straight quotes"),
        (STUDY + 'pools = [["A", "B", "C"], ["C", "D", "E"]]', "listed in two pools"),
        (STUDY + 'pools = [["A", "B"]]', "fewer than min_pool"),
        (STUDY + "profile = {means = {age = 60}}", "no mean for 'ward=north'"),
        ("format = 3" + STUDY, "Upgrade secagg"),
        (STUDY + 'release = "exact"', "solved for single sites and patients"),
        (STUDY + 'release = "noisy"\nmin_pool = 2\nallow_exposure = true', "cannot be used"),
        (STUDY + 'release = "nosy"', "'noisy', 'exact' or 'dp'"),
        (STUDY + "bounds = {agee = [18, 100]}", "Did you mean 'age'?"),
        (STUDY + "bounds = {ward = [0, 1]}", "no outcome or numeric covariate"),
        (STUDY + "bounds = {age = [100, 18]}", "not below the upper"),
        (STUDY + 'bounds = ["age=18"]', "COL=LOW:HIGH"),
        (STUDY + "bounds = {age = [18, inf]}", "finite"),
        (STUDY + "collusion = 0.5", "less than 0.5"),
        (STUDY + "dropouts = -0.1", "dropouts is invalid"),
    ],
)
def test_bad_study_files_exit_2_with_the_cause(table, tmp_path, capsys, text, cause):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    assert main(["run", table, "--study", "study.toml", "--out", "out"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_study_file_stands_in_for_flags_and_flags_override_it(table, tmp_path, encoding):
    text = STUDY + 'target = "A"\nseed = 3\n'
    (tmp_path / "study.toml").write_text(text, encoding=encoding, newline="\r\n")
    from_file = secagg.run(table, study="study.toml", target="B", plaintext=True)
    assert from_file == secagg.run(table, **COLUMNS, target="B", seed=3, plaintext=True)


def test_python_names_a_mistyped_setting(table):
    with pytest.raises(secagg.InputError, match="Did you mean 'min_pool'"):
        secagg.run(table, **COLUMNS, minpool=4)


def test_help_loads_no_numerical_library():
    script = "from secagg.cli.main import build_parser; import sys; build_parser().format_help()"
    loaded = subprocess.check_output([sys.executable, "-c", f"{script}; print(*sys.modules)"])
    heavy = {b"numpy", b"scipy", b"pandas", b"cvxpy", b"tenseal", b"matplotlib", b"grpc"}
    assert b"argparse" in loaded.split()
    assert not heavy & set(loaded.split())
