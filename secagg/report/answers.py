"""The three questions that a report opens with, answered in sentences for one outcome."""

from collections import Counter
from dataclasses import dataclass

from secagg.protocol.pools import some
from secagg.report.labelled import Labelled, Measure
from secagg.report.wording import count, per_cent, pooled
from secagg.results.view import GUARDED, OWN, Row, verdict

_ABSENT = "Not in these results"
_MOST_NAMED = 6
_NEARLY_ALL = 0.9
"""With no effect anywhere 95% of answers are unclear, so the few others make no headline."""


@dataclass(frozen=True)
class Answer:
    """A few words, the sentence behind them, and anything that keeps it from being misread."""

    short: str
    sentence: str
    tone: str = "unclear"
    """`better` or `worse` only if the study says which way is good, else `lower` or `higher`."""
    aside: str = ""


def questions(view: Labelled) -> tuple[str, str, str]:
    """They ask for a judgement only if the study gives the means for one."""
    judged = any(measure.better for measure in view.measures.values())
    work, sides = (
        ("work", "better or worse") if judged else ("make a difference", "higher or lower")
    )
    return (
        f"Does the treatment {work} across the network?",
        f"Does it {work} here?",
        f"Are our outcomes {sides} than expected for our patients?",
    )


def across_the_network(view: Labelled, outcome: str) -> Answer:
    """The effect on all the network's patients."""
    if not (row := view.network(outcome)):
        why = _why(view, view.target_named(None)) if view.targets else ""
        return Answer(_ABSENT, f"There is no estimate for the network. {why}".strip())
    measure = view.measures[outcome].suiting(row)
    aside = ""
    if row.get("spread_low") == 0:
        aside = "It does not clearly vary between hospitals."
    elif row.get("spread_low") and row["spread"]:
        aside = f"Hospitals vary around this by about {measure.scale.number(row['spread'])}."
    if not pooled(view.study):
        aside = f"This is for a typical hospital, whatever its size. {aside}"
    if limits := row.get("top_coded"):
        top = format(limits[1], ",.0f" if abs(limits[1]) >= 100 else ".3g")
        aside += f" Extremes are capped, the top at {top}."
    return _effect(view, measure, row, aside.strip())


def here(view: Labelled, target: str, outcome: str) -> Answer:
    """The effect on one target's patients."""
    row, network = view.row(target, outcome, view.headline(target)), view.network(outcome)
    aside = ""
    if view.targets[target]["kind"] == "profile":
        aside = "This is for such patients at the network's average hospital."
    elif view.headline(target) != GUARDED:
        if not _within(row["estimate"], view.row(target, outcome, OWN)):
            aside = "Its own patients alone point elsewhere, so read the two together."
    elif network and not _within(network["estimate"], row):
        aside = "The network's result lies outside that interval."
    elif network and verdict(row) == "unclear" != verdict(network):
        aside = "The network's result fits too, so this is no sign that it differs here."
    return _effect(view, view.measures[outcome], row, aside)


def at_each(view: Labelled, outcome: str) -> Answer:
    """What the intervals say at most hospitals, then at the rest."""
    tally = Counter(verdict(view.row(x, outcome, view.headline(x))) for x in view.hospitals)
    measure, (treated, control) = view.measures[outcome], view.arms.values()
    total = count(len(view.hospitals), "hospital")
    clear = sorted(filter(tally.__getitem__, measure.words), key=lambda way: -tally[way])
    aside = "Often a hospital has too few patients to tell."
    if not clear:
        sentence = f"No hospital's result is clearly different with {treated} than with {control}."
        return Answer(f"Not clear at any of {total}", sentence, aside=aside)
    first, *second = clear
    rest = [f"clearly {way} at {tally[way]:,}" for way in second]
    rest += [f"not clear at {tally['unclear']:,}"] * bool(tally["unclear"])
    tone = measure.judged(first) or first
    short = f"{tone.capitalize()} with {treated} at {tally[first]:,} of {len(view.hospitals):,}"
    if tally["unclear"] >= _NEARLY_ALL * len(view.hospitals):
        short, tone = f"Not clear at {tally['unclear']:,} of {total}", "unclear"
        aside = "Chance alone makes about 1 in 20 look clear."
    return Answer(
        short,
        f"The {'risk' if measure.scale.binary else 'average'} is clearly {first} with {treated} "
        f"than with {control} at {', and '.join([f'{tally[first]:,} of {total}', *rest])}.",
        "mixed" if second and tone != "unclear" else tone,
        aside if tally["unclear"] else "",
    )


