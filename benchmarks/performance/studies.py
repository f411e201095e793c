"""Whole encrypted studies, by sites, covariates and patients."""

from benchmarks.pages import table
from benchmarks.performance.launch import figures
from secagg.protocol.limits import MAX_SITES

_SHAPES = (
    *((sites, 10, 200) for sites in (10, 51, 100, 1000, MAX_SITES)),
    *((51, covariates, 200) for covariates in (2, 50)),
    *((3, 10, patients) for patients in (10_000, 100_000, 1_000_000)),
)
_STEPS = {
    "Read": ("read",),
    "Start": ("start", "open", "enrol"),
    "Means": ("means", "reference"),
    "Summaries": ("summaries",),
    "Estimate": ("deliver", "estimate"),
    "Report": ("report",),
}


def measure() -> dict[str, str]:
    """Each study runs once."""
    found = {shape: figures("benchmarks.performance.one_study", *shape) for shape in _SHAPES}
    rows = [
        [
            *(f"{number:,}" for number in shape),
            *(f"{sum(one['seconds'][s] for s in steps):.1f}" for steps in _STEPS.values()),
            f"{sum(one['seconds'].values()):.0f}",
            f"{one['memory'] / 1e9:.2f}",
            f"{one['sent'] / 1e3:,.0f}",
            f"{one['fetched'] / 1e6:,.0f}",
            *(f"{one[file] / 1e6:,.1f}" for file in ("results", "transcript")),
        ]
        for shape, one in found.items()
    ]
    header = ["Sites", "Covariates", "Patients", *_STEPS, "Total"]
    header += ["Peak GB", "KB from a site", "MB fetched", "MB of results", "MB of transcript"]
    return {"studies": table(header, rows)}
