"""A large network: few sources a target, and their names stored once."""

import json

import numpy as np
import pytest

import secagg
from estimators.releases.noisy import bundles
from secagg.errors import InputError
from secagg.results import common_sources
from secagg.testing import synthetic_patients

COLUMNS = {"site": "hospital", "treatment": "treated", "outcome": "outcome", "covariates": "age"}


@pytest.fixture(scope="module")
def both():
    """Eighteen hospitals with every pool a source, and with three sources."""
    table = synthetic_patients(18)
    apart = secagg.run(table, **COLUMNS, plaintext=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bundles, "MOST_SOURCES", 3)
        return apart, secagg.run(table, **COLUMNS, plaintext=True)


def test_bundles_hold_every_other_hospital_once_and_leave_their_average_as_it_was(both):
    everyone = {row["name"] for row in both[1].document["targets"]}
    for row in both[1].document["targets"]:
        sources = row["diagnostics"]["sources"]
        assert len(sources) == 3
        assert sorted(name for one in sources for name in one) == sorted(everyone - {row["name"]})
    apart, bundled = (one.estimates.query("estimator == 'ss'") for one in both)
    assert np.abs(apart.estimate - bundled.estimate).max() < 0.1 * apart.se.min()
    assert list(both[1].network.estimate) == pytest.approx(list(both[0].network.estimate))


def test_names_are_stored_once_and_read_back_whole(both, tmp_path, monkeypatch):
    monkeypatch.setattr(common_sources, "_FEW_NAMES", 0)
    both[1].save(tmp_path, report=False)
    stored = json.loads((file := tmp_path / "results.json").read_text("utf-8"))
    assert (stored["format"], sum(map(len, stored["sources"]))) == (3, 18)
    assert secagg.Results.load(tmp_path).document == both[1].document

    for damage in ({"sources": stored["sources"][1:]}, {"sources": [[1]] * 3}, {"targets": [{}]}):
        file.write_text(json.dumps(stored | damage), "utf-8")
        with pytest.raises(InputError, match="damaged"):
            secagg.Results.load(tmp_path)
