"""A study's results, as Python users and the output files hold them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from secagg.api.names import Name, as_name
from secagg.api.tables import frame, glance
from secagg.errors import InputError
from secagg.report.saving import COLUMNS, save_results, save_shared, save_views
from secagg.results.merge import merge
from secagg.results.shared import shared
from secagg.results.stored import read_results
from secagg.results.view import View

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from secagg.api.gram import Gram

_NETWORK = ("outcome", "estimand", "estimate", "ci_low", "ci_high", "spread")
_PEERS = ("target", "outcome", "observed", "expected", "ci_low", "ci_high", "flag")


@dataclass(frozen=True, repr=False)
class Results:
    """The results of one run."""

    document: dict[str, Any]
    """The content of `results.json`."""
    views: dict[str, Any] | None = None
    """The content of `views.json`, from a rehearsal with `views`. As sensitive as the tables."""

    @classmethod
    def load(cls, folder: str | Path) -> "Results":
        """Read `results.json` from a run's output or a party's folder."""
        return cls(read_results(Path(folder)))

    @classmethod
    def merge(cls, folder: str | Path, *others: str | Path) -> "Results":
        """Put together the results that parties to one run handed over."""
        documents = {Path(path): cls.load(path).document for path in (folder, *others)}
        merged = merge(documents)
        tables = (document["attributes"] for document in documents.values() if merged["across"])
        return results_of(merged, next(filter(None, tables), None))

    @property
    def estimates(self) -> "pd.DataFrame":
        """One row for each target, outcome, estimator and estimand, for the target's patients."""
        return frame(self.document["estimates"], COLUMNS)

    @property
    def direct(self) -> "pd.DataFrame":
        """The same for each hospital treating the standard population."""
        return frame(self.document["direct"], COLUMNS)

    @property
    def excluded(self) -> "pd.DataFrame":
        """Each site that took no part, and why."""
        return frame(self.document["excluded"], ("site", "reason"))

    @property
    def network(self) -> "pd.DataFrame":
        """The whole network's result for each estimand, and the SD between hospitals."""
        return self._table("network", _NETWORK)

    @property
    def peers(self) -> "pd.DataFrame":
        """Each target's mean outcome, beside what its peers would expect for the same patients."""
        return self._table("peers", _PEERS)

    def gram(self, target: Name | None = None, outcome: str | None = None) -> "Gram":
        """The paper's S_Y, S_X and S_XY for the effect. Both names default to the first."""
        from secagg.api.gram import gram_of

        view = View(self.document)
        return gram_of(view, view.target_named(as_name(target)), view.outcome_named(outcome))

    def summary(self) -> str:
        """Each target's own and federated effects, who was left out, and the privacy setting."""
        from secagg.report.terminal import results_summary

        return results_summary(self.document)

    def plot(
        self,
        kind: str,
        *,
        target: Name | None = None,
        outcome: str | None = None,
        standardisation: str = "direct",
    ) -> "Figure":
        """One of the report's plots. The target and the outcome default to the first.

        For one target: `estimators`, `weights`, `balance`, `overlap`, `distributions`.
        Across hospitals, with `target` marked: `forest`, `precision`, `case-mix`, and `ranks` and
        `funnel` under `direct` or `indirect` standardisation.
        """
        from secagg.report.plots import plot

        return plot(View(self.document), kind, as_name(target), outcome, standardisation)

    def with_attributes(self, table: "str | Path | pd.DataFrame") -> "Results":
        """These results, related to a table of attributes with one row a hospital."""
        from secagg.results.attribute_table import read_attributes

        view = View(self.document)
        if len(view.hospitals) < 2:
            raise InputError(
                "Attributes compare hospitals, and these results hold fewer than two. "
                "Merge more hospitals' results, or leave the attributes out."
            )
        attributes = read_attributes(table, view.hospitals, view.study["site"])
        return results_of(self.document, attributes, self.views)

    def save(
        self, folder: str | Path, *, report: bool = True, hospital: Name | None = None
    ) -> None:
        """Write `results.json`, `results.csv` and `report.html`, which details one `hospital`."""
        save_results(self.document, Path(folder), report=report, hospital=as_name(hospital))
        save_views(self.views, Path(folder))

    def share(self, folder: str | Path, *, hospital: Name | None = None) -> str:
        """Write results for handing over, and say what they hold and whom they could expose.

        `hospital` picks one from results that hold several.
        """
        from secagg.report.terminal import sharing_summary

        document = shared(self.document, as_name(hospital))
        save_shared(document, Path(folder))
        return sharing_summary(document)

    def __repr__(self) -> str:
        return glance(View(self.document), html=False)

    def _repr_html_(self) -> str:
        return glance(View(self.document), html=True)

    def _table(self, key: str, columns: tuple[str, ...]) -> "pd.DataFrame":
        """Older results lack the key, and a row may have more than these columns."""
        rows = self.document.get(key) or []
        return frame(rows, list(dict.fromkeys([*columns, *(name for row in rows for name in row)])))


def results_of(
    document: dict[str, Any], attributes: dict[str, Any] | None, views: dict[str, Any] | None = None
) -> Results:
    """A run's results, related to the attributes that were read for it, if any."""
    if attributes is None:
        return Results(document, views)
    from secagg.results.attributes import with_fits

    return Results(with_fits(document, attributes), views)
