"""Results in the reader's words: what columns, treatments and hospitals are called, and units."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from urllib.parse import quote

import numpy as np

from secagg.results.view import ARMS, Document, Row, Scale, View, printable, reading_order

_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,32})[)\]]")
_EVENTS = re.compile(r"(?!yes$)([^\W\d_]+s)|(.+) per 100(?: patients)?", re.IGNORECASE)
_NO_UNIT = re.compile(r"=|^\d|yes/no", re.IGNORECASE)
_YES, _NO = {"1", "y", "yes", "true"}, {"0", "n", "no", "false"}
_ORDINARY_WORDS = {"a", "arm", "control", "effect", "hospital", "outcome", "patients", "treated"}
"""Warnings use these as words, so a column of such a name is not relabelled in them."""


@dataclass(frozen=True)
class Measure:
    """One outcome as a reader speaks of it."""

    name: str
    unit: str
    """Such as `days`, or `deaths per 100 patients`. Empty if a number's unit was not given."""
    better: str | None
    scale: Scale

    @property
    def counted(self) -> bool:
        """Whether there are fewer of it, as of deaths or days, and not a lower one."""
        return self.scale.binary or bool(_EVENTS.fullmatch(self.unit))

    @property
    def words(self) -> dict[str, str]:
        """What a `lower` and a `higher` figure are called."""
        lower, higher = ("fewer", "more") if self.counted else ("lower", "higher")
        return {"lower": lower, "higher": higher}

    @property
    def heading(self) -> str:
        """The name and the unit."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def judged(self, direction: str) -> str | None:
        """`better` or `worse`, if the direction is clear and the study says which way is good."""
        if self.better is None or direction not in self.words:
            return None
        return "better" if direction == self.better else "worse"

    def amount(self, value: float) -> str:
        """`11.2 deaths per 100 patients`."""
        return f"{self.scale.number(value)} {self.unit}".strip()

    def change(self, value: float, *, with_unit: bool = True) -> str:
        """`5.1 fewer deaths per 100 patients`, or `1.3 kg lower`."""
        size, word = self.scale.number(abs(value)), self._word(value)
        unit = self.unit * with_unit
        parts = (size, word, unit) if self.counted else (size, unit, word)
        return " ".join(filter(None, parts))

    def span(self, row: Row) -> str:
        """An interval as `3.9 to 6.3 fewer`, or `6.1 fewer to 2.3 more`."""
        low, high = row["ci_low"], row["ci_high"]
        if low <= 0 <= high:
            lower, higher = self.words.values()
            return f"{self._end(low)} {lower} to {self._end(high)} {higher}"
        near, far = sorted((low, high), key=abs)
        return f"{self._end(near)} to {self._end(far)} {self._word(low)}"

    def suiting(self, row: Row) -> "Measure":
        """The same with more decimals, if so short an interval needs them."""
        return replace(
            self, scale=max(self.scale, self.scale.for_interval(row), key=lambda x: x.decimals)
        )

    def _word(self, value: float) -> str:
        return self.words["lower" if value < 0 else "higher"]

    def _end(self, value: float) -> str:
        """An end just clear of zero gets the digits that show it."""
        for more in range(3):
            text = replace(self.scale, decimals=self.scale.decimals + more).number(abs(value))
            if text.strip("0."):
                return text
        return self.scale.number(0)


class Labelled(View):
    """A results document with its labels applied. Keys stay the names in the data."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._labels = _labels(self.study)
        self.arms = arm_labels(self.study)
        self.measures = {name: self._measure(name) for name in self.outcomes}
        sites = {*self.hospitals, *(name for pool in document["pools"] for name in pool)}
        self._codes = _distinct({name: _as_typed(name) for name in sites})
        self._sites = _distinct({name: self._site(name) for name in sites})
        self.hospitals.sort(key=lambda name: reading_order(self.called(name)))

    def called(self, name: str) -> str:
        """A target's or a site's name on a page."""
        if name in self.targets and self.targets[name]["kind"] != "hospital":
            kind = self.targets[name]["kind"]
            return f"The {kind}" + f" “{printable(name)}”" * (kind == "profile" != name)
        return self._sites.get(name) or self._site(name)

    def each_called(self, names: Iterable[str]) -> list[str]:
        """Several sites' names on a page."""
        return [self.called(name) for name in names]

    @property
    def warnings(self) -> tuple[list[str], list[str]]:
        """The warnings that every target has, and the targets that have others."""
        found = {name: self.cautions(name)[0] for name in self.hospitals or self.targets}
        first = next(iter(found.values()), [])
        common = [text for text in first if all(text in texts for texts in found.values())]
        return common, [name for name, texts in found.items() if set(texts) - set(common)]

    def anchor(self, name: str) -> str:
        """What follows `#` in a link to a target. Other hospitals and labels do not change it."""
        return "hospital-" + quote(self._codes.get(name, name), safe="")

    def target_named(self, name: str | None) -> str:
        """The target with this name in the data, or else on the page."""
        if name not in self.targets:
            shown = {x: h for h in self.hospitals for x in (self.called(h), self._codes[h])}
            name = shown.get(name or "", name)
        return super().target_named(name)

    def covariate(self, name: str) -> str:
        """The label of a covariate, of one of its levels, or of its square."""
        for column in sorted(self.study["covariates"], key=len, reverse=True):
            if name.startswith(column):
                label, rest = self._labels.get(column, column), name.removeprefix(column)
                if rest.startswith("="):
                    rest = f": {self._labels.get(f'{column}:{rest[1:]}', rest[1:])}"
                return printable(label + rest)
        return printable(name)

    def estimand_label(self, estimand: str) -> str:
        """A column heading."""
        return f"With {self.arms[estimand]}" if estimand in ARMS else "Difference"

    def relabelled(self, text: str) -> str:
        """A stored sentence, with labels for the columns and sites that it names unquoted."""
        pattern, shown = self._renaming
        return printable(pattern.sub(lambda found: shown[found[0]], text) if shown else text)

    @cached_property
    def _renaming(self) -> tuple[re.Pattern[str], dict[str, str]]:
        columns = [*self.outcomes, *self.study["covariates"]]
        names = {x: _split(self._labels[x])[0] for x in columns if x in self._labels}
        shown = {x: f"“{label}”" for x, label in names.items() if x not in _ORDINARY_WORDS}
        # A site called 3 cannot be told from a count of three.
        sites = {x: label for x, label in self._sites.items() if not x.isdigit()}
        shown |= {x: label for x, label in sites.items() if label != x}
        longest_first = "|".join(map(re.escape, sorted(shown, key=len, reverse=True)))
        return re.compile(rf"(?<![\w'.])(?:{longest_first})(?![\w'])"), shown

    def _measure(self, outcome: str) -> Measure:
        about, label = self.outcomes[outcome], self._labels.get(outcome)
        name, unit = _split(label) if label else (printable(outcome), "")
        if about["binary"]:
            events = _EVENTS.fullmatch(unit)
            name = name if events else label or name
            unit = f"{(events[1] or events[2]) if events else 'cases'} per 100 patients"
        if event := about.get("event"):
            name = f"{name} = {self._labels.get(f'{outcome}:{event}', printable(event))}"
        better = self.study["options"].get("better", {}).get(outcome)
        return Measure(name, unit, better, self.scales[outcome])

    def _site(self, name: str) -> str:
        given = (self._labels.get(f"{column}:{name}") for column in (self.study["site"], "site"))
        return next(filter(None, given), None) or called(name)


