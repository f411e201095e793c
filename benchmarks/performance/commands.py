"""Whole commands, from the start of Python to its exit."""

import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.pages import table
from benchmarks.performance.launch import ROOT
from tests.released.history import COMMIT, extract_release

_ROUNDS = 5
_DEMOS = "demo", "demo --plaintext", "demo --target H01"
_CELL = "simulate --scenario sparse --sites 10 --reps 1000"


def measure() -> dict[str, str]:
    """The demos take turns with that of the first release; the simulation runs once."""
    for package in ("secagg", "estimators", "sites"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as released:
        extract_release(Path(released))
        runs = {f"`secagg {name}`": (name, ROOT) for name in _DEMOS}
        runs[f"`secagg demo` at commit {COMMIT[:7]}"] = "demo", Path(released)
        rounds = [{name: _time(*run) for name, run in runs.items()} for _ in range(_ROUNDS)]
    seconds = {name: median(times[name] for times in rounds) for name in runs}
    seconds[f"`secagg {_CELL}`"] = _time(_CELL, ROOT)
    rows = ([name, f"{taken:.1f}"] for name, taken in seconds.items())
    return {"commands": table(["Command", "Seconds"], rows)}


def _time(command: str, tree: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        arguments = [sys.executable, "-m", "secagg", *command.split(), "--out", out]
        subprocess.run(arguments, check=True, capture_output=True, cwd=tree)
        return time.perf_counter() - start
