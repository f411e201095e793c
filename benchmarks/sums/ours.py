"""secagg's sum over a whole network, with recovery: `NEIGHBOURS THRESHOLD LOST`."""

import secrets
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from operator import add

from benchmarks.sums.harness import Array, report, setting
from secagg.crypto import shamir
from secagg.crypto.keys import agree, exchange_key, public_bytes
from secagg.crypto.masks import expand, mask, pairwise_masks
from secagg.crypto.parameters import Parameters
from secagg.crypto.sealing import open_between, seal_between
from secagg.crypto.secret import SecretKey
from secagg.protocol.graph import network_graph
from secagg.protocol.keyring import MASK_KEY, SELF_MASK
from secagg.protocol.plan import Cohort
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL, dropouts_allowed, sites_in
from secagg.protocol.recovery import masks_left
from secagg.wire import secagg_pb2 as wire

_PURPOSE = b"benchmark"


def add_up(rows: Array) -> tuple[Array, int]:
    """Keys, sealed shares, uploads and unmasking, with the neighbours and losses of `setting`."""
    names, (sites, length) = tuple(map(str, range(len(rows)))), rows.shape
    bounds = dropouts_allowed(DEFAULT_SHARE, sites, SAFE_POOL), sites_in(DEFAULT_SHARE, sites)
    graph, key = network_graph(names, *bounds, secrets.token_bytes()), SecretKey(Parameters(sites))
    neighbours, threshold, lost = setting()
    graph, dropped = replace(graph, degree=neighbours, threshold=threshold), set(names[:lost])
    public, shape = key.public_key, (_PURPOSE, length, key.public_key.parameters)
    own = {(n, kind): secrets.token_bytes(32) for n in names for kind in (SELF_MASK, MASK_KEY)}
    mask_keys = {name: exchange_key(own[name, MASK_KEY]) for name in names}
    share_keys = {name: exchange_key(secrets.token_bytes(32)) for name in names}
    told, listed = ({n: public_bytes(k) for n, k in one.items()} for one in (mask_keys, share_keys))
    shared = {(n, m): agree(share_keys[n], listed[m]) for n in names for m in graph.neighbours(n)}

    sent, uploads, released = 64 * sites, [], defaultdict(dict)
    for name, row in zip(names, rows, strict=True):
        selves, keys = (
            shamir.split(own[name, kind], graph.degree, graph.threshold)
            for kind in (SELF_MASK, MASK_KEY)
        )
        for point, holder in enumerate(graph.neighbours(name), 1):
            sealed = seal_between(selves[point] + keys[point], shared[name, holder], _PURPOSE)
            sent += len(sealed)
            if holder not in dropped:
                both, size = (
                    open_between(sealed, shared[holder, name], _PURPOSE),
                    len(selves[point]),
                )
                kind, share = (
                    (MASK_KEY, both[size:]) if name in dropped else (SELF_MASK, both[:size])
                )
                released[name, wire.SCOPE_NETWORK, kind][point] = share
                sent += size
        if name in dropped:
            continue
        peers = {peer: told[peer] for peer in graph.neighbours(name)}
        masks = pairwise_masks(name, mask_keys[name], peers, *shape)
        masks += expand([own[name, SELF_MASK]], *shape)
        uploads.append(public.encrypt(mask(row, masks, sites, public.parameters)))
        sent += sum(map(len, uploads[-1]))

    total = reduce(add, (public.load(upload, length) for upload in uploads)).serialise()
    cohort = Cohort(wire.SCOPE_NETWORK, names, sites - lost, graph)
    left = masks_left(cohort, {n: told[n] for n in names[lost:]}, dropped, released, *shape)
    return key.decrypt_sum(total, length, sites - lost, left), sent


if __name__ == "__main__":
    report(add_up, setting()[2])
