"""The Python page's examples run, and it names the whole public API."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import secagg

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "python.md").read_text("utf-8")


def test_the_pages_examples_run_in_turn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(block, names)
    assert names["comparison"].max_difference_in_se < 1e-8
    assert (names["simulation"].cells["bias"].abs() < 0.2).all()
    assert names["tried"].attacks["name"].tolist() == ["average"]
    assert names["tried"].verdict == "pass"
    assert set(names["checked"].coalitions["site"]) == set(names["patients"]["hospital"])


def test_the_page_names_every_public_name_and_member():
    for name in secagg.__all__:
        thing = getattr(secagg, name)
        members = [*getattr(thing, "__dataclass_fields__", ()), *vars(thing)]
        for word in (name, *members):
            assert word.startswith("_") or re.search(rf"[`.]{word}\b", PAGE), (name, word)


def test_the_cvxpy_example_finds_the_minimum_of_the_papers_programme():
    names = runpy.run_path(str(ROOT / "examples" / "paper_weights.py"))
    gram, eta = names["gram"], names["eta"].value
    slope = 2 * (gram.s_x @ eta - gram.s_xy) / gram.patients**2 + 0.1 * gram.discrepancies**2
    # Inside the simplex the gradient is zero, and on a face it points outwards.
    assert 0.3 < eta.sum() < 0.99
    assert np.where(eta > 1e-4, slope, np.minimum(slope, 0)) == pytest.approx(0, abs=1e-5)
    assert gram.estimate + eta @ gram.discrepancies == pytest.approx(2, abs=0.3)
