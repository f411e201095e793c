"""`Results.gram` against one row a patient."""

import copy
import json

import numpy as np
import pandas as pd
import pytest

import secagg
from estimators.site.tilt import STANDING_RIDGE
from secagg.results.shared import shared
from tests.estimators import networks, oracle

SITES = dict(zip("ABCDEFG", networks.network(seed=1, sites=7, size=60), strict=True))
FEATURES, OUTCOMES = ["age", "score", "female"], ["stay", "death"]
TABLE = pd.concat(
    pd.DataFrame(
        np.hstack([x.covariates, x.outcomes + np.array([10, 0])]), columns=FEATURES + OUTCOMES
    ).assign(arm=x.treatment, site=name)
    for name, x in SITES.items()
)
STUDY = {"site": "site", "treatment": "arm", "outcome": OUTCOMES, "covariates": FEATURES}


def run(**settings):
    return secagg.run(TABLE, **STUDY, **{"plaintext": True, "target": "B"} | settings)


def patient_rows(name, outcome):
    site, x = SITES[name], TABLE[FEATURES].to_numpy()
    z, y = (site.covariates - x.mean(axis=0)) / x.std(axis=0), site.outcomes[:, outcome]
    return oracle.Site(z, site.treatment, y, bool(outcome), (1, -1), STANDING_RIDGE)


def test_exact_matrices_equal_the_oracles_after_a_save(tmp_path):
    run(release="exact", allow_exposure=True, out=tmp_path, report=False)
    gram = secagg.Results.load(tmp_path).gram("B", "stay")
    assert gram.sources == (("A", "C"), ("D", "E", "F", "G"))
    target = patient_rows("B", 0)
    pools = [[patient_rows(name, 0) for name in pool] for pool in gram.sources]
    expected = oracle.paper_matrices(target, pools)
    for ours, theirs in zip((gram.s_y, gram.s_x, gram.s_xy), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert (gram.estimate, gram.patients) == (pytest.approx(target.estimate), len(TABLE))


def test_noisy_matrices_follow_from_the_targets_patients_and_what_it_was_handed():
    results = run(views=True, bounds={"stay": (-30, 40)})
    gram, target, views = results.gram("B"), patient_rows("B", 0), results.views
    handed = {row["name"]: row["value"] for row in views["handed_on"]["values"]}
    slopes = [
        handed[f"slope of stay if treated on {z}"] - handed[f"slope of stay if control on {z}"]
        for z in FEATURES
    ]
    scale, x = np.array(views["reference"]["scale"]), SITES["B"].covariates
    # The target's patients enter each source's estimate through their mean alone.
    moved = scale[3] * (x - x.mean(axis=0)) / scale[:3] @ slopes / len(x)
    y, differences = (
        gram.patients * target.on_estimate,
        gram.patients * (target.on_estimate - moved),
    )
    assert gram.s_y == pytest.approx(y @ y, rel=1e-6)
    np.testing.assert_allclose(gram.s_xy, y @ differences, rtol=1e-6)
    weights = results.document["targets"][0]["diagnostics"]["borrowing"]
    eta = next(row for row in weights if row["estimand"] == "effect")["weights"]["ss"][1:]
    squares = gram.s_y - 2 * gram.s_xy @ eta + eta @ gram.s_x @ eta
    squares -= gram.patients * (gram.discrepancies @ eta) ** 2
    row = results.estimates.query(
        "outcome == 'stay' and estimand == 'effect' and estimator == 'ss'"
    )
    assert np.sqrt(squares) / gram.patients == pytest.approx(row["plug_in_se"].item())


def test_results_store_one_number_a_source_and_share_none(network):
    name, outcome = "H01", "length_of_stay"
    gram, stored = network.gram(name, outcome), network.document["targets"][0]["diagnostics"]
    assert np.linalg.eigvalsh(gram.s_x).min() > 0
    for errors in stored["errors"]:
        assert (len(errors["own"]), len(errors["shared"])) == (1 + len(gram.sources), 2)
    handed = shared(network.document, name)
    assert not any(repr(x) in json.dumps(handed) for one in stored["errors"] for x in one["own"])
    with pytest.raises(secagg.InputError, match="Shared results hold no figure of a pool"):
        secagg.Results(handed).gram(name)


def test_results_without_the_matrices_say_why(network):
    with pytest.raises(secagg.InputError, match="profile has no patients"):
        run(target="each", profile={"means": {"age": 70, "score": 0, "female": 0.4}}).gram()
    document = copy.deepcopy(network.document)
    found = document["targets"][0]["diagnostics"]
    found["errors"][0]["own"].pop()
    with pytest.raises(secagg.InputError, match="damaged"):
        secagg.Results(document).gram("H01")
    del found["errors"]
    with pytest.raises(secagg.InputError, match="Run the study again"):
        secagg.Results(document).gram("H01")
