"""`secure_sum` against exact arithmetic, and the CKKS parameters that it and a study take."""

import math

import numpy as np
import pytest
from tenseal import sealapi

import secagg
from secagg.crypto.parameters import SECURE_MODULUS_BITS, Ckks, Parameters
from secagg.crypto.secret import SecretKey
from secagg.parties.site import Hospital
from secagg.protocol.analyst import Analyst
from secagg.study.definition import Policy
from secagg.study.files import study_with
from secagg.testing import synthetic_patients
from tests.crypto.sums import added

COLUMNS = {"site": "hospital", "treatment": "treated", "outcomes": ["outcome"]}
PLAIN = {"ckks_plain": True, "allow_exposure": True}


def vectors(parties, length=6):
    rng = np.random.default_rng(parties)
    return {
        f"P{k}": rng.normal(size=length) * 10.0 ** rng.integers(0, 6, length)
        for k in range(parties)
    }


def exact(given, members):
    return [math.fsum(column) for column in zip(*(given[name] for name in members), strict=True)]


@pytest.mark.parametrize(
    ("parties", "drop", "settings"),
    [
        (3, [], {}),
        (8, ["P0", "P5", "P7"], {}),
        (17, ["P9"], {}),
        (4, ["P1"], {"ckks_degree": 2048, "ckks_moduli": (38, 16)}),
        (3, [], {"ckks_degree": 8192, "ckks_moduli": (60, 50, 60), "ckks_scale_bits": 70}),
    ],
)
def test_total_is_the_survivors_exact_sum(parties, drop, settings):
    given = vectors(parties)
    found = secagg.secure_sum(given, drop=drop, **settings)
    assert found.members == tuple(name for name in given if name not in drop)
    assert found.total.tolist() == exact(given, found.members)
    costs = found.costs.set_index(["step", "role"])
    ckks = Ckks(settings.get("ckks_degree", 4096), settings.get("ckks_moduli", (60, 49)))
    # A ciphertext cannot be compressed below its residues' bits.
    least = 2 * ckks.degree * sum(ckks.moduli[:-1]) / 8
    assert least < costs["sent"]["upload", "sites"] / len(found.members) < ckks.ciphertext_bytes
    assert costs["sent"]["unmask", "sites"] > 0
    assert found.bytes > costs["sent"].sum() and found.seconds > 0


def test_plain_mode_has_the_error_of_its_scale():
    given = {name: vector / 1e3 for name, vector in vectors(4, 2000).items()}
    for bits in (20, 40):
        found = secagg.secure_sum(given, drop="P2", ckks_scale_bits=bits, **PLAIN)
        error = np.std(found.total - exact(given, found.members))
        assert error == pytest.approx(4096 / 6 * math.sqrt(3) / 2**bits, rel=0.2)


def test_a_total_that_fails_its_check_is_never_returned(monkeypatch):
    monkeypatch.setattr(Analyst, "_masks_left", lambda *arguments: 0)
    with pytest.raises(secagg.RunError, match="integrity check"):
        secagg.secure_sum(vectors(3))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"ckks_moduli": (60, 50)}, "110 bits are insecure at degree 4096.*or degree 8192"),
        ({"ckks_degree": 1024}, "degree must be one of"),
        ({"ckks_moduli": (60,)}, "two or more primes"),
        ({"ckks_moduli": (60, 10)}, "too few primes"),
        ({"ckks_moduli": (30, 30)}, "would overflow these moduli.*7 more bits"),
        ({"ckks_scale_bits": 41}, r"would overflow at a scale of 2\^41. Use 17 to 40 bits"),
        ({"ckks_scale_bits": 16}, "noise would spoil"),
        ({"ckks_plain": True}, "no masks.*allow-exposure"),
    ],
)
def test_parameters_are_refused_alike_here_and_in_a_study(settings, reason):
    with pytest.raises(secagg.InputError, match=reason):
        secagg.secure_sum(vectors(3), **settings)
    with pytest.raises(secagg.InputError, match=reason):
        secagg.run(synthetic_patients(), plaintext=True, **COLUMNS, **settings)


@pytest.mark.parametrize("scale_bits", [17, 40])
def test_the_ends_of_the_advised_range_work_with_the_fullest_limbs(scale_bits):
    parameters = Parameters(4, Ckks(scale_bits=scale_bits))
    key, top = SecretKey(parameters), 2**parameters.limb_bits - 1
    uploads = [key.public_key.encrypt(np.full((2048, 1), top)) for _ in range(4)]
    assert (key.decrypt_limbs(added(uploads, key, 100), 100) == 4 * top).all()


def test_security_limits_are_seals():
    for degree, bits in SECURE_MODULUS_BITS.items():
        assert sealapi.CoeffModulus.MaxBitCount(degree, sealapi.SEC_LEVEL_TYPE.TC128) == bits


@pytest.mark.parametrize(
    ("third", "settings", "reason"),
    [
        ([1.0], {}, "differ in length"),
        ([[1.0, 2.0]], {}, "'C' is not a 1-D array"),
        (["1", "2"], {}, "'C' is not a 1-D array"),
        ([1.0, np.nan], {}, "'C', a value is missing"),
        ([1, 2**53 + 1], {}, "too large for float64"),
        ([1.0, 1e30], {}, "'C', a value is beyond"),
        ([1.0, 1e9], PLAIN, "'C', a value .* would overflow"),
        ([1.0, 2.0], {"drop": ["c"]}, "Did you mean 'C'"),
    ],
)
def test_a_bad_vector_is_named_and_is_no_dropout(third, settings, reason):
    with pytest.raises(secagg.InputError, match=reason):
        secagg.secure_sum({"A": [1, 2], "B": [3, 4], "C": third, "D": [5, 6]}, **settings)


def test_no_sum_is_opened_over_too_few():
    with pytest.raises(secagg.InputError, match="each could subtract itself"):
        secagg.secure_sum(vectors(2))
    for parties, settings in ((3, {"drop": ["P0"]}), (9, {"drop": ["P0", "P1"], "dropouts": 0.1})):
        with pytest.raises(secagg.RunError, match="Too many dropouts"):
            secagg.secure_sum(vectors(parties), **settings)


def test_a_site_uploads_without_masks_only_if_its_own_policy_says_so():
    study = study_with(None, COLUMNS, PLAIN)
    network = study.read(synthetic_patients())
    study = study.replace(coding=network.coding)
    for policy, objects in ((Policy(allow_exposure=True), True), (Policy.following(study), False)):
        objection = Hospital(study, network.sites["H1"], policy, None).contribution().objection
        assert ("no masks" in objection) == objects
