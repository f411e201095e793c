"""The aggregator alone: checking, adding and journalling one round of uploads.

Uploads come in the worst order for memory, with every pool open until its last member's turn.
"""

import asyncio
import json
import sys
import time
from statistics import median

import numpy as np
import psutil
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from benchmarks.pages import table
from benchmarks.performance.launch import figures
from secagg.crypto.identity import generate_identity
from secagg.crypto.secret import SecretKey
from secagg.parties.aggregator import AggregatorParty
from secagg.parties.journal import Journal
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_party
from secagg.protocol.messages import UPLOAD_ROUNDS, Author
from secagg.protocol.pools import form_pools
from secagg.wire import secagg_pb2 as wire

_VALUES, _ROUNDS = 400, 3
_SHAPES = ((100, 5), (1000, 5), (1000, 50))


def measure() -> dict[str, str]:
    """The first two shapes differ tenfold in sites; the first and last have the same pools."""
    rounds = [[figures(__name__, *shape) for shape in _SHAPES] for _ in range(_ROUNDS)]
    found = [
        {key: median(run[key] for run in runs) for key in runs[0]}
        for runs in zip(*rounds, strict=True)
    ]
    rows = [
        [
            f"{sites:,}",
            f"{sites // size}",
            f"{one['uploaded'] / 1e6:.0f}",
            f"{one['seconds']:.2f}",
            f"{one['growth'] / 1e6:.1f}",
        ]
        for (sites, size), one in zip(_SHAPES, found, strict=True)
    ]
    header = ["Sites", "Pools", "MB uploaded", "Seconds", "MB of memory gained"]
    return {"aggregation": table(header, rows)}


async def _aggregate(sites: int, pool_size: int) -> dict[str, float]:
    names = tuple(f"{number:04}" for number in range(sites))
    keys = {party: generate_identity() for party in (AGGREGATOR, ANALYST, *map(site_party, names))}
    cards = {party: identity.card for party, identity in keys.items()}
    layouts = {(round_, wire.SCOPE_POOL): {"totals": _VALUES} for round_ in UPLOAD_ROUNDS}
    config = Config(bytes(32), names, cards, layouts, pool_size, form_pools(names, pool_size))
    journal = Journal.temporary()
    backend = AggregatorParty(config, keys[AGGREGATOR], journal, lambda round_: None)

    def submit(party: str, round_: wire.Round, **body: object) -> float:
        message = Author(party, keys[party], config).write(bytes(16), round_, wire.Message(**body))
        start = time.perf_counter()
        backend.submit(party, message.kind, message.signed)
        return time.perf_counter() - start

    key, point = SecretKey(config.parameters), X25519PrivateKey.generate().public_key()
    opening = wire.Opening(public_context=key.public_context, largest_pool=pool_size)
    submit(ANALYST, wire.ROUND_OPEN, opening=opening)
    enrolment = dict.fromkeys(("mask_key", "delivery_key"), point.public_bytes_raw())
    for name in names:
        submit(site_party(name), wire.ROUND_ENROL, enrolment=enrolment)

    process, limbs = psutil.Process(), np.ones((_VALUES + 1, config.parameters.limbs), np.int64)
    before, peak, seconds, uploaded = process.memory_info().rss, 0, 0.0, 0
    for turn in range(pool_size):
        for pool in config.listed_pools:
            masked = wire.EncryptedVector(
                pool=wire.Pool(members=pool),
                layout=config.layout(wire.ROUND_MEANS, wire.SCOPE_POOL),
                ciphertexts=key.public_key.encrypt(limbs),
            )
            seconds += submit(site_party(pool[turn]), wire.ROUND_MEANS, upload={"masked": masked})
            uploaded += masked.ByteSize()
            peak = max(peak, process.memory_info().rss)
    return {"seconds": seconds, "growth": peak - before, "uploaded": uploaded}


if __name__ == "__main__":
    print(json.dumps(asyncio.run(_aggregate(*map(int, sys.argv[1:])))))
