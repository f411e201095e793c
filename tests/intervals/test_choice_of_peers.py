"""Choosing peers: whole pools only, and nothing more released."""

import numpy as np
import pandas as pd
import pytest

import secagg
from secagg.cli.main import main
from secagg.protocol.pools import form_pools
from secagg.study.peer_groups import groups_by

HIGH, LOW = list("ACEGIK"), list("BDFHJL")
COLUMNS = {"site": "site", "treatment": "treated", "outcome": "y", "covariates": ["x"]}


@pytest.fixture(scope="module")
def patients():
    """The effect is 5 in HIGH and 0 in LOW, whose patients also have a higher x."""
    rng, site = np.random.default_rng(0), np.repeat(sorted(HIGH + LOW), 120)
    high = np.isin(site, HIGH)
    x, treated = rng.normal(0.5 * ~high), rng.integers(2, size=len(site))
    y = x + 5 * treated * high + rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "treated": treated, "x": x, "y": y})


def run(patients, **options):
    return secagg.run(patients, **COLUMNS, plaintext=True, target="A", **options).document


def row(rows, estimator, estimand="effect"):
    return next(r for r in rows if (r["estimator"], r["estimand"]) == (estimator, estimand))


@pytest.mark.parametrize("release", [{}, {"release": "exact", "allow_exposure": True}])
def test_target_borrows_from_its_peers_alone_and_the_network_stays_whole(patients, release):
    chosen = run(patients, peers=[HIGH, LOW], **release)
    same_pools = run(patients, pools=chosen["pools"], **release)
    (target,) = chosen["targets"]
    assert sorted(n for pool in target["diagnostics"]["sources"] for n in pool) == HIGH[1:]
    assert row(chosen["estimates"], "ss")["estimate"] == pytest.approx(5, abs=0.4)
    assert row(same_pools["estimates"], "ss")["estimate"] < 3.5
    assert (chosen["peers"][0]["flag"], target["warnings"]) == (None, [])
    assert chosen["peers"][0]["expected"] > same_pools["peers"][0]["expected"] + 0.8
    assert chosen["network"] == same_pools["network"]
    own, everyones = (row(d["direct"], "target-only", "control") for d in (chosen, same_pools))
    assert own["estimate"] == pytest.approx(everyones["estimate"])


def test_peers_in_mixed_pools_and_unknown_names_are_told_of(patients):
    pools = [list("ACE"), list("GIB"), list("KDF"), list("HJL")]
    (target,) = run(patients, peers=[[*HIGH, "Z"]], pools=pools)["targets"]
    assert target["diagnostics"]["sources"] == [["C", "E"]]
    assert "G, I, K lent nothing" in target["warnings"][0]
    assert "Z took no part" in target["warnings"][1]


def test_strata_leave_no_site_out_and_mix_one_pool_at_most():
    rng = np.random.default_rng(0)
    for _ in range(200):
        kinds = {f"{k:02}": rng.integers(4) for k in range(rng.integers(3, 20))}
        strata = [[name for name in kinds if kinds[name] == kind] for kind in range(3)]
        pools = form_pools(kinds, 3, strata=strata)
        assert sorted(name for pool in pools for name in pool) == list(kinds)
        assert all(3 <= len(pool) <= 5 for pool in pools)
        full = [set(stratum) for stratum in strata if len(stratum) >= 3]
        assert sum(any(s & set(p) and not s >= set(p) for s in full) for p in pools) <= 1


def test_groups_come_from_a_table_of_attributes(tmp_path):
    table = tmp_path / "sites.csv"
    table.write_text("name,teaching,urban\nA,yes,1\nB,no,1\nC,Yes,1\nD,,1\nE,yes,0\n")
    assert groups_by(table, ["teaching"]) == [["A", "C", "E"], ["B"]]
    assert groups_by(table, ["teaching", "urban"]) == [["A", "C"], ["B"], ["E"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--peers", "A,B", "--peers", "B,C"], "is in two"),
        (["--peers", "X,Y"], "No site is named 'X'"),
        (["--peers", "D,E,F", "--target", "A,B,C"], "Only single hospitals"),
        (["--peers-by", "sites.csv", "teachin"], "no column 'teachin'"),
        (["--peers-by", "sites.csv", "beds"], "No two hospitals"),
    ],
)
def test_bad_choice_is_refused(patients, options, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    patients.to_csv("patients.csv", index=False)
    (tmp_path / "sites.csv").write_text("name,teaching,beds\nA,yes,10\nB,yes,20\n")
    columns = ["--site", "site", "--treatment", "treated", "--outcome", "y"]
    assert main(["run", "patients.csv", *columns, "--plaintext", "--out", "out", *options]) == 2
    assert cause in capsys.readouterr().err
