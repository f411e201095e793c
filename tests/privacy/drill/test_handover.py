"""The hand-over attacks win against what `share` and `report` warn of, and only against that."""

import numpy as np

from secagg.privacy.drill import handover
from secagg.privacy.drill.draws import draw
from secagg.privacy.drill.trials import Trials
from secagg.results.shared import shared
from secagg.results.view import ARMS, OWN, View
from tests.privacy.drill.studies import EXACT, cut_the_noise, exposed, hospitals, rehearsal_of


def test_an_outsider_needs_full_results():
    trials = Trials(rehearsal_of(hospitals(A=60, B=70, C=80, D=200, E=210, F=220), **EXACT))
    assert exposed(trials.hand_over_outsider(full=True)) == {"C"}
    assert trials.hand_over_outsider().error > 1e-3


def test_the_analyst_needs_all_but_one_of_a_pool(monkeypatch):
    cut_the_noise(monkeypatch)
    trials = Trials(rehearsal_of(hospitals(A=300, B=310, C=320)))
    assert exposed(trials.hand_over_analyst(absent=1)) == {"C"}
    by_the_rule = trials.hand_over_analyst()
    assert (by_the_rule.guesses, exposed(by_the_rule)) == (2, set())


def test_shared_results_hold_the_estimates_that_attackers_are_given():
    run = draw(rehearsal_of(hospitals(A=300, B=300, C=300), ["age"], "died"))
    view = View(shared(handover.results_of(run, "A")))
    handed = [view.row("A", "died", OWN, arm, "direct")["estimate"] for arm in ARMS]
    reference = run.public.reference
    given = reference.centre[-1] + reference.scale[-1] * run.own("A").means[0]
    np.testing.assert_allclose(handed, given, atol=5e-3)
