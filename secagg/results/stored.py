"""Reading `results.json` back. It may come from another party, so its shape is checked."""

import json
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    ValidationError,
    model_validator,
)

from estimators.results import Diagnostics
from secagg.errors import InputError
from secagg.results.common_sources import COMMON_FORMAT, spelled_out, without_names
from secagg.results.findings import FORMAT, Mode
from secagg.results.view import ESTIMANDS, FEDERATED, OWN, STANDARDISATIONS
from secagg.storage.files import read_json


class _Part(BaseModel):
    """Fields that a later release adds are passed over."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Treatment(_Part):
    column: str
    treated: str | None
    control: str | None


class _Outcome(_Part):
    name: str
    binary: bool


class _Options(_Part):
    min_pool: int
    reference: str
    seed: NonNegativeInt
    standard: dict[str, Any] | None


class _Study(_Part):
    name: str
    digest: str
    run: str | None
    mode: Mode
    holder: str | None
    site: str | None
    treatment: _Treatment
    outcomes: list[_Outcome]
    covariates: list[str]
    options: _Options
    exposures: list[str]


class _Exclusion(_Part):
    site: str
    reason: str


class _Void(_Part):
    pool: list[str]
    reason: str


class _Estimate(_Part):
    target: str
    outcome: str
    estimator: str
    estimand: str
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    plug_in_se: float | None


class _Network(_Part):
    outcome: str
    estimand: str
    estimate: float
    ci_low: float
    ci_high: float
    spread: NonNegativeFloat | None
    spread_low: NonNegativeFloat | None = None
    hospitals: NonNegativeInt | None = None
    top_coded: tuple[float, float] | None = None


class _Standing(_Part):
    target: str
    outcome: str
    observed: float
    expected: float
    ci_low: float
    ci_high: float
    flag: Literal["higher", "lower"] | None
    excess: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        flag = "higher" if self.ci_low > 0 else "lower" if self.ci_high < 0 else None
        if self.ci_low > self.ci_high or self.flag != flag:
            raise ValueError("its flag does not agree with its interval")
        return self


class _Target(_Part):
    name: str
    kind: Literal["hospital", "group", "profile"]
    members: list[str]
    dropped: dict[str, int]
    warnings: list[str]
    notes: list[str] = []
    shared: bool = False
    shares: list[str] | None = None
    diagnostics: Diagnostics

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        found = self.diagnostics
        units = [x for row in found.borrowing for x in (row.discrepancies, *row.weights.values())]
        means = [x for row in found.balance for x in (row.treated, row.control)]
        if (
            any(len(values) != 1 + len(found.sources) for values in units)
            or any(len(x) != len(found.covariates) for x in (found.covariate_means, *means))
            or (self.kind != "profile" and min(found.treated, found.control) < 1)
            or any(row.covariate not in found.covariates for row in found.distributions)
        ):
            raise ValueError("its diagnostics do not agree with each other")
        if self.shared and (self.shares is None or found.sources or found.borrowing):
            raise ValueError("it is marked as shared, and is not what `secagg share` writes")
        return self


class _Attribute(_Part):
    name: str
    kind: Literal["number", "category"]


class _Described(_Part):
    name: str
    values: list[float | str | None]


class _Attributes(_Part):
    columns: list[_Attribute]
    hospitals: list[_Described]
    notes: list[str]


class _Document(_Part):
    study: _Study
    doubts: list[str] = []
    estimates: list[_Estimate]
    direct: list[_Estimate]
    network: list[_Network] = []
    peers: list[_Standing] = []
    pools: list[list[str]]
    excluded: list[_Exclusion]
    voided: list[_Void]
    targets: list[_Target]
    across: dict[str, list[dict[str, Any]]] | None
    attributes: _Attributes | None


def read_results(path: Path) -> dict[str, Any]:
    """The results at `path`: the file itself, its folder, or the folder of a deployed party."""
    candidates = (path / "results.json", path / "results" / "results.json", path)
    file = next((candidate for candidate in candidates if candidate.is_file()), None)
    if file is None:
        raise InputError(f"There is no results.json at {path}. Give a folder that a run wrote.")
    checked = document = read_json(file, COMMON_FORMAT)
    try:
        if document["format"] == COMMON_FORMAT:
            document = spelled_out(document, FORMAT)
            checked = without_names(document)
        _Document.model_validate_json(json.dumps(checked))
    except ValidationError as error:
        problem = "see " + ".".join(map(str, error.errors()[0]["loc"]))
    except (LookupError, TypeError):
        problem = "see sources"
    else:
        problem = _missing_estimate(document) or _missing_rows(document)
    if problem:
        raise InputError(
            f"{file} is damaged, or is not a run's results ({problem}). Ask for a new copy."
        )
    return document


def _missing_rows(document: dict[str, Any]) -> str:
    """Files of earlier releases have no `network` or `peers`. Any that are there must be whole."""
    outcomes = [outcome["name"] for outcome in document["study"]["outcomes"]]
    network = {(row["outcome"], row["estimand"]) for row in document.get("network", ())}
    if network and not network.issuperset(product(outcomes, ["effect"])):
        return "some of the network's estimates are missing"
    hospitals = {row["name"] for row in document["targets"] if row["kind"] == "hospital"}
    peers = [
        (r["target"], r["outcome"]) for r in document.get("peers", ()) if r["target"] in hospitals
    ]
    compared = {target for target, _ in peers}
    if sorted(peers) != sorted(product(compared, outcomes)):
        return "its comparisons with peers do not match its outcomes"
    return ""


def _missing_estimate(document: dict[str, Any]) -> str:
    private = document["study"]["options"].get("release") == "dp"
    for standardisation, key in STANDARDISATIONS.items():
        rows = document[key]
        if private and standardisation == "direct" and not rows:
            continue
        held = {(row["target"], row["outcome"], row["estimator"], row["estimand"]) for row in rows}
        for target in document["targets"]:
            if standardisation == "direct" and target["kind"] != "hospital":
                continue
            if held.issuperset(
                (target["name"], outcome["name"], estimator, estimand)
                for outcome in document["study"]["outcomes"]
                for estimator in (("ss",) if target["kind"] == "profile" else (OWN, FEDERATED))
                for estimand in ESTIMANDS + ("risk-ratio",) * outcome["binary"]
            ):
                continue
            return f"estimates for {target['name']!r} are missing"
    return ""
