"""Results for handing over: what a joint report needs of a hospital, and no figure of a pool.

Every field is copied by name, so one that results gain later stays at home until it is listed here.
"""

from collections.abc import Iterable

import numpy as np

from estimators.network.selection import peer_pools
from estimators.profiling.sources import FIRM_SPREAD
from estimators.site.summary import PoolSum
from secagg.errors import InputError
from secagg.results.view import ARMS, FEDERATED, GUARDED, OWN, STANDARDISATIONS, Document, Row, View

SHARED_FORMAT = 2
"""Readers of format 1 expect the fields that are left out."""

ROUNDED_TO = 5
"""Patients. Times the hospital's size, an exact share would show a category of one."""

_STUDY = (
    *("name", "digest", "run", "mode", "holder", "site"),
    *("treatment", "outcomes", "covariates", "exposures"),
)
_OPTIONS = (
    *("release", "target", "min_pool", "reference", "seed", "standard"),
    *("peers", "labels", "better", "epsilon", "delta"),
)
_ESTIMATORS = (OWN, FEDERATED, GUARDED)
_ESTIMATE = ("target", "outcome", "estimator", "estimand", "estimate", "se", "ci_low", "ci_high")
_NETWORK = (
    *("outcome", "estimand", "estimate", "ci_low", "ci_high"),
    *("spread", "spread_low", "hospitals", "top_coded"),
)
_PEERS = ("target", "outcome", "observed", "expected", "ci_low", "ci_high", "flag")
_NO_REASON = "the reason was not handed over"
_WARNED = (
    "This hospital's own report has warnings. Ask it about them before relying on its figures."
)


def shared(document: Document, hospital: str | None = None) -> Document:
    """The results of one `hospital`, or of each one that the document holds."""
    view = View(document)
    if not view.hospitals:
        raise InputError(
            "These results hold no hospital's own estimates, and those of a group or a profile "
            "are made of pools' sums. Give the results of a hospital that was a target."
        )
    names = view.hospitals if hospital is None else [view.target_named(hospital)]
    estimates = {
        key: [
            # The plug-in error is a function of the weights on the pools.
            _only(row, _ESTIMATE) | {"plug_in_se": None}
            for row in document[key]
            if row["target"] in names and row["estimator"] in _ESTIMATORS
        ]
        for key in STANDARDISATIONS.values()
    }
    return {
        "format": SHARED_FORMAT,
        "study": _only(view.study, _STUDY) | {"options": _only(view.study["options"], _OPTIONS)},
        **estimates,
        **_beside_others(view, names),
        **roster(document),
        "targets": [_target(view, name) for name in names],
        "across": None,
        "attributes": None,
    }


def _beside_others(view: View, names: list[str]) -> Document:
    """`network` and `peers`, as far as they are no figure of a pool.

    With one pool, both are that pool's average. With two, the spread is the gap between them. The
    dp release has no pools' figures, and its guarantee covers whatever is made of its sums.
    """
    document, private = view.document, view.study["options"].get("release") == "dp"
    pools = FIRM_SPREAD if private else len(document["pools"])
    if pools < 2:
        return {"network": [], "peers": []}

    hidden = {"spread": None, "spread_low": None} if pools < FIRM_SPREAD else {}
    # The network, less what several groups of peers expect, could be one pool that is left.
    network = [] if view.study["options"].get("peers") else document.get("network", ())
    compared = {name for name in names if private or not has_one_source(view, name)}
    return {
        "network": [_only(row, _NETWORK) | hidden for row in network],
        "peers": [_top_coded(r) for r in document.get("peers", ()) if r["target"] in compared],
    }


def has_one_source(view: View, name: str) -> bool:
    """Whether a hospital borrows from a single pool: the only one, or that of its chosen peers."""
    pools = view.document["pools"]
    if groups := view.study["options"].get("peers"):
        pools, _ = peer_pools(name, [PoolSum(tuple(pool), np.empty(0)) for pool in pools], groups)
    return len(pools) == 1


def _top_coded(row: Row) -> Row:
    """Times the hospital's size, `excess` could be one patient's outcome, so it is taken out."""
    excess = row.get("excess") or 0.0
    return _only(row, _PEERS) | {key: row[key] - excess for key in ("observed", "expected")}


def roster(document: Document) -> Document:
    """Who took part, by name alone: why a site was left out is a fact about its patients."""
    return {
        "pools": document["pools"],
        "excluded": [{"site": row["site"], "reason": _NO_REASON} for row in document["excluded"]],
        "voided": [{"pool": row["pool"], "reason": _NO_REASON} for row in document["voided"]],
    }


def in_full(document: Document) -> list[str]:
    """The targets whose results still hold the figures of their pools."""
    return [row["name"] for row in document["targets"] if not row.get("shared")]


def left_out(view: View, count: int) -> list[list[str]]:
    """The members with no results here, of each pool that has some and lacks just `count`."""
    reported = set(view.hospitals)
    pools = (pool for pool in view.document["pools"] if reported.intersection(pool))
    absent = ([name for name in pool if name not in reported] for pool in pools)
    return [names for names in absent if len(names) == count]


def _target(view: View, name: str) -> Row:
    target, patients, case_mix = view.targets[name], view.patients(name), view.case_mix(name)
    means = [_rounded(row["mean"], patients) if row["share"] else row["mean"] for row in case_mix]
    return _only(target, ("name", "kind", "members")) | {
        "shared": True,
        "shares": [row["covariate"] for row in case_mix if row["share"]],
        "dropped": {},
        # Their words tell of pools, and count single patients.
        "warnings": [_WARNED] if target["warnings"] or view.document.get("doubts") else [],
        "diagnostics": _only(target["diagnostics"], ARMS)
        | {"covariates": [row["covariate"] for row in case_mix], "covariate_means": means}
        | {key: [] for key in ("sources", "source_patients", "borrowing", "balance")}
        | {"overlap": None, "distributions": []},
    }


def _rounded(share: float, patients: int) -> float:
    """The rarer side is rounded, so that all patients but one look like all of them."""
    rarer = ROUNDED_TO * round(min(share, 1 - share) * patients / ROUNDED_TO) / patients
    return rarer if share <= 0.5 else 1 - rarer


def _only(row: Row, keys: Iterable[str]) -> Row:
    return {key: row[key] for key in keys if key in row}
