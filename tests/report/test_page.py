"""report.html says what results.json holds, for every kind of target and party."""

import copy
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from secagg import InputError, Results
from secagg.report import quality
from secagg.report.quality import quality_page
from tests.report.studies import (
    AWKWARD_COVARIATE,
    AWKWARD_LABEL,
    AWKWARD_NAMES,
    AWKWARD_OUTCOME,
    NAMES,
    NETWORK,
    Page,
    study,
    view_of,
    worded,
)

OUTCOMES = ("death_30d", "length_of_stay")


def numbers(text: str) -> list[float]:
    return [float(x) for x in re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))]


def stored(document, target, outcome, estimator) -> list[float]:
    (row,) = (
        row
        for row in document["estimates"]
        if (row["target"], row["outcome"], row["estimator"], row["estimand"])
        == (target, outcome, estimator, "effect")
    )
    factor = 100 if outcome == "death_30d" else 1
    return [factor * row[key] for key in ("estimate", "ci_low", "ci_high")]


@pytest.fixture(scope="module")
def edited(network) -> tuple[dict, str]:
    """Results with derived figures that no calculation would give, and their page."""
    document = copy.deepcopy(network.document)
    across = document["across"]
    across["guarded"][0]["se_reduction"] = {"lowest": -0.1, "median": 0.987, "highest": 0.99}
    across["standings"][0]["median_range"] = 3
    across["standings"][0]["hospitals"][2] |= {"rank_low": 7, "rank_high": 77}
    fit = document["attributes"]["fits"][0]
    fit["groups"][0]["federated"] = 0.4321
    fit["regression"][0]["federated"] = 0.765
    fit["trees"]["cross_validated_r2"] = 0.93
    document["targets"][1] |= {"warnings": ["Call the registry."], "notes": ["A fit was tidied."]}
    found = document["targets"][4]["diagnostics"]
    effect = next(row for row in found["borrowing"] if row["estimand"] == "effect")
    effect["weights"]["global-l1"] = [0.4, 1e-12, 0.6] + [0] * (len(found["sources"]) - 2)
    return document, quality_page(document, "H05")


def test_each_hospital_has_guarded_first_and_the_papers_estimators_beside_it(edited):
    document, html = edited
    for name in NAMES:
        panel = Page.panel(html, f"hospital-{name}")
        head, *rows = panel.tables["figures"]
        assert head[1:] == ["Guarded (used above)", "Own patients alone", "Federated"]
        for outcome, (_, *cells) in zip(OUTCOMES, rows, strict=True):
            for cell, estimator in zip(cells, ("guarded", "target-only", "global-l1"), strict=True):
                expected = stored(document, name, outcome, estimator)
                assert numbers(cell) == pytest.approx(expected, abs=0.05)
        assert "Trust the guarded interval" in panel.text


def test_the_list_of_hospitals_has_the_stored_figures(edited):
    document, html = edited
    rows = iter(Page(html).tables["hospitals"])
    peers = {(row["target"], row["outcome"]): row for row in document["peers"]}
    for outcome, factor in zip(OUTCOMES, (100, 1), strict=True):
        next(rows)
        for name in NAMES:
            shown, _, guarded, answer, own, gap, flag = next(rows)
            clear = []
            for cell, estimator in ((own, "target-only"), (guarded, "guarded")):
                _, low, high = expected = stored(document, name, outcome, estimator)
                assert numbers(cell) == pytest.approx(expected, abs=0.05)
                clear.append("lower" if high < 0 else "higher" if low > 0 else "unclear")
            assert (shown, answer) == (name, clear[1] + " †" * (clear[0] != clear[1]))
            row = peers[name, outcome]
            expected = row["observed"] - row["expected"], row["ci_low"], row["ci_high"]
            assert numbers(gap) == pytest.approx([factor * x for x in expected], abs=0.05)
            assert flag == (row["flag"] or "")


def test_derived_figures_are_read_from_the_file_and_not_worked_out_again(edited):
    page = Page(edited[1])
    assert "99% shorter than its own patients alone give (from 10% longer to" in page.text
    assert "H03 7–77" in page.text
    assert page.tables["groups"][2][3] == "43.2%"
    assert page.tables["regression"][2][2] == "+76.5"
    assert "explains 93%" in page.text


def test_ranks_that_span_the_field_get_a_sentence_and_no_picture(edited):
    document, html = edited
    direct = [x for x in document["across"]["standings"] if x["standardisation"] == "direct"]
    vague = sum(x["median_range"] > len(NAMES) / 2 for x in direct)
    assert 0 < vague == html.count("the data cannot put most hospitals in order")
    assert html.count("The ranks that each hospital could hold") == len(direct) - vague > 0


