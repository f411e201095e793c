"""One run in a privacy officer's words. Each function gives what is true of that run alone."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from secagg.protocol.config import site_name
from secagg.protocol.pools import some
from secagg.report.wording import count

Row = Mapping[str, Any]
Statements = Iterator[tuple[str, str]]
"""Each is a heading and a sentence."""

_VARIABLES_NAMED = 40


def across(runs: Sequence[Row], say: Callable[[Row], Statements]) -> dict[str, list[str]]:
    """By heading: each sentence once, with the runs that it fits unless it fits them all."""
    fits: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for heading, sentence in say(run):
            fits[heading][sentence].append(run["number"])
    return {
        heading: [
            sentence if len(set(numbers)) == len(runs) else f"{numbered(numbers)}: {sentence}"
            for sentence, numbers in sentences.items()
        ]
        for heading, sentences in fits.items()
    }


def numbered(numbers: Iterable[int]) -> str:
    """Such as "Runs 1, 3"."""
    distinct = list(map(str, dict.fromkeys(numbers)))
    return f"Run{'s' * (len(distinct) > 1)} {', '.join(distinct)}"


def parties(names: Sequence[str]) -> str:
    """The central parties, and then the first few sites."""
    hospitals = [name for party in names if (name := site_name(party)) is not None]
    words = [party for party in names if site_name(party) is None]
    if hospitals:
        words.append(f"site{'s' * (len(hospitals) > 1)} {some(hospitals, 4)}")
    return "; ".join(words)


def purpose(run: Row) -> Statements:
    """What is estimated, for whom, and from which columns."""
    named = some(run["target_names"])
    whose = {
        "each": "each hospital's own patients",
        "hospital": f"the patients of {named}",
        "group": f"the patients of {named} together",
        "profile": f"the published population “{named}”",
    }[run["target"]]
    yield (
        "Purpose",
        f"To estimate the effect of a treatment on {whose}, with help from the network's records. "
        "Hospitals send summaries, not records.",
    )
    yield "Treatment", run["treatment"]
    yield "Outcomes", some(run["outcomes"], _VARIABLES_NAMED)
    yield "Adjusted for", some(run["covariates"], _VARIABLES_NAMED) or "nothing"
    if run["patient"] is not None:
        yield "Identifier", f"{run['patient']}, whose values never leave the hospital"


def learned(run: Row) -> Statements:
    """What the protocol tells each party."""
    noisy, at_home = run["release"] == "noisy", run["target"] in ("each", "hospital")
    public = "Who took part, and why any hospital did not. "
    if run["release"] == "dp":
        public += "A rough average of each variable, where the budget reaches to that."
        target = "One noisy histogram of all the hospitals' estimates, for each quantity."
        analyst = f"{target} No sizes, and nothing about any smaller group."
    elif noisy:
        public += (
            "Each hospital's size, to the nearest power of two. The network's averages and "
            "spreads, rounded, and which variables are common enough to use."
        )
        if not run["rehearsal"]:
            public += " Which of a hospital's earlier runs may share patients with this one."
        pools = "each pool's weight, estimated outcomes and their uncertainty"
        analyst = (
            "Noisy totals. For the network: averages, spreads, and how the variables move "
            f"together. Also {pools}. With no noise: at how many hospitals each variable varies."
        )
        target = f"With noise: {pools}, and how the variables move together across the network."
    else:
        public += "The network's averages and spreads, with no noise."
        solved = "These can be solved for single hospitals and patients."
        analyst = f"Each pool's exact totals, with its counts of patients. {solved}"
        target = f"Each pool's exact totals. {solved}"
    if run["exposed_target"] is not None:
        public += f" The covariate means of {run['exposed_target']}, unencrypted."
    yield "Everyone in the study", public
    yield "The aggregator", "Nothing more. It holds every upload, masked and encrypted, but no key."
    yield (
        "The analyst, alone or with the aggregator",
        analyst + " From these it works out the target's results." * (not at_home),
    )
    if at_home:
        who = "Each hospital" if run["target"] == "each" else "The target hospital"
        yield who, f"{target} From these it works out its own results."
    if run["target"] != "each":
        who = "Each other hospital" if at_home else "Each hospital"
        yield who, "Nothing more. It is sent no totals and no results."
    yield "An eavesdropper", "Which machines talk to the aggregator, when, and how much."


def bounds(run: Row) -> Statements:
    """How many sites stand behind a sum, and how many may collude or vanish."""
    if run["privacy"]:
        yield "Differential privacy", recomputed(run["privacy"])
    if sizes := sorted({len(pool) for pool in run["pools"]}):
        span = f"{sizes[0]} to " * (len(sizes) > 1) + count(sizes[-1], "site")
        yield "Pools", f"Each pool's total is over {span}."
    for network in run["networks"]:
        sites = count(network["sites"], "site")
        yield (
            "Collusion",
            f"The network's masks allow for {network['colluders']} of {sites} siding with the "
            f"aggregator and analyst. Removing a site's masks takes {network['threshold']} of the "
            f"{network['neighbours']} sites that hold shares of them.",
        )
        yield "Dropouts", f"{network['dropouts']} of {sites} may vanish. One more ends the run."
    if run["release"] == "exact":
        yield "Collusion", "No bound holds: one party alone can solve an exact total."
        yield "Dropouts", "A site that vanishes voids its pool."
    if public := run["options"]["bounds"]:
        ranges = [f"{name} {low:g} to {high:g}" for name, (low, high) in public.items()]
        yield "Public bounds", some(ranges, _VARIABLES_NAMED)


def loss(privacy: Row) -> str:
    """Such as "ε = 1.87 and δ = 1e-06"."""
    if privacy["epsilon"] is None:
        return "no finite ε"
    return f"ε = {privacy['epsilon']:g} and δ = {privacy['delta']:g}"


def recomputed(privacy: Row) -> str:
    """One run's guarantee, beside its study's claim."""
    source = "each site signed for" if privacy["from_uploads"] else "the study calls for"
    return (
        f"The study claims ε = {privacy['claimed_epsilon']:g}. The noise that {source}, in the "
        f"sums that were opened and less the colluders' own, gives {loss(privacy)}."
    )


def drill_scope(drill: Row, runs: int) -> str:
    """Whether a drill was of the audited study, as far as that can be told."""
    if drill["differs_in"]:
        return (
            f"It was of another study, under the {drill['release']} release, so it is no evidence "
            f"for this one. What differs: {', '.join(drill['differs_in'])}."
        )
    which = "this study" if len(drill["runs"]) == runs else numbered(drill["runs"]).lower()
    if not drill["study_known"]:
        return (
            f"It used the same release as {which}. Its transcript was not beside it, so whether "
            "it was of the same study cannot be told."
        )
    return (
        f"It had the sites, variables and options of {which}. Whether it had the same patients "
        "cannot be told."
    )
