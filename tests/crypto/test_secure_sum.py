"""The masked CKKS sum against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import tenseal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from secagg.crypto import fixed_point
from secagg.crypto.parameters import Parameters, SumError
from secagg.crypto.public import PublicKey
from secagg.crypto.secret import SecretKey
from secagg.protocol.limits import MAX_SITES
from tests.crypto.sums import added, key_for, secure_sum, uploads

SLOTS = 2048
STEP = Fraction(1, 2**64)

magnitudes = st.builds(
    lambda sign, exponent: sign * 10.0**exponent, st.sampled_from([-1, 1]), st.floats(-12, 24)
)


def exact_sum(rows):
    """Each value rounded to the step, summed exactly, and rounded once to float64."""
    return [
        float(sum(round(Fraction(value) / STEP) for value in column) * STEP)
        for column in zip(*rows, strict=True)
    ]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(data=st.data(), members=st.integers(1, 5), length=st.integers(1, 12))
@pytest.mark.parametrize("largest_pool", [5, 200])
def test_sum_is_exact_for_mixed_magnitudes(largest_pool, data, members, length):
    row = st.lists(magnitudes | st.just(0.0), min_size=length, max_size=length)
    rows = data.draw(st.lists(row, min_size=members, max_size=members))
    assert secure_sum(rows, key_for(largest_pool)).tolist() == exact_sum(rows)


def test_tiny_value_survives_huge_ones_that_cancel():
    (total,) = secure_sum([[1e24], [1e-12], [-1e24]], key_for(5))
    assert abs(Fraction(total) - Fraction(1e-12)) <= STEP / 2


@pytest.mark.parametrize("length", [408, 409, 1300])
def test_vectors_longer_than_a_ciphertext_print_nothing(length, capfd):
    rng = np.random.default_rng(length)
    rows = rng.normal(size=(3, length)) * 10.0 ** rng.integers(-12, 24, (3, length))
    assert secure_sum(rows, key_for(5)).tolist() == exact_sum(rows)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("members", [5, 64, 65, 300])
def test_fullest_limbs_of_the_largest_pool_do_not_overflow(members):
    key = key_for(members)
    parameters = key.public_key.parameters
    length, top = SLOTS // parameters.limbs - 1, 2**parameters.limb_bits - 1
    limbs = np.full((SLOTS, 1), top)
    total = added([key.public_key.encrypt(limbs) for _ in range(members)], key, length)
    assert (key.decrypt_limbs(total, length) == members * top).all()


def test_the_most_sites_that_a_study_may_have_neither_overflow_nor_drown_in_noise():
    key, copies = key_for(MAX_SITES), 16
    parameters = key.public_key.parameters
    length, top = SLOTS // parameters.limbs - 1, 2**parameters.limb_bits - 1
    limbs = np.full((SLOTS, 1), top)
    # Copies of one upload have the same noise, so this has four times that of a real sum.
    part = added([key.public_key.encrypt(limbs) for _ in range(MAX_SITES // copies)], key, length)
    total = added([part] * copies, key, length)
    assert (key.decrypt_limbs(total, length) == MAX_SITES * top).all()


def test_largest_allowed_values_do_not_wrap():
    edge = np.nextafter(fixed_point.value_limit(4), 0)
    assert secure_sum([[edge, -edge]] * 4, key_for(5)).tolist() == [4 * edge, -4 * edge]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 2.0**93, -1e300])
def test_value_out_of_range_is_an_error_that_does_not_quote_it(value):
    with pytest.raises(SumError, match=r"not finite|beyond ±9\.9e\+27;"):
        secure_sum([[1.0, value], [1.0, 1.0], [1.0, 1.0]], key_for(5))


@pytest.mark.parametrize(
    ("included", "claimed"), [([0, 1], 3), ([0, 1], 2), ([0], 1), ([0, 1, 1], 3), ([0, 1, 2, 2], 4)]
)
def test_missing_or_repeated_member_is_an_error(included, claimed):
    key = key_for(5)
    sent = uploads([[1.0], [2.0], [3.0]], key)
    with pytest.raises(SumError, match="masks did not cancel"):
        key.decrypt_sum(added([sent[k] for k in included], key, 1), 1, claimed)


def test_upload_masked_for_another_round_is_an_error():
    key = key_for(5)
    sent = uploads([[1.0], [2.0], [3.0]], key, [b"means", b"means", b"summaries"])
    with pytest.raises(SumError, match="masks did not cancel"):
        key.decrypt_sum(added(sent, key, 1), 1, 3)


def test_wrong_key_is_an_error():
    key, other = key_for(5), SecretKey(Parameters(5))
    sent = uploads([[1.0], [2.0], [3.0]], key)
    with pytest.raises(SumError, match="wrong key"):
        other.decrypt_sum(added(sent, key, 1), 1, 3)
    with pytest.raises(SumError, match="wrong key"):
        key.decrypt_sum(added([*sent[:2], *uploads([[3.0]], other)], key, 1), 1, 3)


def test_one_upload_opened_with_the_secret_key_is_unrelated_to_its_values():
    key, values = key_for(5), np.random.default_rng(0).normal(size=4000)

    def opened(pool_size):
        upload = uploads([values] * pool_size, key)[0]
        return key.decrypt_limbs(upload, len(values))[:-1]

    # Without pool mates there is no mask, and the same steps give the values back.
    np.testing.assert_allclose(fixed_point.decode(opened(1), 32), values, atol=1e-19)
    limbs = opened(3)
    assert abs(stats.spearmanr(fixed_point.decode(limbs, 32), values).statistic) < 0.1
    for place in limbs.T:
        assert stats.kstest(place / 2**32, "uniform").pvalue > 1e-9


def test_public_context_cannot_decrypt_and_a_secret_one_is_refused():
    key = key_for(5)
    context = tenseal.context_from(key.public_context)
    assert not context.has_secret_key()
    with pytest.raises(ValueError, match="secret_key"):
        tenseal.ckks_vector_from(context, uploads([[1.0]], key)[0][0]).decrypt()
    with pytest.raises(SumError, match="holds a secret key"):
        PublicKey(key.export_secret(), Parameters(5))


def test_exported_key_decrypts_after_a_restart():
    key = key_for(5)
    total = added(uploads([[1.5], [2.0], [3.0]], key), key, 1)
    assert SecretKey(Parameters(5), key.export_secret()).decrypt_sum(total, 1, 3) == [6.5]
