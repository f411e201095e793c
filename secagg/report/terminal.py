"""The summaries that end `demo`, `run` and `compare`, as plain text."""

import io
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from secagg.protocol.pools import some
from secagg.report import answers, handover, wording
from secagg.report.comparison import compared_effects, size
from secagg.report.labelled import Labelled
from secagg.results.view import FEDERATED, GUARDED, OWN, View, printable, verdict

_WIDTH = 100
_WIDEST_NAME = 32
_MOST_IN_FULL = 60
_SHOWN_OF_MANY = 20
_HEADINGS = {
    GUARDED: "Guarded",
    OWN: f"Own ({OWN})",
    FEDERATED: f"Federated ({FEDERATED})",
    "ss": "Federated (ss)",
}
_RULE_UNDER_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def results_summary(document: dict[str, Any]) -> str:
    """Each target's effects, the report's three answers, and who and what was left out."""
    view = Labelled(document)
    parts = [_wrapped(wording.title(view.study))]
    if view.targets:
        parts += [_effects(view, outcome) for outcome in view.outcomes]
    elif document.get("network"):
        parts += [
            _answer(f"Network, {measure.name}", answers.across_the_network(view, outcome))
            for outcome, measure in view.measures.items()
        ]
    headlines = {view.headline(name) for name in view.targets} - {"ss"}
    notes = [
        *map(wording.trust, sorted(headlines)),
        wording.attendance(view),
        *_left_out(view),
        *_warnings(view),
        *(document["attributes"]["notes"] if document.get("attributes") else ()),
        f"Privacy: {wording.privacy(view.study)}",
        *wording.exposures(view.study),
        wording.holdings(view),
        *(f"Warning: {text}" for text in handover.warnings(view)),
    ]
    return "\n\n".join([*parts, "\n".join(map(_wrapped, notes))])


def sharing_summary(document: dict[str, Any]) -> str:
    """What results for handing over hold, and whom they could expose."""
    view = View(document)
    warnings = [f"Warning: {text}" for text in handover.forewarnings(view)]
    parts = [wording.title(view.study)], handover.contents(view), warnings
    return "\n\n".join("\n".join(map(_wrapped, lines)) for lines in parts if lines)


def comparison_summary(document: dict[str, Any]) -> str:
    """Both runs' effects, their differences, and time and bytes for each step."""
    parts = [_wrapped(wording.title(document["study"]))]
    for outcome, scale, rows in compared_effects(document):
        shown, rest = _cut(rows)
        unit = ", in percentage points" if scale.binary else ""
        cells = [
            [
                row["target"],
                row["estimator"],
                *(f"{row[run] * scale.factor:+#.10g}" for run in ("plaintext", "encrypted")),
                f"{row['difference_in_se']:.1e}",
            ]
            for row in shown
        ]
        table = _table(["Target", "Estimator", "Plaintext", "Encrypted", "Gap in SEs"], cells)
        more = f"\n... and {rest:,} more in compare.json." if rest else ""
        parts.append(f"{_wrapped(f'Effect on {outcome}{unit}')}\n{table}{more}")
    if noise := document.get("noise"):
        parts.append(_noise_cost(noise["by_estimator"]))
    steps, totals = document["steps"], document["totals"]
    costs = [
        [plain.get("step", "total"), f"{plain['seconds']:.2f}", f"{secure['seconds']:.2f}"]
        + [size(run[way]) for way in ("sent", "fetched") for run in (plain, secure)]
        for plain, secure in zip(*([*steps[run], totals[run]] for run in steps), strict=True)
    ]
    headings = [f"{what}\n{run}" for what in ("Seconds", "Sent", "Fetched") for run in steps]
    notes = [
        f"Largest difference: {document['max_difference_in_se']:.1e} standard errors, "
        f"over {wording.count(len(document['differences']), 'estimate')}.",
        f"Privacy: {wording.privacy(document['study'])}",
        *wording.exposures(document["study"]),
    ]
    parts += [_table(["Step", *headings], costs), "\n".join(map(_wrapped, notes))]
    return "\n\n".join(parts)


