"""Looking figures up in a results document, and writing them for a reader."""

import math
import re
import statistics
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from secagg.errors import InputError

Row = dict[str, Any]
Document = dict[str, Any]

OWN = "target-only"
FEDERATED = "global-l1"
GUARDED = "guarded"
ARMS = ("treated", "control")
ESTIMANDS = (*ARMS, "effect")
STANDARDISATIONS = {"direct": "direct", "indirect": "estimates"}
"""Each standardisation, and the list of `results.json` that holds its estimates."""

_MOST_DECIMALS = 6
_LARGEST_IN_FULL = 1e9
_ONCE_A_WARNING = re.compile(
    "outcome model was penalised|count only once|do not differ in|rests on a floor|^A profile has"
)
"""Routine notes, which older results keep among their warnings."""


@dataclass(frozen=True)
class Scale:
    """How one outcome's figures are written: to about two digits of their standard errors."""

    binary: bool
    decimals: int

    @classmethod
    def suiting(cls, errors: list[float], *, binary: bool) -> "Scale":
        """The scale for figures that have these standard errors."""
        typical = statistics.median(errors or [1.0]) * (100 if binary else 1)
        decimals = math.ceil(-math.log10(typical / 5)) if typical > 0 else 2
        return cls(binary, max(decimals, int(binary)))

    @property
    def factor(self) -> int:
        """Risks are shown in per cent, and their differences in percentage points."""
        return 100 if self.binary else 1

    def for_interval(self, row: Row) -> "Scale":
        """The scale for a figure of another size, such as a slope."""
        return Scale.suiting([(row["ci_high"] - row["ci_low"]) / 4], binary=self.binary)

    def number(self, value: float, *, signed: bool = False) -> str:
        """A figure without its unit."""
        shown, sign = value * self.factor, "+" if signed else ""
        in_full = self.decimals <= _MOST_DECIMALS and abs(shown) < _LARGEST_IN_FULL
        thousands = "," if abs(shown) >= 10_000 else ""
        text = format(shown, f"{sign}{thousands}.{self.decimals}f" if in_full else f"{sign}.3g")
        return text.replace("-", "−")

    def estimate(self, row: Row) -> str:
        """A row's estimate."""
        return self._part(row, "estimate")

    def interval(self, row: Row) -> str:
        """A row's 95% interval."""
        return f"{self._part(row, 'ci_low')} to {self._part(row, 'ci_high')}"

    def with_interval(self, row: Row) -> str:
        """A row's estimate, and its interval in brackets."""
        return f"{self.estimate(row)} ({self.interval(row)})"

    def _part(self, row: Row, key: str) -> str:
        estimand = row.get("estimand", "effect")
        if estimand == "risk-ratio":
            return format(row[key], ".2f" if 0.01 <= row[key] < 1000 else ".1g")
        percent = "%" if self.binary and estimand in ARMS else ""
        return self.number(row[key], signed=estimand == "effect") + percent


