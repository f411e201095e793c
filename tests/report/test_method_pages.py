"""The pages for `compare` and `simulate`."""

import copy
import json

import pytest

from secagg import Comparison, Results
from secagg.launch.rehearsal.steps import STEPS
from secagg.report.simulation import write_page
from secagg.results.compare import comparison_document
from tests.report.studies import Page


def costs(seconds: float, sent: int) -> list[dict]:
    return [{"step": step, "seconds": seconds, "sent": sent, "fetched": 0} for step in STEPS]


def test_a_difference_between_the_runs_is_shown_with_their_costs(network, tmp_path):
    shifted = copy.deepcopy(network.document)
    row = next(
        r for r in shifted["estimates"] if (r["estimator"], r["estimand"]) == ("guarded", "effect")
    )
    before = row["estimate"]
    row["estimate"] += 0.25 * row["se"]
    steps = {"plaintext": costs(0.5, 100), "encrypted": costs(2.0, 10**6)}
    document = comparison_document(network.document, shifted, steps, None)
    comparison = Comparison(network, Results(shifted), document)
    comparison.save(tmp_path)
    stored = json.loads((tmp_path / "compare.json").read_bytes())
    assert stored["max_difference_in_se"] == pytest.approx(0.25)
    assert stored["max_by_estimator"]["ss"] == 0

    page = Page((tmp_path / "compare.html").read_bytes().decode())
    assert "The two runs differ" in page.text
    _, _, plain, secure, _, gap = page.tables["differences"][1]
    assert [float(plain), float(secure)] == pytest.approx([100 * before, 100 * row["estimate"]])
    assert gap == "2.5e-01"
    total = ["4.00", "16.00", "800 B", "8.0 MB", "0 B", "0 B"]
    assert page.tables["steps"][-1] == ["Total", *total]
    lines = [" ".join(line.split()) for line in comparison.summary().splitlines()]
    assert " ".join(["total", *total]) in lines
    assert f"H01 guarded {plain} {secure} {gap}" in lines


def test_the_simulation_page_shows_the_stored_cells(tmp_path):
    figures = {"bias": -0.0012, "rmse": 0.0345, "coverage": 93.5, "length": 0.1234}
    figures |= {"plugin_coverage": 61.0, "plugin_length": 0.0567}
    cell = figures | {f"{name}_mcse": abs(value) / 10 for name, value in figures.items()}
    cells = [cell | {"estimator": "target-only", "rmse": 0.0789}, cell | {"estimator": "global-l1"}]
    document = {"settings": {"scenario": "ami", "sites": 51, "reps": 200}, "cells": cells}
    write_page(document, tmp_path / "simulation.html")
    page = Page((tmp_path / "simulation.html").read_bytes().decode())
    assert "typical error was 0.0345, against 0.0789" in page.text
    shown = [text.split()[0] for text in page.tables["cells"][2]]
    assert shown == ["global-l1", "−0.0012", "0.0345", "93.5", "0.1234", "61.0", "0.0567"]
