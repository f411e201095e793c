"""docs/wire.md: its test vectors hold for secagg and for a client that was written from it."""

import ast
import json
import math
import random
import re
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tenseal import sealapi

from secagg.crypto import keys, masks, sealing, shamir
from secagg.crypto.identity import generate_identity
from secagg.crypto.parameters import Ckks, Parameters
from secagg.launch.deployment.folder import open_folder
from secagg.launch.deployment.joining import noise_secret, read_hospital
from secagg.launch.rehearsal.rounds import play
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.protocol.config import Recovery
from secagg.protocol.graph import network_graph
from secagg.protocol.keyring import Keyring
from secagg.protocol.messages import Author
from secagg.protocol.plan import Plan
from secagg.protocol.pools import dropouts_allowed, form_pools, sites_in
from secagg.study.config import config_of
from secagg.study.definition import Study
from secagg.study.files import as_toml, study_with
from secagg.testing import synthetic_patients
from secagg.wire import secagg_pb2 as wire
from sites.columns import Coding
from tests.launch.deployment import puppets
from tests.protocol.stage import make_config
from tests.wire import client

PAGE = (Path(__file__).parents[2] / "docs" / "wire.md").read_text("utf-8")
BLOCKS = dict(re.findall(r"```(toml|json)\n(.*?)```", PAGE, re.DOTALL))


def decoded(value):
    if isinstance(value, list):
        return list(map(decoded, value))
    in_hex = isinstance(value, str) and re.fullmatch("[0-9a-f]{32,}", value)
    return bytes.fromhex(value) if in_hex else value


def vector(name):
    return [decoded(value) for value in json.loads(BLOCKS["json"])[name].values()]


