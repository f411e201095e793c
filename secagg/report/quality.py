"""`report.html`. It is made from the content of `results.json` and nothing else."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from markupsafe import Markup

from secagg.protocol.pools import some
from secagg.report import answer_pictures, answers, detail_pictures, handover, weighting, wording
from secagg.report.labelled import Labelled
from secagg.report.page import render
from secagg.results.view import ARMS, ESTIMANDS, GUARDED, OWN, is_share, matching, verdict

MOST_IN_DETAIL = 250
"""Hospitals. The folded details are most of a hospital's bytes, so past this one alone has them."""


def quality_page(document: dict[str, Any], hospital: str | None) -> str:
    """The page. It opens at `hospital`, or else at the only target or at all hospitals."""
    view = Labelled(document)
    targets = view.hospitals or list(view.targets)
    opening = view.target_named(hospital) if hospital is not None or len(targets) == 1 else None
    # The script is the same in every report, and the page's policy lets no other run.
    script = (files(__package__) / "templates" / "report.js").read_text("utf-8")
    return render(
        "report.html",
        document=document,
        study=view.study,
        view=view,
        targets=targets,
        opening=opening,
        detailed=set(targets if len(targets) <= MOST_IN_DETAIL else [opening]),
        funnels={x: found for x in view.outcomes if (found := answer_pictures.funnel(view, x))},
        disclosures=handover.warnings(view),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        answers=answers,
        pictures=answer_pictures,
        details=detail_pictures,
        weighting=weighting,
        wording=wording,
        is_share=is_share,
        some=some,
        verdict=verdict,
        matching=matching,
        OWN=OWN,
        GUARDED=GUARDED,
        ARMS=ARMS,
        ESTIMANDS=ESTIMANDS,
    )
