"""A seeded run of the roles over a network that loses, repeats and reorders, with crashes."""

import random
from collections import Counter, defaultdict

from secagg.protocol.aggregator import Aggregator
from secagg.protocol.config import AGGREGATOR, ANALYST, Recovery, site_party
from secagg.protocol.messages import Fault, Refusal
from secagg.wire import secagg_pb2 as wire
from tests.protocol.stage import MEANS, SUMMARIES, identity, make_config, make_member

_STEPS = (wire.STEP_UPLOAD, wire.STEP_CONFIRM, wire.STEP_UNMASK)
TURNS = [
    (wire.ROUND_ENROL, wire.STEP_UPLOAD),
    (MEANS, wire.STEP_DEAL),
    *((MEANS, step) for step in _STEPS),
    (wire.ROUND_REFERENCE, wire.STEP_UPLOAD),
    *((SUMMARIES, step) for step in _STEPS),
    (wire.ROUND_DELIVER, wire.STEP_UPLOAD),
]


def draw_config(chance):
    """Four in five have recovery. With eight sites, the graph can be sparse."""
    if chance.random() < 0.2:
        recovery, count = None, chance.choice([3, 4, 6, 6, 7])
    else:
        recovery = Recovery(0.1, chance.choice([0.1, 0.1, 0.3]))
        count = chance.choice([3, 4, 4, 5, 6, 7, 8, 8])
    settings = {}
    if count == 7 and chance.random() < 0.5:
        settings = {"listed_pools": (tuple("ACEG"), tuple("BDF"))}
    elif count == 8 and chance.random() < 0.5:
        settings = {"group": tuple("BDFH"), "targets": ()}
    return make_config(count, recovery, **settings)


class Peer:
    """A site or the analyst. Only its secret and its record outlive a crash."""

    def __init__(self, party, config, key, secret, **settings):
        self.secret = secret
        self._make = lambda: make_member(party, config, key, secret, **settings)
        self.party, self.record, self.unread = party, [], []
        self.restart()

    def restart(self):
        self.role = self._make()
        for message in self.record:
            self.role.receive(message.signed)
        self.unanswered = [message for message in self.record if message.sender == self.party]