def _noise_cost(rows: Sequence[dict[str, Any]]) -> str:
    cells = [
        [
            row["outcome"],
            row["estimator"],
            *(f"{row[key]:.2f}" for key in ("median_shift_in_se", "max_shift_in_se")),
            f"{row['median_length_ratio']:.2f}",
        ]
        for row in rows
    ]
    headings = ["Outcome", "Estimator", "Median shift\nin SEs", "Largest shift\nin SEs"]
    title = "What the noise costs: each effect against the exact release's, on the same pools"
    table = _table([*headings, "Interval length\nover exact"], cells)
    return f"{title}\n{table}"


def _effects(view: Labelled, outcome: str) -> str:
    measure, (treated, control) = view.measures[outcome], view.arms.values()
    shown, rest = _cut(view.hospitals or list(view.targets))
    estimators = list(dict.fromkeys(x for name in shown for x in wording.side_by_side(view, name)))
    rows = []
    for name in shown:
        first, *others = (
            measure.scale.with_interval(view.row(name, outcome, each)).replace("−", "-")
            if view.has(name, outcome, each)
            else "none"
            for each in estimators
        )
        patients = f"{view.patients(name):,}" if view.patients(name) else "none"
        answer = verdict(view.row(name, outcome, view.headline(name)))
        rows.append([name, patients, first, answer, *others])
    headings = [_HEADINGS[name] for name in estimators]
    lines = [
        _wrapped(f"{measure.heading}: {treated} minus {control}, with 95% intervals"),
        _table(["Target", "Patients", headings[0], "", *headings[1:]], rows),
    ]
    if rest:
        lines.append(f"... and {rest:,} more in results.csv.")
    found = [answers.across_the_network(view, outcome)]
    if len(view.targets) > 1:
        found += [answers.at_each(view, outcome), answers.standing_out(view, outcome)]
    else:
        found += [ask(view, shown[0], outcome) for ask in (answers.here, answers.against_expected)]
    subjects = ("Network", "Each hospital" if len(view.targets) > 1 else "Here", "Against expected")
    lines += map(_answer, subjects, found)
    if view.document["across"]:
        lines.append(_wrapped(answers.gain(view, outcome)))
    return "\n".join(lines)


def _answer(subject: str, found: answers.Answer) -> str:
    return _wrapped(f"{subject}. {found.short}. {found.sentence} {found.aside}", "  ")


def _left_out(view: View) -> list[str]:
    excluded = defaultdict(list)
    for row in view.document["excluded"]:
        excluded[row["reason"]].append(row["site"])
    dropped: Counter[str] = Counter()
    for target in view.targets.values():
        dropped.update(target["dropped"])
    return [
        *(f"Excluded ({why}): {some(names)}." for why, names in excluded.items()),
        *(
            f"Voided pool ({row['reason']}): {some(row['pool'])}."
            for row in view.document["voided"]
        ),
        *(f"Rows dropped at the targets ({why}): {rows:,}." for why, rows in dropped.items()),
    ]


def _warnings(view: Labelled) -> list[str]:
    common, warned = view.warnings
    lines = [f"Warning: {text}" for text in common]
    if len(view.targets) == 1:
        lines += [f"Note: {text}" for text in view.cautions(view.target_named(None))[1]]
    if warned:
        lines.append(f"Warnings, in the report and results.json, for {some(warned, 5)}.")
    return lines


def _cut(rows: list[Any]) -> tuple[list[Any], int]:
    shown = rows if len(rows) <= _MOST_IN_FULL else rows[:_SHOWN_OF_MANY]
    return shown, len(rows) - len(shown)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, subsequent_indent=indent)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    table = Table(box=_RULE_UNDER_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(headings[0], overflow="fold", max_width=_WIDEST_NAME)
    for heading in headings[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=2 * _WIDTH, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
