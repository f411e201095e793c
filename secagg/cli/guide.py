"""What `--help` adds to the flags: who uses each command, and an example of it."""

import argparse
import textwrap
from collections.abc import Mapping

_STUDY = "patients.csv --site hospital --treatment arm --outcome died --covariates age,sex"

GUIDE = {
    "for a researcher": {
        "demo": "--out demo",
        "check": _STUDY,
        "run": f"{_STUDY} --out results",
        "compare": f"{_STUDY} --out comparison",
        "simulate": "--scenario sparse --sites 10 --reps 200 --out simulation",
        "report": "shared/H1 shared/H2 shared/H3 --out joint",
    },
    "for a privacy officer": {
        "preview": f"{_STUDY} --name H1",
        "drill": f"{_STUDY} --out drill",
        "audit": "results --drill drill",
        "review": "trial/sites/H1",
        "ledger": "trial/sites/H1",
        "approve": "trial/sites/H1",
        "share": "trial/sites/H1 --out shared/H1",
    },
    "for an operator": {
        "scaffold": f"{_STUDY} --port 7443 --out trial",
        "keygen": "H1 --role site --name H1 --data patients.csv",
        "pin": "draft.toml cards/*.toml --address hub.example.org:7443 --out study.toml",
        "doctor": "trial/sites/H1",
        "aggregator": "trial/aggregator",
        "analyst": "trial/analyst",
        "site": "trial/sites/H1",
        "status": "trial/analyst",
    },
    "for anyone": {"completion": "bash >> ~/.bashrc"},
}
"""By user, and then by command: the arguments of an example."""

_WIDTH = 78


def add_guide(
    parser: argparse.ArgumentParser, commands: "argparse._SubParsersAction[argparse.ArgumentParser]"
) -> None:
    """List the commands by user. One that the guide lacks is still listed, for anyone."""
    purposes = {action.dest: action.help or "" for action in commands._get_subactions()}
    examples = {name: text for group in GUIDE.values() for name, text in group.items()}
    groups = {user: [name for name in group if name in purposes] for user, group in GUIDE.items()}
    groups["for anyone"] += [name for name in purposes if name not in examples]
    listing = (_listing(user, names, purposes) for user, names in groups.items())
    parser.epilog = "\n".join([*listing, "`secagg COMMAND --help` shows its flags and an example."])
    for name, purpose in purposes.items():
        command = commands.choices[name]
        command.description = command.description or f"{purpose[:1].upper()}{purpose[1:]}."
        if name in examples:
            example = _example(f"secagg {name} {examples[name]}")
            command.epilog = "\n\n".join(filter(None, [command.epilog, example]))


def _listing(user: str, names: list[str], purposes: Mapping[str, str]) -> str:
    return "".join([f"{user}:\n", *(f"    {name:<12}{purposes[name]}\n" for name in names)])


def _example(line: str) -> str:
    # A flag stays on one line with its value.
    pieces = line.replace(" ", "\0").replace("\0--", " --")
    lines = textwrap.wrap(pieces, _WIDTH - 8, break_long_words=False, break_on_hyphens=False)
    return "example:\n  " + " \\\n      ".join(lines).replace("\0", " ")
