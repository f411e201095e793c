"""`secagg share`, and `report` on what it writes."""

import json

import pytest

from secagg import InputError, Results
from secagg.cli.main import main
from secagg.results.shared import shared
from secagg.results.view import FEDERATED, GUARDED, OWN
from tests.report.studies import NAMES, Page, hand_over, view_of


def share(network, root, names):
    for name in names:
        Results(view_of(network, f"site:{name}")).share(root / name)
    return [str(root / name) for name in names]


def numbers(value):
    if isinstance(value, dict | list):
        return set().union(*map(numbers, value.values() if isinstance(value, dict) else value))
    return {value} if isinstance(value, float) else set()


def one_line(text):
    return " ".join(text.split())


def test_no_figure_of_a_pool_and_no_unlisted_field_is_handed_over(network):
    full = view_of(network, "site:H01")
    (target,) = full["targets"]
    found, secret = target["diagnostics"], "only for home"
    for part in (full, full["study"], full["study"]["options"], full["direct"][0], target, found):
        part["added later"] = secret
    for part in (*full["network"], *full["peers"]):
        part["added later"] = secret
    target |= {"warnings": [secret], "notes": [secret], "dropped": {secret: 1}}
    full["excluded"] = [{"site": "H99", "reason": secret}]
    full["voided"] = [{"pool": ["H97", "H98"], "reason": secret}]
    document = shared(full)
    assert secret not in json.dumps(document)
    assert len(document["targets"][0]["warnings"]) == 1
    needed = [
        [row[key] for key in ("estimate", "se", "ci_low", "ci_high")]
        for row in full["estimates"] + full["direct"]
        if row["estimator"] in (OWN, FEDERATED, GUARDED)
    ]
    needed += [
        [
            row["observed"] - row["excess"],
            row["expected"] - row["excess"],
            row["ci_low"],
            row["ci_high"],
        ]
        for row in full["peers"]
        if row["target"] == "H01"
    ]
    needed += full["network"]
    kept = document["targets"][0]["diagnostics"]
    assert numbers(document) == numbers([needed, kept["covariate_means"], document["study"]])
    described = {key for key, value in kept.items() if value}
    assert described == {"treated", "control", "covariates", "covariate_means"}
    assert shared(document) == document


@pytest.mark.parametrize("pools", [1, 2, 3])
def test_network_and_peers_are_handed_over_only_where_they_are_no_pools_figure(network, pools):
    full = view_of(network, "site:H01")
    full["pools"] = [[f"{k}{letter}" for letter in "abc"] for k in range(pools)]
    document = shared(full)
    assert bool(document["network"]) == bool(document["peers"]) == (pools > 1)
    assert any(row["spread"] is not None for row in document["network"]) == (pools > 2)


@pytest.mark.parametrize("used", [1, 2, 3, 4])
def test_chosen_peers_single_out_no_pool_alone_or_beside_the_network(network, used):
    full = view_of(network, "site:H01")
    pools = sorted(full["pools"], key=lambda pool: "H01" not in pool)
    full["study"]["options"]["peers"] = [[name for pool in pools[:used] for name in pool]]
    document = shared(full)
    assert (bool(document["peers"]), document["network"]) == (used > 1, [])


def test_what_top_coding_cut_off_cannot_be_read_back(network):
    full = view_of(network, "site:H01")
    before, row = shared(full)["peers"][0], full["peers"][0]
    row |= {key: row[key] + 2 for key in ("observed", "expected", "excess")}
    assert shared(full)["peers"][0] == pytest.approx(before)


@pytest.mark.parametrize(("women", "shown"), [(1, 0), (23, 25), (102, 103)])
def test_a_share_does_not_show_a_single_patient(network, women, shown):
    full = view_of(network, "site:H01")
    full["targets"][0]["diagnostics"] |= {"treated": 50, "control": 53}
    full["targets"][0]["diagnostics"]["covariate_means"] = [71.3, women / 103]
    means = shared(full)["targets"][0]["diagnostics"]["covariate_means"]
    assert means == pytest.approx([71.3, shown / 103])


