"""What a hospital is told before it hands results over, and what their reader is told after.

The analyst and the targets hold each pool's sum. Less the estimates that its members report, that
sum is the estimate of those who do not, whatever else the files leave out.
"""

from secagg.protocol.pools import some
from secagg.report.labelled import called
from secagg.report.wording import count, pooled
from secagg.results.shared import ROUNDED_TO, has_one_source, in_full, left_out
from secagg.results.view import View

_RULE = "A joint report should have all of a pool, or leave out at least two."


def contents(view: View) -> list[str]:
    """What shared results hold, and what they do not."""
    first = view.hospitals[0]
    whose = called(first) if len(view.hospitals) == 1 else count(len(view.hospitals), "hospital")
    covariates = [row["covariate"] for row in view.case_mix(first)]
    case_mix = (
        f"- The average of {some(covariates, 30)}. A share of patients is rounded to the "
        f"nearest {ROUNDED_TO} patients."
    )
    standing = (
        "- Its mean outcomes, which have no noise, beside those that its peers would expect; and "
        "the whole network's results."
    )
    return [
        f"The file holds, for {whose}:",
        f"- The own and the borrowed estimates of {', '.join(view.outcomes)}, with their "
        "intervals: on each treatment and compared, for its own patients and for any standard "
        "population. The own ones have no noise.",
        *([standing] if view.document.get("peers") or view.document.get("network") else []),
        "- The number of patients on each treatment.",
        *([case_mix] if covariates else []),
        "- Whether there were warnings, but not their words.",
        "It also names the study and its columns, who was in which pool, and who was left out.",
        "It holds no pool's estimate, size or weight, no other estimator, and no balance, "
        "histogram, count of dropped rows or reason for leaving a site out.",
    ]


def forewarnings(view: View) -> list[str]:
    """Whom shared results would expose, alone or beside those of the other members."""
    if not pooled(view.study):
        return []
    if exposed := _exposed(view):
        return exposed
    reported, found = set(view.hospitals), []
    for pool in view.document["pools"]:
        mates = [name for name in pool if name not in reported]
        if _all_are_targets(view) and 0 < len(mates) < len(pool):
            found.append(
                f"If all but one of {some(mates)} also hand over their results, the last is "
                f"exposed: {_who(view)} can work out its estimates by subtraction. {_RULE} Agree "
                "that with them first."
            )
    short = [pool for pool in view.document["pools"] if not reported.issuperset(pool)]
    if any(has_one_source(view, name) for pool in short for name in reported.intersection(pool)):
        found.append(
            "There is only one pool to borrow from, so the federated estimates, beside the own "
            "ones, show roughly the other hospitals' average."
        )
    return found + _pairs(view)


def warnings(view: View) -> list[str]:
    """What results that were handed over give away."""
    full = in_full(view.document)
    merged = view.study["mode"] == "deployment" and view.study["holder"] is None
    if not pooled(view.study) or (not merged and len(full) == len(view.targets)):
        return []
    return [*([full_results(full)] if full else []), *_exposed(view), *_pairs(view)]


def full_results(names: list[str]) -> str:
    """A warning about targets whose results did not go through `share`."""
    return (
        f"The results of {some(names)} are full ones, with figures for pools, from which a "
        "reader can work out other hospitals' results. This report's files hold them too. For a "
        "report to pass on, ask each hospital for what `secagg share` writes."
    )


def _exposed(view: View) -> list[str]:
    if not (alone := [name for (name,) in left_out(view, 1)]):
        return []
    return [
        f"No results came from {', '.join(alone)}, but they did from every other member of the "
        f"same pool. That exposes such a hospital: {_who(view)} can work out its estimates by "
        f"subtraction. {_RULE}"
    ]


def _pairs(view: View) -> list[str]:
    """A target also knows its own part of the sum, so for it two left out are only one."""
    pairs = [" and ".join(pair) for pair in left_out(view, 2)]
    if not (pairs and _all_are_targets(view)):
        return []
    return [
        f"Just two members of a pool have no results here ({'; '.join(pairs)}). Each can also "
        "subtract itself, and so estimate the other's. Keep these results from them, unless both "
        "agree or hand over theirs."
    ]


def _all_are_targets(view: View) -> bool:
    """Only a target is sent the sums, and has results to hand over."""
    return bool(view.study["options"].get("target", "each") == "each")


def _who(view: View) -> str:
    """The network's result is a rough stand-in for the sums, as is borrowing from one pool."""
    readers = "the analyst or any target hospital"
    anyone = view.document.get("network") or any(has_one_source(view, x) for x in view.hospitals)
    return f"{readers}, and more roughly any reader," if anyone else readers
