"""The drill as a command: its verdict, its controls, its files and its warnings."""

import json

import pandas as pd

from secagg.cli.main import main
from secagg.privacy.drill import attacks, uploads
from secagg.privacy.drill.verdict import ATTACKS, POOLED
from tests.launch.rehearsal.tables import FLAGS, patients
from tests.privacy.audit.runs import audit

NO_COVARIATES = "--site=site", "--treatment=arm", "--outcome=died", "--covariates="


def drill(folder, table, *flags):
    table.to_csv(folder / "table.csv", index=False)
    status = main(["drill", str(folder / "table.csv"), *flags, "--out", str(folder)])
    return status, json.loads((folder / "drill.json").read_text())


def successes(document):
    return {attack["name"]: attack for attack in document["attacks"] if attack["succeeded"]}


def test_every_attack_tries_and_fails_on_the_default_and_succeeds_on_its_control(tmp_path):
    status, document = drill(tmp_path, patients("ABCD"), *FLAGS)
    assert (status, document["verdict"], document["release"]) == (0, "pass", "noisy")
    assert [attack["name"] for attack in document["attacks"]] == list(POOLED)
    assert ATTACKS.keys() - POOLED == {"membership"}
    assert all(one["guesses"] and one["error"] >= 1 for one in document["attacks"])
    assert all(one["succeeded"] and one["error"] < 1e-6 for one in document["controls"])
    assert audit(tmp_path, tmp_path / "drill-transcript")[1]["verdict"] == "pass"


def test_hospitals_that_are_only_small_tables_fall_to_the_exact_release_alone(tmp_path, capsys):
    status, document = drill(tmp_path, patients("ABC"), *NO_COVARIATES)
    assert (status, document["verdict"]) == (0, "pass")
    exact = "--release=exact", "--allow-exposure"
    status, document = drill(tmp_path, patients("ABC"), *NO_COVARIATES, *exact)
    assert (status, set(successes(document))) == (1, {"solve-counts"})
    assert {one["site"] for one in successes(document)["solve-counts"]["findings"]} == set("ABC")
    assert "Fail: an attack recovered" in capsys.readouterr().out


def test_pools_of_one_fail_naming_party_site_and_quantity(tmp_path):
    status, document = drill(tmp_path, patients("ABC"), *FLAGS, "--min-pool=1", "--allow-exposure")
    assert status == 1
    assert successes(document)["read-s-x"]["findings"] == [
        {"party": "analyst", "site": site, "quantity": attacks.ESTIMATES}
        | {"how": "its own column of S_X"}
        for site in "ABC"
    ]
    assert "open-upload" in successes(document)


def test_the_target_reference_fails_naming_the_target(tmp_path):
    flags = "--target=B", "--reference=target", "--allow-exposure"
    status, document = drill(tmp_path, patients("ABC"), *FLAGS, *flags)
    assert status == 1
    assert set(successes(document)) == {"read-reference", "search-bytes"}
    (found,) = successes(document)["read-reference"]["findings"]
    assert (found["party"], found["site"], found["quantity"]) == ("aggregator", "B", attacks.MEANS)


def test_an_attack_that_cannot_succeed_breaks_the_drill(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(uploads, "open_uploads", lambda run, late=False: iter(()))
    flags = "--release=exact", "--allow-exposure"
    status, document = drill(tmp_path, patients("ABC"), *FLAGS, *flags)
    assert (status, document["verdict"]) == (3, "broken")
    assert "open-upload failed even against a weakened run" in capsys.readouterr().err


def test_a_group_target_passes(tmp_path):
    table = pd.concat([patients("ABC", 40), patients("DEF", 50, seed=1)], ignore_index=True)
    status, document = drill(tmp_path, table, *FLAGS, "--target=A,B,D", "--reference=target")
    assert (status, document["verdict"]) == (0, "pass")
    # No hospital is sent a sum, so none has anything to subtract itself from or to hand over.
    idle = [attack["name"] for attack in document["attacks"] if not attack["guesses"]]
    assert idle == ["subtract-oneself", "hand-over-outsider", "hand-over-analyst", "unlike-sizes"]
