"""Secret sharing, against linear algebra in the same field."""

import secrets
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from secagg.crypto.parameters import SumError
from secagg.crypto.shamir import PRIME, combine, split


def constant_term(shares):
    """Gaussian elimination on the Vandermonde system, highest power first."""
    size = len(shares)
    rows = [[x**p for p in reversed(range(size))] + [int.from_bytes(y)] for x, y in shares.items()]
    while len(rows) > 1:
        top, *rest = rows
        rows = [
            [(b * top[0] - a * r[0]) % PRIME for a, b in zip(top, r, strict=True)][1:] for r in rest
        ]
    return rows[0][1] * pow(rows[0][0], -1, PRIME) % PRIME


def test_the_modulus_is_a_prime_above_every_secret():
    assert PRIME > 2**256 and all(pow(base, PRIME - 1, PRIME) == 1 for base in (2, 3, 5, 7, 11))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.binary(min_size=32, max_size=32), st.integers(1, 12), st.integers(0, 8), st.randoms())
def test_any_threshold_of_shares_gives_the_secret(secret, threshold, spare, chance):
    shares = split(secret, threshold + spare, threshold)
    chosen = dict(chance.sample(sorted(shares.items()), threshold))
    assert combine(chosen, threshold + spare, threshold) == secret
    assert constant_term(chosen) == int.from_bytes(secret)


def test_fewer_shares_are_refused_and_do_not_give_the_secret():
    secret = secrets.token_bytes(32)
    for pair in combinations(split(secret, 4, 3).items(), 2):
        assert constant_term(dict(pair)) != int.from_bytes(secret)
        with pytest.raises(SumError, match="too few shares"):
            combine(dict(pair), 4, 3)


def test_a_share_at_a_point_that_no_holder_has_is_left_out():
    secret = secrets.token_bytes(32)
    shares = split(secret, 4, 3)
    strays = {0: shares.pop(1), 2**32 - 1: bytes(33)}
    assert combine(strays | shares, 4, 3) == secret
    del shares[2]
    with pytest.raises(SumError, match="too few shares"):
        combine(strays | shares, 4, 3)


def test_a_share_of_a_fixed_secret_is_uniform():
    shares = [int.from_bytes(split(bytes(32), 2, 2)[1]) / PRIME for _ in range(2000)]
    assert stats.kstest(shares, "uniform").pvalue > 1e-9
