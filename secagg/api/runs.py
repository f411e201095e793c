"""`run` and `compare` from Python."""

from pathlib import Path
from typing import Any

from secagg.api.comparison import Comparison, compare_both_ways
from secagg.api.inputs import Data, Names, prepare, study_of
from secagg.api.progress import showing_progress
from secagg.api.results import Results, results_of
from secagg.launch.rehearsal.running import rehearse
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.steps import Rehearsed


def run(
    data: Data,
    *,
    site: str | None = None,
    treatment: str | None = None,
    outcome: Names = None,
    covariates: Names = None,
    study: str | Path | None = None,
    plaintext: bool = False,
    attributes: Data | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: bool = False,
    **settings: Any,
) -> Results:
    """Rehearse a study: every party as a local process, over gRPC.

    `data` is a DataFrame, a table's path, or a folder with one table a site. `settings` are any
    keys of a study file's `[columns]` and `[options]`, such as `treated`, `target` or `min_pool`;
    they override the `study` file. `attributes` is a table with one row a hospital, for the
    report. With `out`, the results and transcript are written there. `progress` shows each step.

    Raises `InputError` for bad data or settings, and `RunError` if the run cannot finish.
    """
    named = {"site": site, "treatment": treatment, "outcome": outcome, "covariates": covariates}
    rehearsal, folder = prepare(data, study_of(study, named | settings), out)
    table = rehearsal.attributes(attributes)
    rehearsed = _rehearse(rehearsal, folder, plaintext, progress)
    results = results_of(rehearsed.document, table, rehearsed.views)
    if folder is not None:
        results.save(folder, report=report)
    return results


def compare(
    data: Data,
    *,
    site: str | None = None,
    treatment: str | None = None,
    outcome: Names = None,
    covariates: Names = None,
    study: str | Path | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Run a study in plaintext and encrypted. The arguments are those of `run`."""
    named = {"site": site, "treatment": treatment, "outcome": outcome, "covariates": covariates}
    rehearsal, folder = prepare(data, study_of(study, named | settings), out)
    comparison = compare_both_ways(
        rehearsal,
        lambda plain: _rehearse(rehearsal, None if plain else folder, plain, progress),
    )
    if folder is not None:
        comparison.save(folder, report=report)
    return comparison


def _rehearse(rehearsal: Rehearsal, out: Path | None, plaintext: bool, shown: bool) -> Rehearsed:
    with showing_progress("Plaintext" if plaintext else "Encrypted", shown=shown) as progress:
        return rehearse(rehearsal, out, progress, plaintext=plaintext)
