"""The graph of neighbours, against scipy's hypergeometric law and against brute force."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, milp

from secagg.protocol.graph import network_graph, sparse_degree
from secagg.protocol.pools import dropouts_allowed, form_pools, sites_in


def graph_of(sites, share=0.1, entropy=b"entropy"):
    names = tuple(f"{number:04}" for number in range(sites))
    dropouts, colluders = dropouts_allowed(share, sites, 3), sites_in(share, sites)
    return network_graph(names, dropouts, colluders, entropy), dropouts, colluders


@pytest.mark.parametrize(("sites", "threshold", "degree"), [(3, 2, 2), (4, 2, 3), (5, 3, 4)])
def test_small_networks(sites, threshold, degree):
    graph, dropouts, _ = graph_of(sites)
    assert (graph.threshold, graph.degree, dropouts) == (threshold, degree, int(sites > 3))


@pytest.mark.parametrize(
    ("sites", "share"), [*product([6, 12, 17, 51, 200, 1000], [0, 0.1, 0.2, 0.45]), (10_000, 0.1)]
)
def test_bounds_hold_except_with_a_chance_of_two_to_the_minus_forty(sites, share):
    graph, dropouts, colluders = graph_of(sites, share)
    k, t = graph.degree, graph.threshold
    assert k / 2 < t <= k
    for name in graph.ring[:: sites // 5]:
        near = graph.neighbours(name)
        assert len(set(near)) == k and all(name in graph.neighbours(other) for other in near)
    risk = stats.hypergeom.sf(k - t, sites - 1, dropouts, k)
    risk += stats.hypergeom.sf(t - 1, sites - 1, colluders, k)
    if k <= dropouts + colluders:
        risk += stats.hypergeom.pmf(k // 2, sites - 1, dropouts + colluders, k // 2)
    assert sites * risk <= 2.0**-40
    assert k < sites / 2 or sites < 51 or share > 0.1


@pytest.mark.parametrize("share", [0.1, 0.25, 0.3, 0.45])
@pytest.mark.parametrize("sites", [51, 300, 10_000])
def test_no_smaller_ring_would_do(sites, share):
    bad, k = sites_in(share, sites), np.arange(2, sites - 1, 2)
    spare, found = (k - 2) // 3, sparse_degree(sites, *[sites_in(share, sites)] * 2)
    near = slice(-20, None) if found is None else slice(max(found // 2 - 20, 0), found // 2)
    k, spare = k[near], spare[near]
    cut = stats.hypergeom.pmf(k // 2, sites - 1, 2 * bad, k // 2) * (2 * bad >= k)
    tails = (stats.hypergeom.sf(least, sites - 1, bad, k) for least in (spare, k - spare - 1))
    safe = np.max([*tails, cut], axis=0) * sites * (2 + (2 * bad >= k)) <= 2.0**-40
    assert k[safe].tolist() == ([] if found is None else [found])


def test_neighbours_are_the_nearest_on_the_ring_in_its_order():
    graph = graph_of(51)[0]
    steps = [step for step in range(-9, 10) if step]
    for place, name in enumerate(graph.ring):
        assert graph.neighbours(name) == tuple(graph.ring[(place + step) % 51] for step in steps)


def test_no_allowed_loss_and_collusion_cuts_a_small_ring():
    graph, dropouts, colluders = graph_of(20)
    assert graph.degree < 19
    for bad in combinations(graph.ring, dropouts + colluders):
        left = set(graph.ring) - set(bad)
        reached = frontier = {min(left)}
        while frontier:
            frontier = {n for name in frontier for n in graph.neighbours(name)} & left - reached
            reached = reached | frontier
        assert reached == left and graph.bears(bad[:dropouts])


def test_the_ring_depends_on_every_byte_of_the_sites_entropy():
    rings = [graph_of(51, entropy=bytes(815) + bytes([last]))[0].ring for last in (0, 1)]
    assert rings[0] != rings[1] and sorted(rings[0]) == sorted(rings[1])


def two_lists_can_rebuild_one_secret(graph):
    """By integer programming: each site confirms one of two lists, and answers it if t near do."""
    size, t = len(graph.ring), graph.threshold
    near = np.array([[b in graph.neighbours(a) for b in graph.ring] for a in graph.ring], float)
    none, each, holders = np.zeros((size, size)), np.eye(size), near[:1]
    # The unknowns: who confirms the first list, who answers it, and who answers the second.
    rows = [
        ([near, -t * each, none], 0),
        ([-near, none, -t * each], -graph.degree),
        ([each, -each, none], 0),
        ([-each, none, -each], -1),
        ([0 * holders, holders, holders], t),
        ([0 * holders, holders, 0 * holders], 1),
        ([0 * holders, 0 * holders, holders], 1),
    ]
    constraints = [LinearConstraint(np.hstack(blocks), low) for blocks, low in rows]
    return milp(np.zeros(3 * size), constraints=constraints, integrality=1, bounds=(0, 1)).success


@pytest.mark.parametrize("share", [0.1, 0.34, 0.49])
@pytest.mark.parametrize("sites", [3, 4, 5, 6, 8, 12, 24])
def test_the_holders_who_rebuild_a_secret_all_answer_one_list(sites, share):
    assert not two_lists_can_rebuild_one_secret(graph_of(sites, share)[0])


def test_with_a_lower_threshold_they_need_not():
    graph = graph_of(24)[0]
    assert two_lists_can_rebuild_one_secret(replace(graph, threshold=graph.degree // 2))


def test_pools_are_cut_from_sites_of_like_size():
    bands = dict(zip("ABCDEFG", [9, 5, 9, 5, 9, 5, 6], strict=True))
    assert form_pools(bands, 3, bands=bands) == (tuple("BDF"), tuple("ACEG"))
