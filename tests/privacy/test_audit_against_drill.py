"""Over generated settings, the audit never passes a run on which the drill succeeds."""

import random

import pandas as pd
import pytest

from secagg.launch.rehearsal.setup import read_rehearsal
from secagg.privacy.audit.verdict import audit
from secagg.privacy.drill.trials import Trials
from secagg.privacy.drill.verdict import POOLED
from secagg.study.files import study_with
from tests.launch.rehearsal.tables import patients


def verdicts(seed, folder):
    """Whether the audit passes a generated study, and whether any attack on it succeeds."""
    chance = random.Random(seed)
    names = "ABCDEFG"[: chance.choice([3, 4, 5, 6])]
    table = pd.concat(
        [patients(n, chance.choice([40, 60, 150]), chance.randrange(999)) for n in names]
    )
    columns = {"site": "site", "treatment": "arm", "outcomes": [chance.choice(["days", "died"])]}
    columns["covariates"] = chance.choice([[], ["ward"], ["age"], ["age", "ward"]])
    exposing = [{"release": "exact"}, {"min_pool": 2}, {"target": "A", "reference": "target"}]
    usual = [{}, {"target": "A"}, {"target": list("ABC")}, {"dropouts": 0.4}, {"squares": True}]
    options = chance.choice(usual if seed % 2 else exposing) | {"allow_exposure": True}
    rehearsal, _ = read_rehearsal(table, study_with(None, columns, options), print)
    trials = Trials(rehearsal, folder)
    attacked = any(getattr(trials, name.replace("-", "_"))().breaches for name in POOLED)
    assert trials.staged
    return audit([folder])["verdict"] == "pass", attacked


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_the_audit_passes_resists_the_drill(seed, tmp_path):
    passed, attacked = verdicts(seed, tmp_path)
    assert not (passed and attacked)
    assert passed == bool(seed % 2)
