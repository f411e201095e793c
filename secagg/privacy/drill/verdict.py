"""The drill from start to finish, as the document that `drill.json` stores."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from secagg.errors import InputError, RunError
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.privacy.drill.cautions import warnings_for
from secagg.privacy.drill.controls import controls_for
from secagg.privacy.drill.scoring import Score
from secagg.privacy.drill.trials import Trials

FORMAT = 1

ATTACKS = {
    "read-s-x": "read variances and estimates out of S_X",
    "open-upload": "open one upload with the analyst's key",
    "subtract-oneself": "subtract oneself from one's pool",
    "subtract-sums": "subtract sums across rounds and around a dropout",
    "read-reference": "read covariate means from the reference",
    "search-bytes": "search the wire, logs and state for values or keys",
    "solve-counts": "solve the sums for each site's table of counts",
    "lone-patient": "read a patient who is alone in a category",
    "site-covariate": "split a sum by a covariate constant at each site",
    "two-references": "hand one site a reference of another scale",
    "hand-over-outsider": "solve shared results for a pool's last member",
    "hand-over-analyst": "subtract a joint report from the pools' sums",
    "unlike-sizes": "solve for a small site beside far larger mates",
    "membership": "tell two tables of a worst-case hospital apart",
}
POOLED = tuple(name for name in ATTACKS if name != "membership")
"""The attacks on a release that has pools."""
_PRIVATE = ("open-upload", "subtract-sums", "search-bytes", "membership")
"""With no pools, only these apply. No attack on a private sum can beat `membership`."""
_BREACHES_PRINTED = 3


def drill(rehearsal: Rehearsal, transcript: Path) -> dict[str, Any]:
    """Attack the study as it is configured, then weakened copies of it."""
    if len(rehearsal.plan.sites) < 2:
        raise InputError("A drill needs two or more eligible sites. `secagg check` shows who is.")
    trials = Trials(rehearsal, transcript)
    tried = _PRIVATE if rehearsal.study.release == "dp" else POOLED
    scores = {name: getattr(trials, name.replace("-", "_"))() for name in tried}
    attacks = [
        _row(name, bool(score.breaches), score)
        | {"findings": [asdict(breach) for breach in score.breaches]}
        for name, score in scores.items()
    ]
    weakened, controls = controls_for(rehearsal), []
    for name in tried:
        weakening, worked, score = weakened[name]()
        controls.append(_row(name, worked, score) | {"weakening": weakening})
    verdict = "pass" if all(control["succeeded"] for control in controls) else "broken"
    return {
        "format": FORMAT,
        "release": rehearsal.study.release,
        "verdict": "fail" if any(one["succeeded"] for one in attacks) else verdict,
        "attacks": attacks,
        "controls": controls,
        "warnings": list(warnings_for(trials.first)),
    }


def check_controls(document: Mapping[str, Any]) -> None:
    """An attack that cannot win where it should proves nothing by losing."""
    if blunt := [control["name"] for control in document["controls"] if not control["succeeded"]]:
        raise RunError(
            f"The drill is broken: {', '.join(blunt)} failed even against a weakened run. "
            "Do not rely on its result, and report this."
        )


def drill_lines(document: Mapping[str, Any]) -> list[str]:
    """The verdict, a line for each attack, and the warnings."""
    tried = len(document["attacks"])
    lines = [
        {
            "pass": f"Pass: none of the {tried} attacks recovered a site's values.",
            "fail": "Fail: an attack recovered a site's values.",
            "broken": "Broken: an attack failed where it should have worked.",
        }[document["verdict"]],
        "",
        f"{'Attack':<52}{'This study':<26}Weakened control",
    ]
    for attack, control in zip(document["attacks"], document["controls"], strict=True):
        result = (
            f"failed (error {attack['error']:.2g})" if attack["guesses"] else "nothing to guess"
        )
        result = "SUCCEEDED" if attack["succeeded"] else result
        proof = "succeeded" if control["succeeded"] else "FAILED"
        lines.append(f"{ATTACKS[attack['name']]:<52}{result:<26}{proof}")
        if "epsilon" in attack:
            lines.append(
                f"    It shows {_shown(attack)}; with a tenth of the noise, {_shown(control)}."
            )
        lines += [
            f"    {one['party']} recovered {one['site']}'s {one['quantity']} from {one['how']}"
            for one in attack["findings"][:_BREACHES_PRINTED]
        ]
        if (more := len(attack["findings"]) - _BREACHES_PRINTED) > 0:
            lines.append(f"    and {more:,} more in drill.json")
    if document["release"] == "noisy":
        lines += ["", "Under noise an error is a multiple of the largest that would succeed."]
    return [*lines, "", *(f"Warning: {warning['text']}" for warning in document["warnings"])]


def _shown(row: Mapping[str, Any]) -> str:
    return f"ε ≥ {row['epsilon_lower_bound']:g} against a claim of {row['epsilon']:g}"


def _row(name: str, succeeded: bool, score: Score) -> dict[str, Any]:
    # Two digits say how close the guess came, and too little to work back to a site's value.
    error = float(f"{score.error:.2g}")
    row = {"name": name, "succeeded": succeeded, "error": error}
    return row | {"threshold": score.threshold, "guesses": score.guesses, **score.figures}
