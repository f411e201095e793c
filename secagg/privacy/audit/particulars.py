"""What an impact assessment asks beside the verdict: when, why, on what, and by which rules."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from estimators.releases.noisy.blur import LARGEST_MOVE, SAMPLING_SHARE, WEIGHT_BLUR
from estimators.releases.noisy.publish import CLIP, FEWEST_PATIENTS, TOP_CODE
from estimators.site.sizes import DOMINANT
from secagg.privacy.audit.record import Record
from secagg.storage.version import installed_version
from secagg.study.definition import Study
from secagg.study.options import ON_PAGES

_NOISE_RULES = {
    "sampling_share": SAMPLING_SHARE,
    "weight_blur": WEIGHT_BLUR,
    "largest_move": LARGEST_MOVE,
    "clip": CLIP,
    "top_code": TOP_CODE,
    "fewest_patients": FEWEST_PATIENTS,
    "dominant": DOMINANT,
}


def particulars(runs: Mapping[int, Sequence[Record]]) -> dict[str, Any]:
    """Fields of `audit.json`. Messages carry no time or version, so those are the audit's own."""
    noisy = any(records[0].study.release == "noisy" for records in runs.values())
    return {
        "date": datetime.now(UTC).date().isoformat(),
        "version": installed_version(),
        "studies": [{"number": n} | described(records[0].study) for n, records in runs.items()],
        "noise_rules": dict(_NOISE_RULES) if noisy else None,
    }


def described(study: Study) -> dict[str, Any]:
    """A pinned study without its keys, so that a drill's rehearsal of it is described alike."""
    assert study.network is not None
    columns, options = study.columns, study.options
    target = "group" if options.group else "hospital" if options.named_targets else "each"
    return {
        "sites": sorted(study.network.sites),
        "treatment": columns.treatment,
        "outcomes": list(columns.outcomes),
        "covariates": list(columns.covariates),
        "patient": columns.patient,
        "target": "profile" if options.profile else target,
        "target_names": [options.profile.name] if options.profile else list(options.named_targets),
        "exposed_target": options.exposed_target,
        # The seed sets no protection, and the release is stated with the run.
        "options": options.model_dump(mode="json", exclude={"seed", "release", "views", *ON_PAGES}),
    }
