"""The sentences that the terminal and the pages share."""

from secagg.protocol.config import AGGREGATOR, site_name
from secagg.report.labelled import arm_labels, called
from secagg.results.view import GUARDED, OWN, Row, View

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
    if release == "dp":
        setting = f"dp release, ε = {options['epsilon']:g}, δ = {options['delta']:g}"
    if study["mode"] == "plaintext":
        told = f"Plaintext, for checking: nothing was masked or encrypted ({setting})."
    elif release == "exact":
        told = f"Masked and encrypted sums, with exposure allowed ({setting})."
    elif release == "dp":
        told = f"Masked and encrypted sums ({setting})."
        if study["mode"] == "deployment":
            told += (
                " Everything decrypted in this run is differentially private at that level for "
                "each hospital's whole table. That does not cover who took part, or a hospital's "
                "own results here."
            )
    else:
        told = (
            f"Masked and encrypted sums ({setting}). Each hospital added noise, and only sums "
            "over whole pools or networks were decrypted."
        )
    if release != "exact" and study["mode"] != "deployment":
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
        return f"This is the view of {called(site)}: its own results, and others only in sums."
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
    in_pools = f", in {count(len(pools), 'pool')}" * pooled(view.study)
    return f"{hospitals} took part{in_pools}."


def pooled(study: Row) -> bool:
    """Whether hospitals were summed in pools. Under differential privacy there is one sum."""
    return bool(study["options"].get("release") != "dp")


def only_means(study: Row) -> str:
    """What the release lets a reader see of the other hospitals' case mix."""
    if not pooled(study):
        return "Other hospitals release at most noisy means, so no more is shown."
    if study["options"].get("release", "exact") == "exact":
        return "Other hospitals release sums and no distributions, so only their means are shown."
    return (
        "Of the others there are only the whole network's noisy means, for both treatment groups "
        "together, so no more is shown. Their results are moved to these patients by a regression, "
        "so their part matches by construction, and is no check of that regression."
    )


def average(value: float, share: bool) -> str:
    """A covariate's mean: a share in per cent, or else three digits or one decimal."""
    if share:
        return per_cent(value)
    return format(value, "z.1f" if 10 <= abs(value) < 1e9 else "z.3g").replace("-", "−")


def side_by_side(view: View, target: str) -> list[str]:
    """The headline estimator, then those of the paper that are shown beside it."""
    names = dict.fromkeys((view.headline(target), OWN, view.papers(target)))
    return [name for name in names if view.has(target, view.outcome_named(None), name)]


def trust(headline: str) -> str:
    """When to trust which estimator."""
    if headline == GUARDED:
        return (
            "Trust the guarded interval for any one hospital, since it holds however unlike its "
            "peers that hospital is; the federated one is usually shorter, but holds only if it "
            "is like them."
        )
    return (
        "The federated interval holds only on average over hospitals, so for one that may be "
        "unlike its peers, trust its own patients alone."
    )
