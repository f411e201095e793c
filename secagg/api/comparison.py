"""Plaintext beside encrypted: the same study run both ways, and what differs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from secagg.api.results import Results
from secagg.launch.rehearsal.plaintext import rehearse_plaintext
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.steps import Rehearsed, silent
from secagg.report.comparison import comparison_page
from secagg.report.saving import save_results, save_views
from secagg.report.terminal import comparison_summary
from secagg.results.compare import comparison_document
from secagg.storage.files import write_file, write_json


@dataclass(frozen=True, repr=False)
class Comparison:
    """One study's results, in plaintext and encrypted."""

    plaintext: Results
    encrypted: Results
    document: dict[str, Any]
    """The content of `compare.json`."""

    @property
    def max_difference_in_se(self) -> float:
        """The largest gap between the two runs' estimates, in standard errors."""
        return float(self.document["max_difference_in_se"])

    def summary(self) -> str:
        """Both runs' effects, their differences, the noise's cost, and each step's."""
        return comparison_summary(self.document)

    def __repr__(self) -> str:
        gap = f"Plaintext and encrypted differ by at most {self.max_difference_in_se:.1e} SEs."
        return f"{gap}\n{self.encrypted!r}"

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write `compare.json`, `compare.html`, and each run's results in a folder of its own."""
        write_json(Path(folder) / "compare.json", self.document)
        for name, results in (("plaintext", self.plaintext), ("encrypted", self.encrypted)):
            save_results(results.document, Path(folder) / name, report=False)
        save_views(self.encrypted.views, Path(folder))
        page = Path(folder) / "compare.html"
        page.unlink(missing_ok=True)
        if report:
            write_file(page, comparison_page(self.document))


def compare_both_ways(rehearsal: Rehearsal, rehearse: Callable[[bool], Rehearsed]) -> Comparison:
    """Run a study both ways. `rehearse` is told whether to run in plaintext."""
    runs, exact = {"plaintext": rehearse(True), "encrypted": rehearse(False)}, None
    if rehearsal.study.release != "exact":
        exact = rehearse_plaintext(rehearsal.with_exact_sums(), silent).document
    plain, secure = (Results(run.document, run.views) for run in runs.values())
    steps = {name: run.steps for name, run in runs.items()}
    return Comparison(
        plain, secure, comparison_document(plain.document, secure.document, steps, exact)
    )
