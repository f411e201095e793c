"""The sentences that the terminal and the pages share."""

from secagg.protocol.config import AGGREGATOR, site_name
from secagg.results.view import Row, View, arm_labels, verdict

ESTIMATORS = {
    "guarded": "Guarded",
    "target-only": "Own patients alone",
    "global-l1": "Federated",
    "global-l2": "Federated, wider net",
    "robust": "Cautious blend",
    "ss": "Weighted by size",
    "ss-naive": "Case mix ignored",
}
"""A plain name for each estimator, in the order that they are shown."""

_HANDED_OVER = "This holds the results that parties chose to hand over, and no others."


def count(number: int, noun: str) -> str:
    """`1 hospital`, `1,200 hospitals`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def per_cent(share: float) -> str:
    """A share, to the nearest whole per cent."""
    return f"{round(100 * share)}%".replace("-", "−")


def called(name: str) -> str:
    """A hospital's name in a sentence, where a bare code would read as a number."""
    return name if any(map(str.isalpha, name)) else f"Hospital {name}"


def title(study: Row) -> str:
    """The study's name, or its question if it was never given one."""
    treated, control = arm_labels(study).values()
    return f"{treated} compared with {control}" if study["name"] == "study" else str(study["name"])


def privacy(study: Row) -> str:
    """The privacy setting that produced the results."""
    options = study["options"]
    # Results from before the noisy release do not name theirs.
    release = options.get("release", "exact")
    setting = (
        f"{release} release, pools of at least {count(options['min_pool'], 'hospital')}, "
        f"{options['reference']} reference"
    )
    if study["mode"] == "plaintext":
        told = f"Plaintext, for checking: nothing was masked or encrypted ({setting})."
    elif release == "exact":
        told = f"Masked and encrypted sums, with exposure allowed ({setting})."
    else:
        told = (
            f"Masked and encrypted sums ({setting}). Each hospital added noise, and only sums "
            "over whole pools or networks were decrypted."
        )
    if release == "noisy" and study["mode"] != "deployment":
        told += " A rehearsal's noise comes from its seed, so it protects nothing."
    return told


def exposures(study: Row) -> list[str]:
    """A sentence for each way in which the settings expose a single hospital."""
    return [f"With these settings, {exposure}." for exposure in study["exposures"]]


def holdings(view: View) -> str:
    """Whose results these are."""
    holder = view.study["holder"]
    if any(row.get("shared") for row in view.targets.values()):
        return _HANDED_OVER
    if view.study["mode"] != "deployment":
        return (
            "This is a rehearsal: its operator had every hospital's table, and it holds every "
            "hospital's results that were asked for. In a deployment each sees only its own."
        )
    if holder is None:
        return _HANDED_OVER
    if holder == AGGREGATOR:
        return "This is the aggregator's view. It learns who took part, and never an estimate."
    site = site_name(holder)
    if site is None:
        return "This is the analyst's view. Each hospital's own results stay with that hospital."
    if view.targets:
        return f"This is the view of {called(site)}: its own results, and others only in pools."
    return f"This is the view of {called(site)}. {_why_no_estimates(view, site)}"


def _why_no_estimates(view: View, site: str) -> str:
    for row in view.document["excluded"]:
        if row["site"] == site:
            return f"It has no estimates because it was excluded: {row['reason']}."
    for row in view.document["voided"]:
        if site in row["pool"]:
            return f"It has no estimates because its pool was voided: {row['reason']}."
    return "It lent its summary to a pool, but was not itself a target, so it has no estimates."


def attendance(view: View) -> str:
    """How many hospitals took part."""
    pools = view.document["pools"]
    hospitals = count(sum(map(len, pools)), "hospital")
    return f"{hospitals} took part, in {count(len(pools), 'pool')}."


def measure(view: View, outcome: str) -> str:
    """What an outcome's figures are of."""
    kind = "risk of" if view.outcomes[outcome]["binary"] else "average"
    return f"{kind} {view.outcome_label(outcome)}"


def finding(view: View, target: str, outcome: str) -> str:
    """One target's effect in plain words."""
    row, scale = view.row(target, outcome, view.headline(target)), view.scales[outcome]
    patients = {
        "hospital": f"the patients of {called(target)}",
        "group": "the patients of this group of hospitals",
        "profile": f"patients like those of {target}",
    }[view.targets[target]["kind"]]
    treated, control = view.arms.values()
    if verdict(row) == "unclear":
        return (
            f"For {patients}, the data do not show whether the {measure(view, outcome)} is lower "
            f"or higher with {treated} than with {control}."
        )
    size = scale.number(abs(row["estimate"])) + (" percentage points" if scale.binary else "")
    return (
        f"For {patients}, the {measure(view, outcome)} is an estimated {size} {verdict(row)} "
        f"with {treated} than with {control}."
    )


def network_finding(view: View, outcome: str) -> str:
    """What the federated intervals say at most hospitals, then at the rest."""
    tally = view.across("precision", outcome=outcome)[0]["federated"]
    commonest = max(("unclear", "lower", "higher"), key=tally.__getitem__)
    subject, (treated, control) = f"the {measure(view, outcome)}", view.arms.values()
    if commonest == "unclear":
        claim = f"the data do not show whether {subject} is lower or higher"
    else:
        claim = f"{subject} is clearly {commonest}"
    rest = _clearly(tally | {commonest: 0})
    return (
        f"At {tally[commonest]:,} of {count(len(view.hospitals), 'hospital')}, {claim} with "
        f"{treated} than with {control}.{f' It is {rest}.' if rest else ''}"
    )


def gain(view: View, outcome: str) -> str:
    """What hospitals could say alone, and how much borrowing added."""
    (precision,) = view.across("precision", outcome=outcome)
    median = precision["se_reduction"]["median"]
    return (
        f"On each one's own patients alone, it is {_clearly(precision['own']) or 'clear at none'}. "
        f"Borrowing {'narrows' if median >= 0 else 'widens'} the median hospital's interval "
        f"by {per_cent(abs(median))}."
    )


def _clearly(tally: dict[str, int]) -> str:
    found = (word for word in ("lower", "higher") if tally[word])
    return " and ".join(f"clearly {word} at {tally[word]:,}" for word in found)