def test_a_warning_comes_before_the_answers_and_a_note_is_folded_away(edited):
    text = Page.panel(edited[1], "hospital-H02").text
    order = ("Call the registry.", "difference here?", "Routine notes", "A fit was tidied.")
    assert sorted(order, key=text.index) == list(order)
    assert edited[1].count("Call the registry.") == 1


def test_a_warning_that_every_hospital_has_is_spelled_out_once(network):
    targets = [row | {"warnings": ["Gather more."]} for row in network.document["targets"]]
    targets[2]["warnings"].append("Call the registry.")
    document = network.document | {"targets": targets}
    text = Page.panel(quality_page(document, None), "everyone").text
    assert "1 hospital has a warning: H03. Take care. Gather more." in text
    assert "Warning: Gather more.\nWarnings, in the report" in Results(document).summary()


def test_the_papers_peers_are_named_as_whole_pools(edited):
    document, html = edited
    kept = ", ".join(document["targets"][4]["diagnostics"]["sources"][1])
    words = f"keeps 1 of the 4 pools as peers, and gives the rest no weight: the pool of {kept}."
    assert words in Page.panel(html, "hospital-H05").text


def test_the_means_before_weighting_are_the_patients_own(edited):
    patients = NETWORK.patients
    own = patients[patients["hospital"] == "H05"]
    panel = Page.panel(edited[1], "hospital-H05")
    name, everyone, before, others, *_ = panel.tables["means"][1]
    assert (name, float(everyone)) == ("age", pytest.approx(own["age"].mean(), abs=0.05))
    arms = own.groupby("treatment")["age"].mean()[["PCI", "medical"]]
    assert numbers(before) == pytest.approx(list(arms), abs=0.05)
    assert numbers(others) == pytest.approx([patients["age"].mean()] * 2, abs=0.5)
    assert "only the whole network's noisy means" in panel.text


def test_among_very_many_hospitals_only_the_chosen_one_has_its_details(network, monkeypatch):
    monkeypatch.setattr(quality, "MOST_IN_DETAIL", len(NAMES) - 1)
    html = quality_page(network.document, "H05")
    assert html.count("Do the methods agree?") == 1
    assert "Do the methods agree?" in Page.panel(html, "hospital-H05").text
    other = Page.panel(html, "hospital-H06")
    assert "--hospital NAME" in other.text
    assert other.tags.count("figure") == 6


def test_a_deployed_site_gets_its_own_three_answers_and_no_selector(network):
    page = Page(quality_page(view_of(network, "site:H05"), None))
    assert "select" not in page.tags
    assert page.text.count("where other hospitals would expect") == len(OUTCOMES)
    assert "Not in these results" not in page.text


def test_older_results_headline_the_federated_estimate_and_fold_routine_warnings():
    document = Results.merge(Path(__file__).parents[1] / "released/samples/each").document
    document["targets"][0]["warnings"] = ["So that outcome model was penalised."]
    panel = Page.panel(html := quality_page(document, None), "hospital-H1")
    assert panel.tables["figures"][0][1] == "Federated (used above)"
    assert "holds only on average" in panel.text
    assert panel.text.index("Routine notes") < panel.text.index("penalised")
    assert "no estimate for the network" not in html


def test_under_differential_privacy_nothing_is_called_a_pool(network):
    document = worded(view_of(network, "site:H05"), release="dp", epsilon=2, delta=1e-6)
    effects = [row for row in document["network"] if row["estimand"] == "effect"]
    document |= {"pools": [NAMES], "direct": [], "peers": [], "network": effects}
    text = Page(
        quality_page(document, None).partition("<body>")[2].partition('id="methods"')[0]
    ).text
    assert "ε = 2, δ = 1e-06" in text
    assert "pool" not in text.lower()


def test_the_saved_file_alone_gives_the_same_page(awkward_folder):
    document = json.loads((awkward_folder / "results.json").read_bytes())
    saved = (awkward_folder / "report.html").read_bytes().decode()
    assert quality_page(document, "$x^2$ and $\\frac") == saved


def test_names_stay_text(awkward_folder):
    page = Page((awkward_folder / "report.html").read_bytes().decode())
    assert not {"img", "i", "u"} & set(page.tags)
    assert page.tags.count("script") == 1
    for name in (
        *AWKWARD_NAMES,
        AWKWARD_OUTCOME,
        "<i>$teaching$</i>",
        AWKWARD_COVARIATE,
        AWKWARD_LABEL,
    ):
        assert name in page.text


