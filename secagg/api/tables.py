"""Rows as DataFrames, and the short table that a notebook shows for some results."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from secagg.report.labelled import arm_labels
from secagg.results.view import OWN, View, printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 10
_WIDEST_NAME = 30


def frame(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> "pd.DataFrame":
    """These columns, even with no rows."""
    import pandas as pd  # Saving results has no need of it.

    return pd.DataFrame(list(rows), columns=list(columns))


def glance(view: View, *, html: bool) -> str:
    """The first few targets' own and federated effects."""
    pairs = [(name, outcome) for name in view.targets for outcome in view.outcomes]
    columns = ("target", "outcome", "own effect", "federated effect", "estimator")
    rows = (dict(zip(columns, _row(view, *pair), strict=True)) for pair in pairs[:_MOST_ROWS])
    table, (treated, control) = frame(rows, columns), arm_labels(view.study).values()
    title = printable(
        f"Results of {view.study['name']}: {treated} minus {control}, with 95% intervals"
    )
    notes = [printable(f"Exposed: {text}.") for text in view.study["exposures"]]
    if len(pairs) > _MOST_ROWS:
        notes.append(f"{len(pairs) - _MOST_ROWS:,} more rows are in .estimates.")
    doubts = len(view.document.get("doubts", ())) + len(view.document["excluded"])
    doubts += sum(len(view.cautions(name)[0]) for name in view.targets)
    if doubts:
        notes.append(f"Warnings and excluded sites: {doubts:,}. See .summary().")
    if not pairs:
        body = "These results hold no estimates."
    else:
        body = table.to_html(index=False, border=0) if html else table.to_string(index=False)
    if html:
        return f"<p><b>{escape(title)}</b></p>{body}<p>{'<br>'.join(map(escape, notes))}</p>"
    return "\n".join([title, body, *notes])


def _row(view: View, name: str, outcome: str) -> list[str]:
    scale, estimator = view.scales[outcome], view.headline(name)
    effects = [
        scale.with_interval(view.row(name, outcome, one)) if view.has(name, outcome, one) else ""
        for one in (OWN, estimator)
    ]
    return [_short(name), _short(outcome) + " (points)" * scale.binary, *effects, estimator]


def _short(name: str) -> str:
    return printable(name if len(name) <= _WIDEST_NAME else f"{name[: _WIDEST_NAME - 1]}…")