class View:
    """A results document, indexed."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.document = document
        self.study: Row = document["study"]
        self.outcomes: dict[str, Row] = {row["name"]: row for row in self.study["outcomes"]}
        self.targets: dict[str, Row] = {
            row["name"]: row
            for row in sorted(document["targets"], key=lambda row: reading_order(row["name"]))
        }
        self.hospitals = [name for name, row in self.targets.items() if row["kind"] == "hospital"]
        self._rows: dict[tuple[str, ...], Row] = {
            (row["target"], row["outcome"], row["estimator"], row["estimand"], kind): row
            for kind, key in STANDARDISATIONS.items()
            for row in document[key]
        }
        self._peers = {(row["target"], row["outcome"]): row for row in document.get("peers", ())}
        self.older = not any(key[2] == GUARDED for key in self._rows)
        self.scales = {name: self._scale(name) for name in self.outcomes}

    def row(
        self,
        target: str,
        outcome: str,
        estimator: str,
        estimand: str = "effect",
        standardisation: str = "indirect",
    ) -> Row:
        """One estimate."""
        return self._rows[target, outcome, estimator, estimand, standardisation]

    def has(self, target: str, outcome: str, estimator: str) -> bool:
        """Whether an estimator applies to a target."""
        return (target, outcome, estimator, "effect", "indirect") in self._rows

    def headline(self, target: str) -> str:
        """The estimator that a target's finding rests on. Older results have no guarded one."""
        guarded = all(self.has(target, outcome, GUARDED) for outcome in self.outcomes)
        return GUARDED if guarded else self.papers(target)

    @property
    def shared_headline(self) -> str:
        """The estimator that sets hospitals side by side: one that all of them have."""
        return GUARDED if all(self.headline(x) == GUARDED for x in self.hospitals) else FEDERATED

    def papers(self, target: str) -> str:
        """The estimator that the paper recommends for a target."""
        return "ss" if self.targets[target]["kind"] == "profile" else FEDERATED

    def patients(self, target: str) -> int:
        """How many of a target's patients were analysed."""
        return sum(self.targets[target]["diagnostics"][arm] for arm in ARMS)

    def case_mix(self, target: str) -> list[Row]:
        """A hospital's `mean` of each `covariate`, and whether that is a `share` of patients."""
        row = self.targets[target]
        found = row["diagnostics"]
        means = dict(zip(found["covariates"], found["covariate_means"], strict=True))
        shares = {each["covariate"]: is_share(each) for each in found["distributions"]}
        if row.get("shared"):
            shares = {name: name in row["shares"] for name in means}
        return [{"covariate": x, "mean": means[x], "share": share} for x, share in shares.items()]

    def across(self, table: str, **wanted: str) -> list[Row]:
        """The rows of one cross-hospital table that have the wanted values."""
        return matching((self.document["across"] or {}).get(table, []), **wanted)

    def network(self, outcome: str, estimand: str = "effect") -> Row | None:
        """The whole network's result. In older results, that is what `ss-naive` estimates."""
        if self.document.get("network") or not self.older:
            rows = matching(self.document.get("network", []), outcome=outcome, estimand=estimand)
            return rows[0] if rows else None
        keys = ((name, outcome, "ss-naive", estimand, "indirect") for name in self.targets)
        return self._rows.get(next(keys, ()))

    def peers(self, target: str, outcome: str) -> Row | None:
        """A target's observed and expected outcome, if the results have them."""
        return self._peers.get((target, outcome))

    @cached_property
    def in_funnels(self) -> dict[tuple[str, str], Row]:
        """Each hospital's place in each outcome's funnel."""
        funnels = self.across("funnels")
        return {(row["name"], x["outcome"]): row for x in funnels for row in x["hospitals"]}

    def precision(self, outcome: str) -> Row:
        """What borrowing changes in the hospitals' headline estimates."""
        return (
            self.across("guarded", outcome=outcome) or self.across("precision", outcome=outcome)
        )[0]

    def cautions(self, target: str) -> tuple[list[str], list[str]]:
        """A target's warnings, which call for action, and its routine notes."""
        row = self.targets[target]
        routine = [text for text in row["warnings"] if self.older and _ONCE_A_WARNING.search(text)]
        warnings = [text for text in row["warnings"] if text not in routine]
        return warnings, [*routine, *row.get("notes", ())]

    def target_named(self, name: str | None) -> str:
        """The named target, or the first."""
        return _choice("target", name, list(self.targets))

    def outcome_named(self, name: str | None) -> str:
        """The named outcome, or the first."""
        return _choice("outcome", name, list(self.outcomes))

    def _scale(self, outcome: str) -> Scale:
        errors = [self.row(name, outcome, self.headline(name))["se"] for name in self.targets]
        return Scale.suiting(errors, binary=self.outcomes[outcome]["binary"])


def matching(rows: list[Row], **wanted: object) -> list[Row]:
    """The rows that have the wanted values."""
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def is_share(distribution: Row) -> bool:
    """Whether a covariate is yes or no."""
    return bool(distribution["edges"] == [-0.5, 0.5, 1.5])


def reading_order(name: str) -> list[str]:
    """A sort key under which H2 comes before H10."""
    return [re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name]


def verdict(row: Row) -> str:
    """`lower`, `higher` or `unclear`: where a difference's interval lies against zero."""
    return "lower" if row["ci_high"] < 0 else "higher" if row["ci_low"] > 0 else "unclear"


def printable(text: str) -> str:
    """Text on one line, with no character that could steer a terminal or break an image."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _choice(kind: str, name: str | None, names: list[str]) -> str:
    if not names:
        raise InputError("These results hold no estimates. Use a hospital's own results.")
    if name is not None and name not in names:
        from sites.text import suggestion

        raise InputError(f"These results have no {kind} {name!r}. {suggestion(str(name), names)}")
    return names[0] if name is None else name
