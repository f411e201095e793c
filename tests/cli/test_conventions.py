"""Help, examples, completion and slips, for whichever commands there are."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from secagg.cli.guide import GUIDE
from secagg.cli.main import build_parser, main

PARSER = build_parser()
COMMANDS = re.findall(r"^    (\w+)", PARSER.format_help(), re.MULTILINE)


def said(capsys, *words):
    with pytest.raises(SystemExit) as stopped:
        PARSER.parse_args(words)
    return stopped.value.code, "".join(capsys.readouterr())


def test_every_command_is_listed_once_under_its_user(capsys):
    _, text = said(capsys, "--help")
    groups = dict(re.findall(r"^(for .*):\n((?:    .*\n)+)", text, re.MULTILINE))
    listed = {
        user: re.findall(r"^    (\w+)", lines, re.MULTILINE) for user, lines in groups.items()
    }
    assert listed == {user: [n for n in names if n in COMMANDS] for user, names in GUIDE.items()}
    assert len(set(COMMANDS)) == len(COMMANDS) > 20
    assert said(capsys)[0] == 2


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_ends_in_an_example_that_parses(capsys, command):
    example = said(capsys, command, "--help")[1].split("\nexample:\n")[1]
    program, name, *words = shlex.split(example.replace("\\\n", "").partition(">>")[0])
    assert (program, name) == ("secagg", command)
    assert callable(PARSER.parse_args([name, *words]).handler)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("rnu", "run"),
        ("--verison", "--version"),
        ("run a.csv --otu results", "--out"),
        ("run a.csv --out results --min_pool 4", "--min-pool"),
        ("run a.csv --out results --relase=exact", "--release"),
        ("run a.csv --out results --release exakt", "exact"),
        ("audit results -drill d", "--drill"),
    ],
)
def test_a_slip_is_met_with_what_was_meant(capsys, line, meant):
    status, text = said(capsys, *line.split())
    assert status == 2
    assert f"Did you mean '{meant}'?" in text


def test_abbreviations_and_negative_numbers_are_no_slips(capsys):
    _, text = said(capsys, "simulate", "--scen", "outlier", "--shift", "-2", "--sites", "5")
    assert "required: --reps, --out" in text


def test_a_mistyped_column_is_met_with_the_tables_own(capsys, tmp_path):
    (tmp_path / "a.csv").write_text("hospital,arm,died\nA,1,0\n")
    flags = ["--site", "hospital", "--treatment", "arm", "--outcome", "deid"]
    assert main(["check", str(tmp_path / "a.csv"), *flags]) == 2
    assert "Did you mean 'died'?" in capsys.readouterr().err


def test_bash_completes_commands_flags_and_choices(capsys):
    assert main(["completion", "bash"]) == 0
    script = capsys.readouterr().out
    for line in ("secagg aud", "secagg run a.csv --min-poo", "secagg run a.csv --release ex"):
        script += f"COMP_LINE='{line}' COMP_POINT={len(line)} _python_argcomplete secagg\n"
        script += "echo ${COMPREPLY[@]}\n"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.stdout.split() == ["audit", "--min-pool", "exact"], done.stderr