def called(name: str) -> str:
    """A hospital's name in a sentence, where a bare code would read as a number."""
    return printable(name if any(map(str.isalpha, name)) else f"Hospital {_as_typed(name)}")


def arm_labels(study: Row) -> dict[str, str]:
    """What to call each treatment."""
    labels, column = _labels(study), study["treatment"]["column"]
    thing = labels.get(column, column)
    thing = "treatment" if thing.lower() in {"arm", "group", "treated", "trt"} else thing
    found = {"treated": thing, "control": f"no {thing}"}
    for arm, plain, usual in (("treated", _YES, "1"), ("control", _NO, "0")):
        value = study["treatment"][arm]
        if given := labels.get(f"{column}:{usual if value is None else value}"):
            found[arm] = given
        elif value is not None and value.lower() not in plain:
            # A code such as 2 or B means nothing without its column.
            coded = len(value) == 1 or value.isdigit() or value.lower() in _YES | _NO
            found[arm] = f"{labels.get(column, column)} = {value}" if coded else value
    return {arm: printable(text) for arm, text in found.items()}


def _labels(study: Row) -> dict[str, str]:
    return {key: printable(text) for key, text in study["options"].get("labels", {}).items()}


def _split(label: str) -> tuple[str, str]:
    """A label's name, and the unit in brackets at its end. A note on codes is no unit."""
    found = _BRACKETED.fullmatch(label)
    return (found[1], found[2].strip()) if found and not _NO_UNIT.search(found[2]) else (label, "")


def _as_typed(name: str) -> str:
    """2.4 for 2.40000009536743, which is how it prints once it was stored in single precision."""
    if re.fullmatch(r"\d{1,4}\.\d{8,20}", name):
        single = np.float32(name)
        if abs(float(single) - float(name)) <= 1e-14 * float(name):
            return f"{single:.6g}"
    return name


def _distinct(shown: dict[str, str]) -> dict[str, str]:
    """Sites that would look the same are told apart by their names in the data."""
    counts = Counter(shown.values())
    return {name: f"{text} ({name})" if counts[text] > 1 else text for name, text in shown.items()}