class Schedule:
    """`faults` counts what was injected; `sent`, `acknowledged` and `record` are for the oracle."""

    def __init__(self, seed, make_key, config=None):
        self.random = chance = random.Random(seed)
        self.config = config or draw_config(chance)
        self.key = make_key(self.config.parameters)
        self.objectors = {name for name in self.config.sites if chance.random() < 0.05}
        self.peers = {ANALYST: Peer(ANALYST, self.config, self.key, chance.randbytes(64))}
        for name in self.config.sites:
            party, objection = site_party(name), "too small" * (name in self.objectors)
            settings = {"objection": objection, "size_band": chance.choice([5, 6, 9])}
            self.peers[party] = Peer(party, self.config, self.key, chance.randbytes(64), **settings)
        self.aggregator = Aggregator(self.config, identity(AGGREGATOR))
        self.record, self.in_flight, self.acknowledged = [], [], set()
        self.sent, self.faults, self.dead = defaultdict(set), Counter(), set()
        # Left to chance, most losses would come early and end the run. So each schedule picks how
        # many it has, and the turn from which they may come.
        self.losses_left = chance.choice([0, 1, 1, 1, 2, 4])
        self.losses_from = chance.randrange(len(TURNS) - 2)
        self.fault_rate = chance.choice([0.03, 0.1, 0.25])

    @property
    def hurried(self):
        """Whether a deadline passed while a living party still had something to send."""
        return self.faults["deadline"] or self.faults["late upload"]

    def run(self):
        while True:
            if not (moves := self._moves()):
                if self.aggregator.round == wire.ROUND_CLOSED:
                    return self
                self._expire()
            elif self._loss_is_due():
                self._loss()
            elif self.faults.total() < 60 and self.random.random() < self.fault_rate:
                self._fault()
            else:
                move, subject = self.random.choice(moves)
                move(subject)

    def _loss_is_due(self):
        turn = self.aggregator.round, self.aggregator.step
        return self.losses_left and turn in TURNS[self.losses_from :] and self.random.random() < 0.1

    def _moves(self):
        moves = [(self._arrive, place) for place in range(len(self.in_flight))]
        flying = {message.digest for message in self.in_flight}
        for peer in self._living():
            if peer.unread or (peer.party == ANALYST and not peer.record):
                moves.append((self._read, peer))
            if any(message.digest not in flying for message in peer.unanswered):
                moves.append((self._send, peer))
        return moves

    def _living(self):
        return [peer for party, peer in self.peers.items() if party not in self.dead]

    def _read(self, peer, *, crash=False):
        """Take in one message, the opening first and then any, and write whatever falls due."""
        messages = []
        if peer.unread:
            place = self.random.randrange(len(peer.unread)) if peer.record else 0
            messages.append(peer.role.receive(peer.unread[place].signed))
        answers = peer.role.advance()
        if crash:
            return peer.restart()
        if messages:
            del peer.unread[place]
        peer.record += messages + answers
        peer.unanswered += answers

    def _send(self, peer):
        message = self.random.choice(peer.unanswered)
        self.sent[peer.party, message.body.round, message.step].add(message.digest)
        self.in_flight.append(message)

    def _arrive(self, place, *, answer=True, crash=False):
        message = self.in_flight.pop(place)
        try:
            entries = self.aggregator.receive(message.sender, message.kind, message.signed)
        except Refusal as refusal:
            assert refusal.fault is Fault.LATE, f"an honest message was refused: {refusal}"
        else:
            if crash:
                return self._restart_aggregator()
            self._store(entries)
            self.acknowledged.add(message.digest)
        if answer:
            peer = self.peers[message.sender]
            peer.unanswered = [other for other in peer.unanswered if other is not message]

    def _store(self, entries):
        for entry in entries:
            self.record.append(entry.message)
            for party in entry.recipients:
                self.peers[party].unread.append(entry.message)

    def _expire(self):
        assert self.aggregator.round != wire.ROUND_OPEN, "the run never opened"
        assert self.dead or self.hurried, "the run stalled with every party alive"
        self._store(self.aggregator.expire())

    def _restart_aggregator(self):
        self.aggregator = Aggregator(self.config, identity(AGGREGATOR))
        self.aggregator.restore(self.record)

    def _hold_back(self, upload):
        """Let every other party go on until the deadline passes, with this upload on its way."""
        turn, alive = (self.aggregator.round, self.aggregator.step), upload.sender not in self.dead
        self.in_flight = [message for message in self.in_flight if message is not upload]
        self.dead.add(upload.sender)
        while turn == (self.aggregator.round, self.aggregator.step) and (moves := self._moves()):
            move, subject = self.random.choice(moves)
            move(subject)
        if turn == (self.aggregator.round, self.aggregator.step):
            self._store(self.aggregator.expire())
        if alive:
            self.dead.remove(upload.sender)
        self.in_flight.append(upload)

    def _fault(self):
        chance = self.random
        peer = chance.choice(self._living())
        faults = {
            "member restart": peer.restart,
            "member crash before storing": lambda: self._read(peer, crash=True),
            "aggregator restart": self._restart_aggregator,
        }
        if received := [message for message in peer.record if message.sender != peer.party]:
            faults["repeated mail"] = lambda: peer.unread.append(chance.choice(received))
        if old := [message for message in self.record if message.sender != AGGREGATOR]:
            faults["replay"] = lambda: self.in_flight.append(chance.choice(old))
        if self.in_flight:
            place = chance.randrange(len(self.in_flight))
            faults["loss"] = lambda: self.in_flight.pop(place)
            faults["duplicate"] = lambda: self.in_flight.append(self.in_flight[place])
            faults["lost receipt"] = lambda: self._arrive(place, answer=False)
            faults["aggregator crash before storing"] = lambda: self._arrive(place, crash=True)
        self._inject(faults)

    def _loss(self):
        chance, self.losses_left = self.random, self.losses_left - 1
        peer = chance.choice(self._living())
        faults = {}
        if len(self._living()) > 1 and (peer.party != ANALYST or chance.random() < 0.2):
            unmasking = self.aggregator.step in (wire.STEP_CONFIRM, wire.STEP_UNMASK)
            faults["death" + " in recovery" * unmasking] = lambda: self.dead.add(peer.party)
        if uploads := [message for message in self.in_flight if message.kind == "upload"]:
            faults["late upload"] = lambda: self._hold_back(chance.choice(uploads))
        if not faults or chance.random() < 0.2:
            faults["deadline"] = lambda: self._store(self.aggregator.expire())
        self._inject(faults)

    def _inject(self, faults):
        name = self.random.choice(sorted(faults))
        self.faults[name] += 1
        faults[name]()