def test_shared_results_compare_hospitals_as_full_ones_do(network, tmp_path):
    merged = Results.merge(*share(network, tmp_path, NAMES))
    for table in ("precision", "guarded", "standings", "funnels"):
        assert merged.document["across"][table] == network.document["across"][table]
    assert [row["share"] for row in merged.document["across"]["case_mix"]] == [False, True]
    assert "Warning:" not in merged.summary()
    with pytest.raises(InputError, match="no 'balance' plot"):
        merged.plot("balance")


def test_share_warns_beforehand_and_report_names_the_exposed(network, tmp_path, capsys):
    first, second, last = network.document["pools"][0]
    own = hand_over(view_of(network, f"site:{first}"), tmp_path / "party")
    assert main(["share", own, "--out", str(tmp_path / first)]) == 0
    told = one_line(capsys.readouterr().out)
    assert "The average of age, female" in told
    assert f"If all but one of {second}, {last} also hand over" in told
    given = str(tmp_path / first), *share(network, tmp_path, [second])
    assert main(["report", *given, "--out", str(tmp_path / "out")]) == 0
    page, said = Page((tmp_path / "out" / "report.html").read_text("utf-8")), capsys.readouterr()
    for text in (page.text, one_line(said.out + said.err)):
        assert f"No results came from {last}, but" in text
        assert "full ones" not in text
    assert "like compared with like" not in page.text
    assert len(page.tables["figures"]) == 2 * 3
    assert Results.load(tmp_path / "out").document["across"]["case_mix"]


def test_two_who_are_left_out_are_exposed_only_to_each_other(network, tmp_path):
    (first, *pair), whole = network.document["pools"][:2]
    told = one_line(Results.merge(*share(network, tmp_path, [first, *whole])).summary())
    assert f"have no results here ({' and '.join(pair)})." in told
    assert "No results came" not in told


@pytest.mark.parametrize("others", [[], ["H02"]])
def test_report_warns_once_of_full_results(network, tmp_path, capsys, monkeypatch, others):
    monkeypatch.setattr(Results, "save", lambda *arguments, **options: None)
    full = hand_over(view_of(network, "site:H01"), tmp_path / "party")
    assert main(["report", full, *share(network, tmp_path, others), "--out", str(tmp_path)]) == 0
    assert one_line("".join(capsys.readouterr())).count("results of H01 are full ones") == 1


def test_one_hospital_is_picked_from_a_rehearsal_and_can_be_shared_again(network, tmp_path):
    assert "Warning" not in network.share(tmp_path)
    assert "Warning" in network.share(tmp_path, hospital="H04")
    assert set(Results.load(tmp_path).direct["target"]) == {"H04"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("share party --out party/results", "results that `share` did not write"),
        ("share party --out analyst/results", "results that `share` did not write"),
        ("share party --out party", "holds results, which would be handed over too"),
        ("share party --out party/results/results.json", "as a folder"),
        ("share analyst --out out", "no hospital's own estimates"),
        ("share party --hospital H02 --out out", "no target 'H02'"),
        ("report H01 --out party/results", "one party's own results"),
        ("report H01 party --out out", "both the full and the shared results of 'H01'"),
    ],
)
def test_a_refusal_writes_nothing(network, tmp_path, monkeypatch, capsys, arguments, words):
    hand_over(view_of(network, "site:H01"), tmp_path / "party")
    hand_over(view_of(network, "analyst"), tmp_path / "analyst")
    share(network, tmp_path, ["H01"])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_full_results_that_are_only_marked_as_shared_are_refused(network, tmp_path):
    full = view_of(network, "site:H01")
    full["targets"][0] |= {"shared": True, "shares": []}
    with pytest.raises(InputError, match=r"damaged.*targets\.0"):
        Results.load(hand_over(full, tmp_path))
