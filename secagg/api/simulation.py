"""`simulate` from Python, on a built-in scenario or a user's own generator."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.inputs import Feature, Outcome, Patients
from secagg.api.progress import counting
from secagg.api.tables import frame
from secagg.errors import InputError
from secagg.simulation import replication, runner
from secagg.simulation.cells import cells_frame
from secagg.simulation.scenario import Draw, Scenario
from sites.text import suggestion

Generator = Callable[[np.random.Generator, int], tuple[pd.DataFrame, ArrayLike]]
"""From a random stream and the number of sites to a table of patients, and the truth."""

_ROLES = ("site", "treatment", "outcome")
_SHOWN = ["estimator", "bias", "rmse", "coverage", "length"]


@dataclass(frozen=True, repr=False)
class Simulation:
    """How each estimator fared over the replications."""

    document: dict[str, Any]
    """The content of `simulation.json`."""

    @property
    def cells(self) -> pd.DataFrame:
        """One row an estimator, for the target's effect. Each figure has its Monte Carlo error."""
        return cells_frame(self.document)

    @property
    def all_cells(self) -> pd.DataFrame:
        """The same for every estimand whose truth is known."""
        return cells_frame(self.document, every_estimand=True)

    @property
    def rates(self) -> pd.DataFrame:
        """How often the target was flagged against its peers, or warned, in per cent."""
        return frame(self.document.get("rates", ()), ("event", "per_cent", "per_cent_mcse", "reps"))

    def __repr__(self) -> str:
        title = "{scenario}: {sites} sites, {reps} replications, {release} release"
        table = self.cells[_SHOWN].to_string(index=False, float_format="{:.3g}".format)
        return f"Simulation of {title.format(**self.document['settings'])}\n{table}"


def simulate(
    scenario: str | Generator,
    sites: int,
    reps: int,
    *,
    out: str | Path | None = None,
    report: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    allow_exposure: bool = False,
    **settings: Any,
) -> Simulation:
    """Measure each estimator's bias, error and coverage for the effect in one target hospital.

    `scenario` is a name, or a function `generate(rng, sites)` that returns a DataFrame and the
    target's true effect. The table has the columns `site`, `treatment` and `outcome`; any other is
    a covariate, and the first site is the target. `settings` are the command's other options.
    With `out`, an interrupted call resumes.
    """
    known = {one.name for one in fields(replication.Simulation)} - {"design"}
    known |= set(inspect.signature(replication.Simulation.of).parameters) - {"method"}
    for name in settings.keys() - known:
        raise InputError(f"`simulate` has no setting {name!r}. {suggestion(name, sorted(known))}")
    folder = None if out is None else Path(out)
    if folder is not None and runner.implies_exact(folder) and "release" not in settings:
        settings, allow_exposure = settings | {"release": "exact"}, True
    law = scenario if isinstance(scenario, str) else _scenario(scenario, sites)
    planned = replication.Simulation.of(law, sites, **settings)
    if planned.release == "exact" and not (planned.papers or allow_exposure):
        raise InputError(
            "Refused: the exact release's sums can be solved for single sites. "
            "Keep the default, or accept that with allow_exposure=True."
        )
    with counting("replications", reps, shown=progress) as done:
        documents = runner.simulate(
            {planned: folder}, reps, jobs=jobs, scheduler=scheduler, progress=done
        )
    if folder is not None:
        (folder / "simulation.html").unlink(missing_ok=True)
        if report:
            from secagg.report.simulation import write_page

            write_page(documents[planned], folder / "simulation.html")
    return Simulation(documents[planned])


@dataclass(frozen=True)
class _Tables:
    """A user's generator, as one of arrays."""

    generate: Generator = field(repr=False)
    covariates: tuple[Any, ...]

    def __call__(self, rng: np.random.Generator, sites: int, shift: float) -> Draw:
        table, truth = _generated(self.generate, rng, sites)
        if set(table.columns) != {*_ROLES, *self.covariates}:
            raise InputError("The generator must return the same columns every time.")
        try:
            values = table[[*_ROLES[1:], *self.covariates]].to_numpy(np.float64)
            known = np.asarray(truth, np.float64)
        except (TypeError, ValueError):
            raise InputError(
                "The generator's treatment, outcome, covariates and truth must be numbers. "
                "Give a category as 0/1 columns."
            ) from None
        places, names = pd.factorize(table["site"])
        parts = (values[places == place] for place in range(len(names)))
        hospitals = tuple(Patients(rows[:, 2:], rows[:, 0], rows[:, 1:2]) for rows in parts)
        return Draw.of(hospitals, known) if known.ndim else Draw(hospitals, float(known))


def _scenario(generate: Generator, sites: int) -> Scenario:
    """One trial draw shows the columns, and which of them hold only 0 and 1."""
    if not callable(generate):
        raise InputError("Give a scenario's name, or a function generate(rng, sites).")
    table, _ = _generated(generate, np.random.default_rng(0), sites)
    binary = table.isin([0, 1]).all()
    covariates = tuple(name for name in table.columns if name not in _ROLES)
    return Scenario(
        f"{getattr(generate, '__name__', type(generate).__name__)}()",
        tuple(Feature(str(name), bool(binary[name])) for name in covariates),
        Outcome("outcome", bool(binary["outcome"])),
        _Tables(generate, covariates),
    )


def _generated(
    generate: Generator, rng: np.random.Generator, sites: int
) -> tuple[pd.DataFrame, ArrayLike]:
    found = generate(rng, sites)
    if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[0], pd.DataFrame)):
        raise InputError("The generator must return a DataFrame of patients, and the true effect.")
    table, truth = found
    if lacking := [name for name in _ROLES if name not in table]:
        raise InputError(f"The generator's table has no column {lacking[0]!r}. Add or rename it.")
    if table["site"].nunique() != sites or table["site"].isna().any():
        raise InputError(f"The generator's table must give each patient one of {sites} sites.")
    return table, truth