def test_the_client_imports_only_the_stubs_and_libraries():
    nodes = list(ast.walk(ast.parse(Path(client.__file__).read_text("utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {one.name for node in nodes if isinstance(node, ast.Import) for one in node.names}
    tops = {module.partition(".")[0] for module in modules - {"secagg.wire"}}
    assert tops - sys.stdlib_module_names == {"cryptography", "grpc", "tenseal"}


def test_the_client_takes_part_in_a_run_that_cannot_finish_without_its_shares(secagg_network):
    network = secagg_network(synthetic_patients(4))
    network.aggregator.start()
    folders = {name: open_folder(site.folder) for name, site in network.sites.items()}
    hospital = read_hospital(folders["H2"])

    def statistics(roster, reference):
        offer, plan = hospital.contribution(), Plan(folders["H2"].config, roster)
        return offer.means(plan) if reference is None else offer.summary(plan, reference)

    foreign = client.Client(network.sites["H2"].folder, "H2", 100, statistics)
    others = [
        puppets.in_thread(x) for x in (network.analyst, *map(network.sites.get, ["H1", "H3"]))
    ]
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        stack.callback(network.aggregator.kill)  # Or a failure would leave the client waiting.
        closing = thread.submit(foreign.take_part)
        # With H4 gone each survivor has two neighbours left, and the threshold is two.
        leaver = puppets.Puppet(network.sites["H4"])
        leaver.speak(until="dealing")
        run, left = leaver.next_message().body.run, wire.Withdrawal(reason="gone")
        leaver.link.send(puppets.signed_by(leaver.folder, run, wire.ROUND_MEANS, withdrawal=left))
        assert not closing.result(180).failure
        _, results, _ = puppets.finish(others)
    steps = [method for method, _ in foreign.sent]
    assert steps == ["Enrol", "Deal", *["Upload", "Confirm", "Unmask"] * 2]

    lost = {"H4": wire.ROUND_MEANS}
    puppets.assert_matches_plaintext(results, network, "H1", lost=lost)
    sites = {name: read_hospital(folder).data for name, folder in folders.items()}
    secrets = {name: noise_secret(folder) for name, folder in folders.items()}
    clear = play(Rehearsal(folders["H2"].study, sites), secrets, lost=lost).conclusion
    pool = clear.sums[wire.ROUND_SUMMARIES][wire.SCOPE_POOL, ("H1", "H2", "H3")]
    assert foreign.delivered == pytest.approx([*pool, *clear.handed_on], rel=1e-9)


def test_digest():
    lines, text, digest = vector("digest")
    content = tomllib.loads("\n".join(lines))
    assert client.canonical(content) == text
    assert client.sha(text.encode()) == Study.model_validate(content).digest == digest


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"squares": True, "seed": 4, "bounds": {"x": (-1e-7, 2e13)}, "labels": {"x": '𝑥 "é"'}},
        {"standard": {"means": {"x": 0}}, "outcome_model": "forest", "views": True, "dropouts": 0},
    ],
)
def test_the_page_has_every_default_and_layout_of_a_study_file(options):
    assert tomllib.loads(BLOCKS["toml"]) == client.DEFAULTS
    columns = {"treatment": "a", "outcomes": ["y", "died"], "covariates": ["x", "ward", "sex"]}
    coding = Coding(levels={"ward": ("a", "b", "c")}, binary=("died", "sex"))
    study = study_with(None, columns, options).replace(coding=coding)
    written = tomllib.loads(as_toml(study))
    assert client.sha(client.canonical(written).encode()) == study.digest
    if "standard" not in options:
        ours, theirs = config_of(study, "ABC").layouts, client.layouts(written)
        assert [(at, [*x.items()]) for at, x in ours.items()] == [
            (at, [*x.items()]) for at, x in theirs.items()
        ]


def test_signature():
    seed, message, signature = vector("signature")
    body = wire.Message.FromString(message)
    identity = replace(generate_identity(), signing_secret=seed)
    author = Author("site:A", identity, replace(make_config(), digest=body.study))
    signed = author.write(body.run, body.round, wire.Message(withdrawal=body.withdrawal)).signed
    assert (signed.message, signed.signature) == (message, signature)
    assert client.sign(seed, message) == signature


def test_pools_and_ring():
    bands, min_pool, pools = vector("pools")
    assert (
        [*map(list, form_pools(bands, min_pool, bands=bands))]
        == client.cut(bands, min_pool)
        == pools
    )
    sites, nonce, near = vector("ring")
    nonces = nonce * len(sites)
    assert set(network_graph(tuple(sites), 1, 1, nonces).neighbours("A")) == set(near)
    assert client.graph(sites, 1, 1, nonces)[0]["A"] == set(near)


def test_sizes():
    for n, c, d, k, t, width, scale_bits in vector("sizes")[1]:
        names, parameters = tuple(map(str, range(n))), Parameters(n)
        assert (sites_in(0.1, n), dropouts_allowed(0.1, n, 3)) == (c, d)
        assert client.allowances(n, client.DEFAULTS["options"]) == (c, d)
        ours, (near, threshold) = network_graph(names, d, c, b""), client.graph(names, c, d, b"")
        assert (ours.degree, ours.threshold) == (len(near["0"]), threshold) == (k, t)
        assert (
            (parameters.limb_bits, parameters.scale) == client.packing(n) == (width, 2**scale_bits)
        )


@pytest.mark.parametrize("seed", range(8))
def test_the_client_derives_the_same_sums_from_any_roster(seed):
    chance = random.Random(seed)
    names = tuple(sorted(f"{chance.choice('aZé😀')}{k}" for k in range(chance.randint(5, 60))))
    shares = {"collusion": chance.uniform(0, 0.2), "dropouts": chance.uniform(0, 0.3)}
    min_pool = chance.randint(3, 5)
    config = replace(make_config(), sites=names, min_pool=min_pool, recovery=Recovery(**shares))
    declared = [
        wire.Declaration(size_band=chance.randint(5, 9), floor=3, nonce=chance.randbytes(16))
        for _ in names
    ]
    roster = wire.Roster(ready=names, declarations=declared)
    plan, foreign = Plan(config, roster), object.__new__(client.Client)
    foreign.name, foreign.options = chance.choice(names), shares | {"min_pool": min_pool}
    foreign.on_roster(roster, wire.ROUND_ENROL)
    cohorts = plan.cohorts_of(foreign.name, wire.ROUND_SUMMARIES)
    for one in cohorts:
        near = {name: set(one.graph.neighbours(name)) for name in one.members}
        assert foreign.graphs[one.scope] == (near, one.graph.threshold)
    for count in range(len(names) // 2):
        lost = set(chance.sample(names, count))
        left = [one.scope for one in cohorts if foreign.name in one.survivors(lost)]
        assert foreign.open_sums(wire.ROUND_SUMMARIES, lost) == left


def test_shares():
    secret, terms, shares = vector("shares")
    polynomial = [int.from_bytes(term) for term in (secret, *terms)]
    assert [client.share(polynomial, point) for point in (1, 2, 3)] == shares
    assert shamir.combine(dict(enumerate(shares, 1)), len(shares), 3) == secret


def test_parcel_and_tag():
    key_a, key_b, roster, shares, parcel, listed, tag = vector("from_A_to_B")
    shared = client.dh(key_a, client.public_half(key_b))
    cipher = client.parcel_cipher(shared, roster, "A", "B")
    assert cipher.decrypt(parcel[:12], parcel[12:], b"") == shares
    assert sealing.open_between(parcel, shared, masks.purpose(roster, b"A", b"B")) == shares
    keyring = Keyring("B", make_config(), bytes(64))
    keyring._share_key = keys.exchange_key(key_b)
    peer = wire.Enrolment(share_key=client.public_half(key_a))
    assert keyring.tag(listed, "A", "B", peer) == client.tag(shared, listed, "A", "B") == tag


def test_packing():
    values, *expected = vector("packing")
    for sites, width, limbs in zip((3, 65), (32, 16), expected, strict=True):
        assert masks.mask(np.array(values), 0, 3, Parameters(sites)).tolist() == limbs
        assert client.limbs(values, [], b"", width) == np.ravel(limbs).tolist()


def test_masks():
    study, run, opening, roster, purpose, key_a, key_b, own, values, limbs = vector(
        "B_masks_the_means"
    )
    parts = study + run + bytes([wire.ROUND_MEANS]), bytes([wire.SCOPE_NETWORK]), opening, roster
    assert masks.purpose(*parts) == client.bind(*parts) == purpose
    public, shape = client.public_half(key_a), (purpose, len(values), Parameters(3))
    added = masks.pairwise_masks("B", keys.exchange_key(key_b), {"A": public}, *shape)
    added += masks.expand([own], *shape)
    assert masks.mask(np.array(values), added, 3, Parameters(3)).tolist() == limbs
    theirs = client.limbs(values, [(1, own), (-1, client.dh(key_b, public))], purpose, 32)
    assert theirs == np.ravel(limbs).tolist()


def test_delivery():
    secret, tie, sealed_key, sealed_sums, values = vector("delivery")
    assert client.open_delivery(secret, tie, sealed_key, sealed_sums) == values
    opened = sealing.unseal(sealed_sums, sealed_key, keys.exchange_key(secret), tie)
    assert np.frombuffer(opened, "<f8").tolist() == values


@pytest.mark.parametrize("n", [3, 64, 65, 1000])
@pytest.mark.parametrize(
    ("degree", "moduli", "chosen"),
    [(4096, (55, 40), None), (8192, (60, 40, 60), None), (4096, (60, 49), 28)],
)
def test_packing_under_chosen_parameters(n, degree, moduli, chosen):
    primes = sealapi.CoeffModulus.Create(degree, moduli)
    r = math.prod(one.value() for one in primes[:-1]).bit_length() - 2 - math.ceil(math.log2(n))
    least = math.ceil(math.log2(16 * degree * math.sqrt(n)))
    w = 32 if n <= 64 and least <= (chosen or min(30, r - 32)) <= r - 32 else 16
    ours = Parameters(n, Ckks(degree, moduli, chosen))
    assert (ours.limb_bits, ours.scale_bits) == (w, chosen or min(30, r - w))
