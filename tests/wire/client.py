"""A site for the noisy release, written from docs/wire.md. Of secagg it imports only the stubs.

Its caller supplies the statistics. It keeps nothing on disk, so it cannot be restarted.
"""

import hashlib
import json
import math
import secrets
import struct
import tomllib
from base64 import b64decode
from ssl import DER_cert_to_PEM_cert

import grpc
import tenseal
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric import ed25519, x25519
from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from secagg.wire import envelope_pb2, secagg_pb2_grpc
from secagg.wire import secagg_pb2 as pb

MEANS, SUMMARIES = pb.ROUND_MEANS, pb.ROUND_SUMMARIES
NETWORK, POOL = pb.SCOPE_NETWORK, pb.SCOPE_POOL
SELF, KEY = pb.Share.SECRET_SELF_MASK, pb.Share.SECRET_MASK_KEY
LEVELS = [(MEANS, NETWORK), (SUMMARIES, NETWORK), (SUMMARIES, POOL)]
PRIME, SIGNING, FLOOR = 2**256 + 297, b"secagg message v1\0", 3
HPKE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)
DEFAULTS = tomllib.loads("""
format = 1
name = "study"
network.round_timeout = 600.0

[options]
target = "each"
reference = "network"
min_pool = 3
min_arm = 5
min_per_coefficient = 3
sample_splits = 0
lambdas = [0.0, 0.0001, 0.001, 0.01, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0]
seed = 0
collusion = 0.1
dropouts = 0.1
delta = 1e-06
ckks_degree = 4096
ckks_moduli = [60, 49]
""")

private, public = (
    x25519.X25519PrivateKey.from_private_bytes,
    x25519.X25519PublicKey.from_public_bytes,
)


def require(condition, what):
    if not condition:
        raise ValueError(f"refused: {what}")


def sha(data):
    return hashlib.sha256(data).digest()


def kdf(secret, info):
    return HKDF(hashes.SHA256(), 32, None, info).derive(secret)


def dh(own, theirs):
    return private(own).exchange(public(theirs))


def public_half(secret):
    return private(secret).public_key().public_bytes_raw()


def bind(*parts):
    parts = [part.encode() if isinstance(part, str) else part for part in parts]
    return b"secagg mask v1\0" + sha(b"".join(len(part).to_bytes(4) + part for part in parts))


def canonical(study):
    def kept(table, defaults):
        return {
            key: value
            for key, value in table.items()
            if value is not False and value not in ([], {}, defaults.get(key))
        }

    content = kept(study, DEFAULTS)
    for table in {"columns", "options", "coding", "network"} & study.keys():
        content[table] = kept(study[table], DEFAULTS.get(table, {}))
    options = {key: value for key, value in content.pop("options", {}).items() if key != "views"}
    for key in {"profile", "standard"} & options.keys():
        unstated = [("sds", {}), ("name", "profile")]
        options[key] = dict(item for item in options[key].items() if item not in unstated)
    return json.dumps(content | ({"options": options} if options else {}), sort_keys=True)


def sign(seed, message):
    return ed25519.Ed25519PrivateKey.from_private_bytes(seed).sign(SIGNING + message)


