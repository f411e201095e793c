"""`secagg report` on what parties hand over."""

import json
from pathlib import Path

import pytest

from secagg import InputError, Results
from secagg.cli.main import main
from tests.report.studies import NAMES, NETWORK, Page, hand_over, study, view_of


def folders(results: Results, root: Path, names: list[str]) -> list[str]:
    return [hand_over(view_of(results, f"site:{name}"), root / name) for name in names]


def test_every_hospitals_results_merge_into_those_of_the_rehearsal(network, tmp_path):
    analyst = hand_over(view_of(network, "analyst"), tmp_path / "analyst")
    sites = folders(network, tmp_path, NAMES[::-1])
    merged = Results.merge(analyst, *sites, f"{sites[0]}/results")
    for key in ("estimates", "direct", "network", "peers", "targets", "across"):
        assert merged.document[key] == network.document[key]
    assert "subtraction" not in merged.summary()


def test_the_report_holds_only_those_who_handed_over(tmp_path, capsys):
    results = study(outcome="death_30d", covariates=[])
    NETWORK.attributes.to_csv(tmp_path / "attributes.csv", index=False)
    given = folders(results, tmp_path, ["H01", "H02", "H04"])
    options = ["--attributes", str(tmp_path / "attributes.csv"), "--hospital", "H04"]
    assert main(["report", *given, *options, "--out", str(tmp_path / "out")]) == 0
    page = Page((tmp_path / "out" / "report.html").read_bytes().decode())
    assert [row[0] for row in page.tables["hospitals"][1:]] == ["H01", "H02", "H04"]
    assert 'shown" id="hospital-H04"' in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "chose to hand over" in page.text
    assert "Too few hospitals" in page.text
    for text in (page.text, capsys.readouterr().out):
        assert "No results came from H03, but" in text
    stored = Results.load(tmp_path / "out").document["attributes"]["hospitals"]
    assert [row["name"] for row in stored] == ["H01", "H02", "H04"]


def test_results_of_an_earlier_release_merge_with_todays(network, tmp_path):
    old = view_of(network, "site:H01")
    del old["network"], old["peers"]
    for key in ("estimates", "direct"):
        old[key] = [row for row in old[key] if row["estimator"] != "guarded"]
    given = hand_over(old, tmp_path / "old"), *folders(network, tmp_path, ["H02", "H03"])
    merged = Results.merge(*given).document
    assert merged["network"] == network.document["network"]
    assert [row["name"] for row in merged["across"]["funnels"][0]["hospitals"]] == ["H02", "H03"]
    assert merged["across"]["guarded"] == []
    assert len(merged["across"]["precision"][0]["hospitals"]) == 3


def test_reporting_again_keeps_the_attributes(network, tmp_path):
    network.save(tmp_path, report=False)
    assert Results.merge(tmp_path).document == network.document


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["study"].update(digest="00"), "different studies"),
        (lambda d: d["study"].update(run="00"), "different runs"),
        (lambda d: d["pools"].pop(), "who took part"),
        (lambda d: d["direct"][0].update(estimate=0.5), "different results for 'H01'"),
        (lambda d: d.pop("targets"), r"damaged.*targets"),
        (lambda d: d["estimates"].pop(0), "estimates for 'H01' are missing"),
        (lambda d: d["estimates"][0].update(se="0.1"), r"estimates\.0\.se"),
        (lambda d: d["estimates"][0].update(se=float("nan")), r"estimates\.0\.se"),
        (lambda d: d["targets"][0]["diagnostics"]["sources"].pop(), r"targets\.0"),
        (lambda d: d["network"][0].update(estimate=0.9), "different results for the whole network"),
        (lambda d: d["network"].pop(2), "network's estimates are missing"),
        (lambda d: d["peers"].pop(0), "comparisons with peers do not match"),
        (lambda d: d["peers"][0].update(ci_low=-1.0, flag="higher"), r"peers\.0"),
        (lambda d: d.update(format=99), "Upgrade"),
    ],
)
def test_results_that_do_not_belong_together_are_refused(network, tmp_path, change, words):
    other = view_of(network, "site:H01")
    change(other)
    (tmp_path / "other.json").write_text(json.dumps(other))
    with pytest.raises(InputError, match=words):
        Results.merge(*folders(network, tmp_path, ["H01"]), tmp_path / "other.json")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("nowhere --out out", "no results.json at nowhere"),
        ("H01 H02 --hospital H03 --out out", "no target 'H03'"),
        ("H01 --attributes table.csv --out out", "fewer than two"),
        ("H01 H02 --out H01/results", "one party's own results"),
    ],
)
def test_a_refusal_writes_nothing(network, tmp_path, monkeypatch, capsys, arguments, words):
    folders(network, tmp_path, ["H01", "H02"])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    monkeypatch.chdir(tmp_path)
    assert main(["report", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