def against_expected(view: Labelled, target: str, outcome: str) -> Answer:
    """One target's patients, against what its peers would expect for them."""
    if not (row := view.peers(target, outcome)):
        return _no_comparison(view, target)
    measure, flag = view.measures[outcome], row["flag"]
    gap = measure.change(row["observed"] - row["expected"], with_unit=False)
    sentence = (
        f"{measure.amount(row['observed'])}{'' if measure.scale.binary else ' on average'}, "
        f"where other hospitals would expect {measure.scale.number(row['expected'])}. That is "
        f"about {gap} (95% interval: {measure.span(row)})."
    )
    if flag is None:
        return Answer("No clear difference from expected", sentence, "level")
    word = measure.judged(flag) or flag
    aside = "Look closer: chance alone flags 1 hospital in 20."
    return Answer(f"{word.capitalize()} than expected", sentence, word, aside)


def standing_out(view: Labelled, outcome: str) -> Answer:
    """Which hospitals differ from what their peers would expect."""
    rows = {name: row for name in view.hospitals if (row := view.peers(name, outcome))}
    if not rows:
        return _no_comparison(view, view.hospitals[0])
    measure, parts = view.measures[outcome], []
    for flag in ("higher", "lower"):
        if names := [view.called(name) for name, row in rows.items() if row["flag"] == flag]:
            word = (measure.judged(flag) or flag).capitalize()
            parts.append(f"{word} than expected: {some(names, _MOST_NAMED)}.")
    flagged = sum(row["flag"] is not None for row in rows.values())
    return Answer(
        f"{flagged or 'None'} of {count(len(rows), 'hospital')} stand{'s' * (flagged < 2)} out",
        " ".join(parts)
        or "Each is within chance of what the others would expect for its patients.",
        "mixed" if flagged else "level",
        "Chance alone flags about 1 hospital in 20." if flagged else "",
    )


def gain(view: Labelled, outcome: str) -> str:
    """How much borrowing changes the hospitals' intervals."""
    gains = view.precision(outcome)["se_reduction"]
    low, median, high = (
        f"{per_cent(abs(gain))} {'shorter' if gain >= 0 else 'longer'}"
        for gain in (gains["lowest"], gains["median"], gains["highest"])
    )
    return (
        f"Borrowing makes the median hospital's interval {median} than its own patients alone "
        f"give (from {low} to {high})."
    )


def _no_comparison(view: Labelled, target: str) -> Answer:
    about = view.targets[target]
    if about["kind"] != "hospital":
        return Answer("Does not apply", "Only a single hospital is compared with the others.")
    return Answer(_ABSENT, f"There is no comparison with other hospitals. {_why(view, target)}")


def _why(view: Labelled, target: str) -> str:
    """Why results lack `network` or `peers`."""
    if view.targets[target].get("shared"):
        return "It was not handed over."
    if not pooled(view.study):
        return "Under differential privacy it needs more hospitals, or a larger ε."
    if view.older:
        return "They come from an earlier version of secagg; a new run would give it."
    return "There were too few other hospitals."


def _effect(view: Labelled, measure: Measure, row: Row, aside: str) -> Answer:
    (treated, control), way = view.arms.values(), verdict(row)
    change = f"{measure.change(row['estimate'])} with {treated} than with {control}"
    if way == "unclear":
        sentence = f"The best estimate is {change}, but the 95% interval is {measure.span(row)}."
        return Answer("Not clear either way", sentence, aside=aside)
    judged = measure.judged(way)
    opening = {"better": "Yes: better", "worse": "No: worse", None: way.capitalize()}[judged]
    sentence = f"About {change} (95% interval: {measure.span(row)})."
    return Answer(f"{opening} with {treated}", sentence, judged or way, aside)


def _within(value: float, row: Row) -> bool:
    return bool(row["ci_low"] <= value <= row["ci_high"])