@pytest.mark.parametrize(
    ("settings", "present", "absent"),
    [
        ({"target": "H02", "covariates": []}, "adjusts for no patient", "either treatment?"),
        ({"target": NAMES[:3]}, "The group is H01, H02, H03", "either treatment?"),
        (
            {"profile": {"means": {"age": 75, "female": 0.4}}},
            "A profile has no patients",
            "Own, before",
        ),
        (
            {"target": "H02", "per_arm": True, "min_pool": 1, "allow_exposure": True},
            "recover a single site's summary",
            "Only whole pools",
        ),
    ],
    ids=["no covariates", "group", "profile", "the paper's settings"],
)
def test_a_single_target(settings, present, absent):
    results = study(outcome="death_30d", **settings)
    text = Page(quality_page(results.document, None)).text
    assert present in text
    assert absent not in text
    assert "More about the network" not in text
    assert "\nHere. " in results.summary()


@pytest.mark.parametrize(
    ("holder", "words"),
    [
        ("aggregator", "never an estimate"),
        ("analyst", "own results stay with that hospital"),
        ("site:Small", "it was excluded: too few patients"),
        ("site:Lost", "its pool was voided: a member fell silent"),
        ("site:Source", "was not itself a target"),
    ],
)
def test_a_party_without_estimates_is_told_why(network, holder, words):
    document = view_of(network, holder)
    document["excluded"] = [{"site": "Small", "reason": "too few patients"}]
    document["voided"] = [{"pool": ["Lost", "B", "C"], "reason": "a member fell silent"}]
    for text in (Page(quality_page(document, None)).text, Results(document).summary()):
        text = " ".join(text.split())
        assert words in text
        assert "Lost, B, C" in text
        assert "rehearsal" not in text


def test_plots_are_figures_of_the_stored_estimates(network):
    own, federated = network.plot("forest", outcome="length_of_stay").axes
    names = [text.get_text() for text in own.texts]
    assert sorted(names) == NAMES
    for panel, estimator in ((own, "target-only"), (federated, "guarded")):
        expected = [stored(network.document, name, "length_of_stay", estimator) for name in names]
        bars, marks, _ = panel.lines
        assert list(marks.get_xdata()) == [row[0] for row in expected]
        assert list(bars.get_xdata()[::3]) == [row[1] for row in expected]
        assert list(bars.get_xdata()[1::3]) == [row[2] for row in expected]


def test_the_funnel_is_of_observed_less_expected(network):
    (panel,) = network.plot("funnel", outcome="length_of_stay").axes
    rows = pd.DataFrame(network.document["peers"]).query("outcome == 'length_of_stay'")
    gaps, flagged = rows["observed"] - rows["expected"], rows["flag"].notna()
    for marks, chosen in zip(panel.lines, (~flagged, flagged), strict=False):
        assert list(marks.get_ydata()) == pytest.approx(list(gaps[chosen]))


def test_every_other_kind_of_plot_is_drawn_with_labels(network):
    results = Results(worded(network.document, labels={"age": "Age (years)"}))
    for kind in ("estimators", "weights", "overlap", "precision", "ranks"):
        assert results.plot(kind, target="H02").axes[0].has_data()
    for kind in ("balance", "case-mix"):
        assert results.plot(kind).axes[0].texts[0].get_text() == "Age (years)"
    (others,) = results.plot("distributions").axes[0].lines
    assert others.get_xdata() == pytest.approx(NETWORK.patients["age"].mean(), abs=0.5)


def test_a_figure_with_awkward_names_saves_without_warnings_or_global_state(awkward, tmp_path):
    import matplotlib

    before = matplotlib.rcParams.copy()
    figure = awkward.plot("forest")
    for suffix in ("png", "pdf"):
        figure.savefig(tmp_path / f"forest.{suffix}", bbox_inches="tight")
    labels = [text.get_text() for text in figure.axes[0].texts]
    assert "$x^2$ and $\\frac" in labels
    assert len(set(labels)) == len(AWKWARD_NAMES)
    assert figure.canvas.manager is None
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "pie"}, "Choose from estimators"),
        ({"kind": "forest", "outcome": "death"}, "no outcome 'death'"),
        ({"kind": "weights", "target": "H99"}, "no target 'H99'"),
        ({"kind": "ranks", "standardisation": "both"}, "direct or indirect"),
    ],
)
def test_an_unknown_plot_is_refused(network, arguments, words):
    with pytest.raises(InputError, match=words):
        network.plot(**arguments)
