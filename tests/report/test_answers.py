"""The three answers, in the reader's words and units."""

import pytest

from secagg import Results
from secagg.cli.main import main
from secagg.report import answer_pictures, answers
from secagg.report.labelled import Labelled, arm_labels
from secagg.report.quality import quality_page
from secagg.report.sketch import Axis
from tests.report.studies import NAMES, NETWORK, Page, study, view_of, worded

LABELS = {"death_30d": "Death (deaths)", "length_of_stay": "Weight (kg)"}


def with_effect(network, outcome, figures, **options) -> Labelled:
    row = dict(zip(("ci_low", "estimate", "ci_high"), figures, strict=True))
    row |= {"outcome": outcome, "estimand": "effect", "spread": None}
    return Labelled(worded(network.document, labels=LABELS, **options) | {"network": [row]})


@pytest.mark.parametrize(
    ("figures", "better", "short", "words"),
    [
        ((-0.08, -0.05, -0.02), "lower", "Yes: better with PCI", "5.0 fewer deaths per 100"),
        ((-0.08, -0.05, -0.02), "higher", "No: worse with PCI", "2.0 to 8.0 fewer)"),
        ((0.0004, 0.05, 0.1), "lower", "No: worse with PCI", "0.04 to 10.0 more)"),
        ((0.02, 0.05, 0.08), None, "Higher with PCI", "5.0 more deaths per 100"),
        ((-0.08, -0.03, 0.01), "lower", "Not clear either way", "8.0 fewer to 1.0 more"),
    ],
)
def test_an_effect_is_judged_only_if_clear_and_told_how(network, figures, better, short, words):
    view = with_effect(network, "death_30d", figures, better={"death_30d": better})
    answer = answers.across_the_network(view, "death_30d")
    assert answer.short == short
    assert words in answer.sentence


def test_a_number_is_told_in_its_unit(network):
    view = with_effect(network, "length_of_stay", (-1.5, -1.25, -1))
    assert answers.across_the_network(view, "length_of_stay").sentence == (
        "About 1.25 kg lower with PCI than with medical (95% interval: 1.00 to 1.50 lower)."
    )


@pytest.mark.parametrize(
    ("better", "short"), [("lower", "Worse"), ("higher", "Better"), (None, "Higher")]
)
def test_a_flagged_hospital_is_told_both_figures(network, better, short):
    row = {"target": "H03", "outcome": "death_30d", "observed": 0.2, "expected": 0.1}
    row |= {"ci_low": 0.04, "ci_high": 0.17, "flag": "higher"}
    document = worded(network.document, labels=LABELS, better={"death_30d": better})
    view = Labelled(document | {"peers": [row]})
    answer = answers.against_expected(view, "H03", "death_30d")
    assert answer.short == f"{short} than expected"
    for words in (
        "20.0 deaths per 100 patients",
        "expect 10.0. That is about 10.0 more",
        "4.0 to 17.0 more",
    ):
        assert words in answer.sentence
    assert answers.standing_out(view, "death_30d").sentence == f"{short} than expected: H03."
    sketch = answer_pictures.expected(view, "H03", "death_30d")
    low, high = (round(1000 * x / sketch.x.end) for x in (14, 27))
    assert f'class="clear" d="M{low} 250 {high} 250"' in sketch.paths


@pytest.mark.parametrize(
    ("clear", "short"),
    [
        (0, "Not clear at any of 12"),
        (1, "Not clear at 11 of 12"),
        (5, "Better with PCI at 5 of 12"),
    ],
)
def test_a_few_clear_hospitals_make_no_headline(network, clear, short):
    document = worded(network.document, better={"death_30d": "lower"})
    rows = [
        row | {"ci_low": -0.2, "ci_high": -0.01 if row["target"] in NAMES[:clear] else 0.01}
        for row in document["estimates"]
    ]
    answer = answers.at_each(Labelled(document | {"estimates": rows}), "death_30d")
    assert answer.short.startswith(short)


def test_without_better_the_page_has_no_word_of_judgement(network):
    body = quality_page(view_of(network, "site:H05"), None).partition("<body>")[2]
    assert not [word for word in ("better", "worse", "Yes", " work") if word in body]
    assert "No judgement is passed" in body