def cut(bands, min_pool):
    names = sorted(bands, key=lambda name: (bands[name], name))
    n, c = len(names), len(names) // min_pool
    return [sorted(names[n * k // c : n * (k + 1) // c]) for k in range(c)]


def allowances(n, options):
    c, d = (
        max(math.floor(f * n + 1e-9), int(f > 0))
        for f in (options["collusion"], options["dropouts"])
    )
    return c, max(0, min(d, n - options["min_pool"], (n - 2) // 2))


def ring_degree(n, c, d):
    for k in range(2, n - 1, 2):
        q = (k - 2) // 3
        tests = [(d, k, q + 1), (c, k, k - q)] + [(c + d, k // 2, k // 2)] * (c + d >= k)
        if all(
            sum(math.comb(m, i) * math.comb(n - 1 - m, s - i) for i in range(j, s + 1))
            <= math.comb(n - 1, s) // (len(tests) * n * 2**40)
            for m, s, j in tests
        ):
            return k
    return None


def graph(members, c=0, d=0, nonces=None):
    """Each member's neighbours, and the threshold. A pool has no `nonces`."""
    n = len(members)
    if nonces is None or (k := ring_degree(n, c, d)) is None:
        k = n - 1
        threshold = max(k - max(k // 3, d), min(c + 1, k))
        return {name: set(members) - {name} for name in members}, threshold
    seed = hashlib.scrypt(nonces, salt=b"secagg ring v1", n=4096, r=8, p=1, dklen=64)
    ring = sorted(members, key=lambda name: sha(seed + name.encode()))
    steps = [step for step in range(-k // 2, k // 2 + 1) if step]
    near = {name: {ring[(at + step) % n] for step in steps} for at, name in enumerate(ring)}
    return near, k - (k - 2) // 3


def share(polynomial, point):
    return (sum(a * point**power for power, a in enumerate(polynomial)) % PRIME).to_bytes(33)


def parcel_cipher(shared, roster, dealer, holder):
    return aead.ChaCha20Poly1305(kdf(shared, bind(roster, dealer, holder)))


def tag(shared, listed, sender, reader):
    return kdf(shared, bind("confirmation", listed, sender, reader))[:16]


def stream(secret, purpose, count):
    cipher = Cipher(algorithms.ChaCha20(kdf(secret, purpose), bytes(16)), None)
    data = cipher.encryptor().update(bytes(20 * count))
    return [int.from_bytes(data[at : at + 20], "little") for at in range(0, len(data), 20)]


def packing(n):
    width = 32 if n <= 64 else 16
    return width, 2.0 ** min(30, 58 - width - math.ceil(math.log2(n)))


def limbs(values, masks, purpose, width):
    """`masks` holds a sign and a secret for each."""
    numbers = [round(math.ldexp(value, 64)) for value in (*values, 1)]
    for sign_, secret in masks:
        added = stream(secret, purpose, len(numbers))
        numbers = [x + sign_ * mask for x, mask in zip(numbers, added, strict=True)]
    return [(x % 2**160 >> low) % 2**width for x in numbers for low in range(0, 160, width)]


def layouts(study):
    columns, coding = study["columns"], study["coding"]
    levels, binary = coding.get("levels", {}), coding.get("binary", [])
    f = sum(len(levels[name]) - 1 if name in levels else 1 for name in columns["covariates"])
    g = sum(name not in levels and name not in binary for name in columns["covariates"])
    o, u = len(columns["outcomes"]), sum(name not in binary for name in columns["outcomes"])
    b = f + g * study["options"].get("squares", False)
    means = {"counts": 1, "covariate_means": f, "covariate_squares": g}
    return {
        LEVELS[0]: means | {"outcome_means": u, "outcome_squares": u, "varying": f},
        LEVELS[1]: {"s_x": b * (b + 1) // 2, "s_xy": 2 * o * b},
        LEVELS[2]: {"weights": 3, "estimates": 2 * o, "s_y": 3 * o},
    }


def open_delivery(secret, tie, sealed_key, sealed_sums):
    key = HPKE.decrypt(sealed_key, private(secret), b"secagg delivery v1\0" + tie)
    data = aead.ChaCha20Poly1305(key).decrypt(bytes(12), sealed_sums, tie)
    return list(struct.unpack(f"<{len(data) // 8}d", data))


class Client:
    """One run. `statistics(roster, reference)` gives a round's values by scope."""

    def __init__(self, folder, name, patients, statistics):
        self.name, self.patients, self.statistics = name, patients, statistics
        self.study = tomllib.loads((folder / "study.toml").read_text("utf-8"))
        self.options = DEFAULTS["options"] | self.study["options"]
        changed = json.loads(canonical(self.study)).get("options", {})
        special = {"release", "target", "pools", "allow_exposure", "ckks_degree", "ckks_moduli"}
        require(not changed.keys() & {*special, "ckks_scale_bits"}, "a setting that it lacks")
        self.digest, network = sha(canonical(self.study).encode()), self.study["network"]
        self.cards = {f"site:{site}": card for site, card in network["sites"].items()}
        self.cards |= {party: network[party] for party in ("aggregator", "analyst")}
        self.identity = json.loads((folder / "identity.key").read_text("utf-8"))
        self.secrets = {
            (at, kind): secrets.token_bytes(32) for at in LEVELS for kind in (SELF, KEY)
        }
        self.share_key, self.delivery_key = secrets.token_bytes(32), secrets.token_bytes(32)
        self.run, self.told, self.digests, self.gone, self.sent = None, {}, {}, set(), []
        self.delivered = None

    def take_part(self):
        """Answer each message until the closing, and give that."""
        theirs, own = (
            DER_cert_to_PEM_cert(b64decode(card["certificate"])).encode()
            for card in (self.cards["aggregator"], self.identity["card"])
        )
        tls = grpc.ssl_channel_credentials(theirs, self.identity["tls_secret"].encode(), own)
        options = [
            ("grpc.ssl_target_name_override", "secagg.invalid"),
            ("grpc.enable_http_proxy", 0),
        ]
        with grpc.secure_channel(self.study["network"]["address"], tls, options) as channel:
            self.service, position = secagg_pb2_grpc.SiteServiceStub(channel), 0
            fetch = secagg_pb2_grpc.MailboxServiceStub(channel).Fetch
            while "closing" not in self.told:
                request = pb.FetchRequest(study=self.digest, after=position)
                for mail in list(fetch(request, wait_for_ready=True, timeout=120)):
                    self.read(mail.signed)
                    position = mail.position
        return self.told["closing"]

    def verified(self, signed):
        message = pb.Message.FromString(signed.message)
        key = b64decode(self.cards[message.sender]["signing_key"])
        verifier = ed25519.Ed25519PublicKey.from_public_bytes(key)
        verifier.verify(signed.signature, SIGNING + signed.message)
        require(message.study == self.digest and self.run in (None, message.run), "another run")
        return message

    def read(self, signed):
        message = self.verified(signed)
        kind = message.WhichOneof("body")
        sender = "analyst" if kind in ("opening", "reference", "delivery") else "aggregator"
        require(message.sender == sender, "the wrong sender")
        topic = (kind, message.round) if kind in ("survivors", "confirmed") else kind
        if topic not in self.told:
            self.run, self.told[topic] = message.run, getattr(message, kind)
            self.digests[topic] = sha(signed.message)
            if answer := getattr(self, f"on_{kind}", None):
                answer(self.told[topic], message.round)

    def send(self, method, round_, **body):
        about = {"study": self.digest, "run": self.run, "sender": f"site:{self.name}"}
        data = pb.Message(round=round_, **about, **body).SerializeToString()
        signed = pb.Signed(
            message=data, signature=sign(b64decode(self.identity["signing_secret"]), data)
        )
        try:
            getattr(self.service, method)(signed, wait_for_ready=True, timeout=120)
            self.sent.append((method, round_))
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.OUT_OF_RANGE:
                raise

    def on_opening(self, opening, _):
        context = envelope_pb2.Context.FromString(opening.public_context)
        self.width, scale = packing(len(self.study["network"]["sites"]))
        require(
            not context.HasField("secret_part") and context.public_part.scale == scale, "the key"
        )
        self.context = tenseal.context_from(opening.public_context, n_threads=1)
        chain = self.context.seal_context().data.key_context_data()
        require(
            (chain.parms().poly_modulus_degree(), chain.total_coeff_modulus_bit_count())
            == (4096, 109),
            "the parameters",
        )
        band = round(math.log2(self.patients))
        self.enrolment = pb.Enrolment(
            mask_keys=[public_half(self.secrets[level, KEY]) for level in LEVELS],
            share_key=public_half(self.share_key),
            delivery_key=public_half(self.delivery_key),
            declaration=pb.Declaration(size_band=band, floor=FLOOR, nonce=secrets.token_bytes(16)),
        )
        self.send("Enrol", pb.ROUND_ENROL, enrolment=self.enrolment)

    def on_roster(self, roster, _):
        self.declared = dict(zip(roster.ready, roster.declarations, strict=True))
        require(not any(one.earlier_pool for one in roster.declarations), "a repeated study")
        bands = {name: one.size_band for name, one in self.declared.items()}
        (pool,) = (pool for pool in cut(bands, self.options["min_pool"]) if self.name in pool)
        c, self.dropouts = allowances(len(bands), self.options)
        nonces = b"".join(one.nonce for one in roster.declarations)
        self.graphs = {NETWORK: graph(sorted(bands), c, self.dropouts, nonces), POOL: graph(pool)}

    def on_pool_keys(self, keys, _):
        messages = map(self.verified, keys.enrolments)
        self.peers = {one.sender.removeprefix("site:"): one.enrolment for one in messages}
        require(all(x.declaration == self.declared[n] for n, x in self.peers.items()), "the roster")
        require(self.peers.pop(self.name) == self.enrolment, "another enrolment")
        require(self.peers.keys() == self.near(NETWORK) | self.near(POOL), "other peers")
        self.shared = {name: dh(self.share_key, one.share_key) for name, one in self.peers.items()}
        parcels = {name: pb.Shares() for name in self.peers}
        for ((round_, scope), kind), secret in self.secrets.items():
            terms = (secrets.randbelow(PRIME) for _ in range(1, self.graphs[scope][1]))
            polynomial, about = [int.from_bytes(secret), *terms], {"round": round_, "scope": scope}
            for point, holder in enumerate(self.near(scope), 1):
                value = share(polynomial, point)
                parcels[holder].shares.add(secret=kind, point=point, value=value, **about)
        sealed = {}
        for holder, shares in parcels.items():
            cipher = parcel_cipher(self.shared[holder], self.digests["roster"], self.name, holder)
            nonce = secrets.token_bytes(12)
            sealed[holder] = nonce + cipher.encrypt(nonce, shares.SerializeToString(), b"")
        self.send("Deal", MEANS, dealing=pb.Dealing(sealed=sealed))

    def on_dealt(self, dealt, _):
        self.gone = {*dealt.lost, *(self.peers.keys() - dealt.sealed.keys())}
        self.upload(MEANS, None)

    def on_reference(self, reference, _):
        left = sorted(self.declared.keys() - set(self.told["survivors", MEANS].lost))
        require(list(reference.decrypted) == [pb.Pool(members=left, scope=NETWORK)], "other sums")
        self.gone |= self.declared.keys() - set(left)
        self.upload(SUMMARIES, reference)

    def upload(self, round_, reference):
        values, vectors = self.statistics(self.told["roster"], reference), {}
        inputs = [
            self.digests[kind]
            for kind in ("opening", "roster", "reference")[: 2 + (round_ == SUMMARIES)]
        ]
        for scope in self.open_sums(round_, self.gone):
            level, members = (round_, scope), sorted(self.graphs[scope][0])
            limit = 2.0 ** (95 - math.ceil(math.log2(len(members))))
            require(all(abs(value) < limit for value in values[scope]), "a value out of range")
            masks = [(1, self.secrets[level, SELF])]
            for peer in self.near(scope) - self.gone:
                secret = dh(
                    self.secrets[level, KEY], self.peers[peer].mask_keys[LEVELS.index(level)]
                )
                masks.append((1 if self.name < peer else -1, secret))
            purpose = bind(self.digest + self.run + bytes([round_]), bytes([scope]), *inputs)
            slots = limbs(values[scope], masks, purpose, self.width)
            slots += [0] * (-len(slots) % 2048)
            chunks = (slots[at : at + 2048] for at in range(0, len(slots), 2048))
            vectors["masked" if scope == POOL else "network"] = pb.EncryptedVector(
                pool=pb.Pool(scope=scope, members=members if scope == POOL else []),
                layout=pb.Layout(**layouts(self.study)[level]),
                ciphertexts=[tenseal.ckks_vector(self.context, one).serialize() for one in chunks],
            )
        if vectors:
            self.send("Upload", round_, upload=pb.Upload(**vectors))

    def on_survivors(self, survivors, round_):
        if self.answers(round_):
            listed = self.digests["survivors", round_]
            tags = {peer: tag(key, listed, self.name, peer) for peer, key in self.shared.items()}
            self.send("Confirm", round_, confirmation=pb.Confirmation(tags=tags))

    def on_confirmed(self, confirmed, round_):
        if not self.answers(round_):
            return
        lost, listed = set(self.told["survivors", round_].lost), self.digests["survivors", round_]
        agreeing = {
            peer
            for peer in self.shared.keys() - lost
            if secrets.compare_digest(
                confirmed.tags.get(peer, b""), tag(self.shared[peer], listed, peer, self.name)
            )
        }
        released = pb.Shares()
        for scope in self.open_sums(round_, lost):
            if len(self.near(scope) & agreeing) < self.graphs[scope][1]:
                continue
            for dealer in self.near(scope) - self.gone:
                cipher = parcel_cipher(
                    self.shared[dealer], self.digests["roster"], dealer, self.name
                )
                parcel, wanted = self.told["dealt"].sealed[dealer], KEY if dealer in lost else SELF
                for one in pb.Shares.FromString(
                    cipher.decrypt(parcel[:12], parcel[12:], b"")
                ).shares:
                    if (one.round, one.scope, one.secret) == (round_, scope, wanted):
                        one.site = dealer
                        released.shares.append(one)
        analyst, info = (
            public(self.told["opening"].unmasking_key),
            b"secagg unmasking v1\0" + listed,
        )
        sealed = HPKE.encrypt(released.SerializeToString(), analyst, info)
        self.send("Unmask", round_, unmasking=pb.Unmasking(survivors=listed, sealed=sealed))

    def on_delivery(self, delivery, _):
        tie, key = (
            self.digest + self.run + bytes([pb.ROUND_DELIVER]),
            delivery.sealed_keys[self.name],
        )
        self.delivered = open_delivery(self.delivery_key, tie, key, delivery.sealed_sums)

    def near(self, scope):
        return self.graphs[scope][0][self.name]

    def answers(self, round_):
        lost = set(self.told["survivors", round_].lost)
        uploaded = ("Upload", round_) in self.sent
        return uploaded and self.gone <= lost and NETWORK in self.open_sums(round_, lost)

    def open_sums(self, round_, lost):
        found = []
        for scope in (scope for at, scope in LEVELS if at == round_ and self.name not in lost):
            near, threshold = self.graphs[scope]
            floors = [self.options["min_pool"], *(self.declared[name].floor for name in near)]
            floors += [len(near) - self.dropouts] * (scope == NETWORK)
            enough = len(near.keys() - lost) >= max(floors)
            if enough and all(len(each - lost) >= threshold for each in near.values()):
                found.append(scope)
        return found
