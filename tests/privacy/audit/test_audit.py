"""Verdicts from transcripts alone."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from secagg.privacy.audit.coalitions import _Search
from secagg.privacy.audit.span import Span, ones
from tests.launch.rehearsal.tables import patients
from tests.privacy.audit.runs import audit, staged

EXACT = {"release": "exact", "allow_exposure": True}


def exposed(document, how=""):
    return {(one["party"], one["site"]) for one in document["findings"] if how in one["how"]}


def test_the_default_passes_and_only_a_whole_pool_exposes_a_site(default_run, tmp_path):
    status, document = audit(tmp_path, default_run)
    assert (status, document["verdict"], document["findings"]) == (0, "pass", [])
    coalitions = {one["site"]: one for one in document["coalitions"]}
    assert coalitions["A"] == {
        "site": "A",
        "size": 2,
        "parties": ["site:B", "site:C"],
        "exact": True,
    }
    assert coalitions["G"]["parties"] == ["site:D", "site:E", "site:F"]
    page, (run,) = (tmp_path / "audit.html").read_text(), document["runs"]
    assert page.index("Pass") < page.index("CKKS")
    assert run["study_digest"] in page
    assert run["transcripts"][0]["messages_sha256"] in page


def test_pools_of_one_expose_every_site(tmp_path):
    status, document = audit(tmp_path, staged(tmp_path, "ABC", min_pool=1, allow_exposure=True))
    assert (status, document["verdict"]) == (1, "fail")
    assert {("analyst", "A"), ("analyst", "C"), ("site:A", "B")} <= exposed(document)
    assert not any(party == "aggregator" for party, _ in exposed(document))
    assert all("S_Y, S_XY, S_X" in one["quantity"] for one in document["findings"])


def test_a_pool_of_two_exposes_each_member_to_the_other_alone(tmp_path):
    _, document = audit(tmp_path, staged(tmp_path, "ABCD", min_pool=2, allow_exposure=True))
    assert exposed(document) == {(f"site:{a}", b) for a, b in ("AB", "BA", "CD", "DC")}


def test_the_target_reference_shows_the_targets_means_to_everyone(tmp_path):
    run = staged(tmp_path, "ABCD", target="B", reference="target", allow_exposure=True)
    status, document = audit(tmp_path, run)
    assert status == 1
    parties = "aggregator", "analyst", "site:A", "site:C", "site:D"
    means = [one for one in document["findings"] if one["party"] == "aggregator"]
    assert [(one["site"], one["quantity"]) for one in means] == [("B", "covariate means")]
    assert {(party, "B") for party in parties} <= exposed(document)


def test_the_verdict_follows_the_messages_and_not_the_settings(tmp_path):
    """Pools of two are allowed here, but three sites form one pool of three."""
    run = staged(tmp_path, "ABC", min_pool=2, allow_exposure=True)
    _, document = audit(tmp_path, run)
    assert exposed(document) == exposed(document, "solving") != set()


def test_the_exact_release_fails_and_is_told_why(tmp_path, capsys):
    status, document = audit(tmp_path, staged(tmp_path, "ABCDEF", **EXACT))
    assert (status, document["runs"][0]["release"]) == (1, "exact")
    found = exposed(document, "which the exact release sends with no noise")
    assert {party for party, site in found if site == "A"} == {"analyst", "site:B", "site:C"}
    assert "The exact release's sums can be solved" in capsys.readouterr().out


def test_a_site_that_dominates_a_sum_fails_unless_it_is_scaled_down(tmp_path, monkeypatch):
    sizes = {"A": 60, "B": 60, "C": 1000}
    table = pd.concat(
        [patients(name, size, seed) for seed, (name, size) in enumerate(sizes.items())]
    )
    status, document = audit(tmp_path, staged(tmp_path / "bounded", table))
    assert status == 0 and 0.5 < document["runs"][0]["largest_share"] < 0.8

    def own_sizes(pools, bands, dropouts):
        return {name: 2 ** (band + 0.5) for name, band in bands.items()}

    monkeypatch.setattr("secagg.parties.conversion.size_limits", own_sizes)
    status, document = audit(tmp_path, staged(tmp_path / "unbounded", table))
    assert status == 1 and {site for _, site in exposed(document, "of the weight")} == {"C"}


def test_a_large_site_is_not_left_to_dominate_the_network_when_its_mates_are_gone(tmp_path):
    """Of three large sites one drops out and one reads the sums, which leaves the third."""
    table = pd.concat([patients("ABC", 2000), patients("DEF", 40)])
    status, document = audit(tmp_path, staged(tmp_path, table, dropout="A"))
    assert status == 0 and document["runs"][0]["largest_share"] < 0.8


def test_a_threshold_of_neighbours_is_a_coalition_where_pools_are_large(tmp_path):
    _, document = audit(tmp_path, staged(tmp_path, "ABCDEFGHIJ", min_pool=9))
    (network,) = document["runs"][0]["networks"]
    assert (network["neighbours"], network["threshold"], network["dropouts"]) == (6, 5, 1)
    for one in document["coalitions"]:
        assert one["size"] == 7 and one["parties"][:2] == ["aggregator", "analyst"]


@pytest.mark.parametrize("min_pool", [3, 9])
def test_coalitions_too_large_to_be_the_smallest_are_not_listed(tmp_path, monkeypatch, min_pool):
    run, search, listed = staged(tmp_path, "ABCDEFGHIJ", min_pool=min_pool), _Search.smallest, []

    def watched(self, site, most):
        parties, floor = search(self, site, most)
        listed.append(len(parties or ()))
        return parties, floor

    monkeypatch.setattr(_Search, "smallest", watched)
    found = audit(tmp_path, run)[1]["coalitions"]
    assert max(listed) < 9
    monkeypatch.setattr(_Search, "smallest", lambda self, site, most: search(self, site, np.inf))
    assert audit(tmp_path, run)[1]["coalitions"] == found


def test_three_hospitals_and_those_plus_a_fourth_fail_only_together(tmp_path):
    runs = staged(tmp_path / "three", "ABC"), staged(tmp_path / "four", "ABCD")
    assert [audit(tmp_path, run)[0] for run in runs] == [0, 0]
    status, document = audit(tmp_path, *runs)
    assert status == 1
    assert {site for _, site in exposed(document)} == {"D"}
    assert ("analyst", "D") in exposed(document)


def test_a_dropout_exposes_no_one(tmp_path):
    status, document = audit(tmp_path, staged(tmp_path, dropout="B"))
    assert (status, document["runs"][0]["voided"]) == (0, [["A", "B", "C"]])
    status, document = audit(tmp_path, staged(tmp_path, dropout="E"))
    assert (status, document["runs"][0]["pools"]) == (0, [["A", "B", "C"], ["D", "F", "G"]])
    assert [one["site"] for one in document["runs"][0]["lost"]] == ["E"]


def test_names_stay_text_on_the_page(tmp_path):
    names = ["<script>alert(1)</script>", "B", "C"]
    audit(tmp_path, staged(tmp_path, names, min_pool=1, allow_exposure=True))
    page = (tmp_path / "audit.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page


@pytest.mark.parametrize("seed", range(20))
def test_exact_span_agrees_with_numpys_rank(seed):
    matrix = np.random.default_rng(seed).integers(0, 2, (2 + seed % 6, 7))
    span = Span(ones(map(str, np.flatnonzero(row))) for row in matrix)
    for site, unit in enumerate(np.eye(7, dtype=int)):
        inside = np.linalg.matrix_rank(np.vstack([matrix, unit])) == np.linalg.matrix_rank(matrix)
        recipe = span.combination({str(site): Fraction(1)})
        assert (recipe is not None) == inside
        if inside:
            assert list(sum(factor * matrix[k] for k, factor in recipe.items())) == list(unit)