@pytest.mark.parametrize(
    ("outcome", "label", "name", "unit"),
    [
        ("death_30d", "Died (1=yes)", "Died (1=yes)", "cases per 100 patients"),
        ("death_30d", "Died (all causes)", "Died (all causes)", "cases per 100 patients"),
        ("death_30d", "Died (early deaths per 100)", "Died", "early deaths per 100 patients"),
        ("length_of_stay", "Cost [US$]", "Cost", "US$"),
        ("length_of_stay", "Pain (0-10)", "Pain (0-10)", ""),
    ],
)
def test_a_labels_unit_is_in_its_last_brackets(network, outcome, label, name, unit):
    measure = Labelled(worded(network.document, labels={outcome: label})).measures[outcome]
    assert (measure.name, measure.unit) == (name, unit)


@pytest.mark.parametrize(
    ("values", "labels", "arms"),
    [
        (("Y", None), {"rx": "aspirin"}, ["aspirin", "no aspirin"]),
        (("N", "Y"), {}, ["rx = N", "rx = Y"]),
        ((None, None), {"rx:0": "placebo"}, ["rx", "placebo"]),
        (("2", "1"), {"rx:2": "surgery"}, ["surgery", "rx = 1"]),
    ],
)
def test_arms_are_named_by_their_labels(values, labels, arms):
    treatment = {"column": "rx", "treated": values[0], "control": values[1]}
    assert (
        list(arm_labels({"treatment": treatment, "options": {"labels": labels}}).values()) == arms
    )


def test_hospitals_get_readable_names_that_stay_distinct(network):
    codes = ["3.19999980926514", "2.40000009", "3.60000014305115", "3.6"]
    labels = {"hospital:H01": "St Mary's", "hospital:H02": "Park", "site:H03": "Park"}
    document = worded(network.document, labels=labels | LABELS)
    view = Labelled(document | {"pools": [*document["pools"], codes]})
    assert view.each_called([*codes[:2], "H01", "H02", "H03"]) == [
        *("Hospital 3.2", "Hospital 2.40000009", "St Mary's", "Park (H02)", "Park (H03)")
    ]
    assert len({*map(view.anchor, codes)}) == len({*view.each_called(codes)}) == len(codes)
    assert (view.anchor("H01"), view.anchor(codes[0])) == ("hospital-H01", "hospital-3.2")
    assert view.target_named("St Mary's") == view.target_named("H01") == "H01"
    assert view.relabelled("At H01, death_30d is odd: see 'death_30d'.") == (
        "At St Mary's, “Death” is odd: see 'death_30d'."
    )


def test_a_files_own_labels_reach_the_page_and_flags_override_them(tmp_path, capsys):
    labels = {"death_30d": "Died in a month", "length_of_stay": "Stay (nights)"}
    NETWORK.patients.to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    results = study(patients=tmp_path / "p.dta", target="H02", label="death_30d=Mortality")
    assert "fewer nights" in " ".join(results.summary().split())
    results.save(tmp_path, report=False)
    command = ["report", str(tmp_path), "--out", str(tmp_path / "out")]
    assert main([*command, "--label", "age=Age (years)", "--better", "length_of_stay=lower"]) == 0
    text = Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    for words in ("Mortality", "Stay Yes: better with PCI", "Age (years)"):
        assert words in text
    assert not [name for name in (*labels, "Died in a month") if name in text]
    assert Results.load(tmp_path / "out").estimates.equals(results.estimates)
    for flag, words in (
        ("--label=aeg=Age", "no column 'aeg'"),
        ("--better=age=lower", "no outcome"),
    ):
        assert main([*command, flag]) != 0
        assert words in capsys.readouterr().err


@pytest.mark.parametrize("values", [[0, 0], [-3e-9, 1e-9], [2014, 2017], [5e8, 7e11], [-7, -7]])
def test_an_axis_has_a_few_distinct_ticks_at_any_scale(values):
    places, texts = zip(*Axis.covering(values).ticks, strict=True)
    assert 2 <= len(set(texts)) == len(texts) <= 6
    assert list(places) == sorted(set(places))
