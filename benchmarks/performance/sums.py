"""The secure sum beside its peers."""

import sys
from statistics import median

from benchmarks.pages import table
from benchmarks.performance.launch import ROOT, figures

_ROUNDS = 3
_FLOWER = ROOT / ".venv-flower/bin/python"
_SETTINGS = {
    "6 neighbours, threshold 4": (6, 4, 0),
    "18 neighbours, threshold 13": (18, 13, 0),
    "the same, 5 sites lost": (18, 13, 5),
}
_CONTENDERS = {
    f"{name}, {words}": (python, module, setting)
    for name, python, module in (
        ("secagg", sys.executable, "ours"),
        ("Flower 1.42 SecAgg+", _FLOWER, "flower"),
    )
    for words, setting in _SETTINGS.items()
} | {
    "NVIDIA FLARE 2.9": (ROOT / ".venv-flare/bin/python", "flare", ()),
    "Bare TenSEAL on floats": (sys.executable, "bare", ()),
}


def measure() -> dict[str, str]:
    """Contenders take turns, so that a slow spell of the machine falls on them all."""
    runs: dict[str, list[dict]] = {name: [] for name in _CONTENDERS}
    for _ in range(_ROUNDS):
        for name, (python, module, setting) in _CONTENDERS.items():
            runs[name].append(figures(f"benchmarks.sums.{module}", *setting, python=python))
    seconds = {name: median(t for run in runs[name] for t in run["seconds"]) for name in runs}
    rows = [
        [
            name,
            f"{seconds[name]:.2f}",
            f"{found[0]['bytes'] / 1e3:.0f}",
            *(f"{max(run[key] for run in found):.1g}" for key in ("error", "mixed_error")),
        ]
        for name, found in runs.items()
    ]
    header = ["Secure sum", "Seconds", "KB from a site", "Error", "Relative error, mixed input"]
    return {"sums": table(header, rows)}
