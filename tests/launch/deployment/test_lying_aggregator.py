"""What a real site process does when a mock aggregator, with the pinned keys, misbehaves.

The mock plays the exact release, which has the fewest steps, and like the first version it takes
no pieces. The checks that only recovery needs are in `tests/protocol/test_site_checks.py`.
"""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

from secagg.crypto.secret import SecretKey
from secagg.launch.deployment.folder import open_folder
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.protocol.messages import parse
from secagg.testing import TIMEOUT, synthetic_patients
from secagg.wire import secagg_pb2 as wire
from secagg.wire import secagg_pb2_grpc as services
from tests.launch.deployment.puppets import edit, signed_by

EXACT = {"release": "exact", "allow_exposure": True}
RUN = bytes(16)
BASE_POINT = bytes([9, *bytes(31)])


class Mock(services.SiteServiceServicer, services.MailboxServiceServicer):
    """Hands H1 whatever is in `mail`, and keeps what H1 sends."""

    def __init__(self, network):
        self.site = network.sites["H1"]
        self.folders = {party.folder.name: open_folder(party.folder) for party in network.parties}
        self.key = SecretKey(self.folders["analyst"].config.parameters)
        self.mail, self.heard, self.closing = [], queue.Queue(), threading.Event()
        self.round = wire.ROUND_ENROL

    def GetStatus(self, request, context):
        return wire.Status(round=self.round)

    def Fetch(self, request, context):
        if not self.mail[request.after :]:
            self.closing.wait(0.1)
        for position, signed in list(enumerate(self.mail, 1))[request.after :]:
            yield wire.Mail(signed=signed, position=position)

    def Enrol(self, request, context):
        self.heard.put(parse(request))
        return wire.Receipt()

    Withdraw = Enrol

    def Upload(self, request, context):
        """The receipt never comes."""
        self.heard.put(parse(request))
        self.closing.wait()
        return wire.Receipt()

    def message(self, sender, round_=wire.ROUND_ENROL, **body):
        return signed_by(self.folders[sender], RUN, round_, **body).signed

    def opening(self, sender="analyst", context=None):
        body = {"public_context": context or self.key.public_context}
        return self.message(sender, wire.ROUND_OPEN, opening=body)

    def enrol(self):
        """Open honestly, and give the enrolments of H1, H2 and H3."""
        self.mail.append(self.opening())
        self.site.start()
        keys = {"mask_key": BASE_POINT, "delivery_key": BASE_POINT}
        peers = [self.message(name, enrolment=keys) for name in ("H2", "H3")]
        return [self.heard.get(timeout=TIMEOUT).signed, *peers]

    def pool(self, enrolments):
        self.mail.append(self.message("aggregator", roster={"ready": ["H1", "H2", "H3"]}))
        self.mail.append(self.message("aggregator", pool_keys={"enrolments": enrolments}))

    def assert_site_refuses(self, words):
        assert self.site.wait() == 3
        assert words in self.site.log() and "Traceback" not in self.site.log()
        assert self.heard.empty() and not self.ledger()

    def ledger(self):
        with open_ledger(self.site.folder) as ledger:
            return [event.action for event in ledger.events()]


@contextmanager
def mock_aggregator(network):
    mock = Mock(network)
    identity = mock.folders["aggregator"].identity
    with ThreadPoolExecutor(4) as threads:
        server = grpc.server(threads, options=[("grpc.so_reuseport", 0)])
        services.add_SiteServiceServicer_to_server(mock, server)
        services.add_MailboxServiceServicer_to_server(mock, server)
        credentials = grpc.ssl_server_credentials([(identity.tls_secret, identity.card.pem())])
        server.add_secure_port(f"127.0.0.1:{network.port}", credentials)
        server.start()
        try:
            yield mock
        finally:
            mock.closing.set()
            server.stop(None).wait()


@pytest.fixture
def mock(secagg_network):
    with mock_aggregator(secagg_network(options=EXACT)) as mock:
        yield mock


def test_context_that_holds_a_secret_key_is_refused(mock):
    mock.mail.append(mock.opening(context=mock.key.export_secret()))
    mock.site.start()
    mock.assert_site_refuses("the context holds a secret key")


def test_swapped_ckks_public_key_is_refused(mock):
    swapped = mock.opening(context=SecretKey(mock.key.public_key.parameters).public_context)
    swapped.signature = mock.opening().signature
    mock.mail.append(swapped)
    mock.site.start()
    mock.assert_site_refuses("the signature is not from a card pinned for its sender")


def test_swapped_mask_key_of_a_peer_is_refused(mock):
    enrolments = mock.enrol()
    enrolments[1].message = enrolments[1].message.replace(BASE_POINT, bytes([10, *bytes(31)]))
    mock.pool(enrolments)
    mock.assert_site_refuses("the signature is not from a card pinned for its sender")


def test_pool_under_the_sites_floor_gets_no_upload(secagg_network):
    network = secagg_network(
        synthetic_patients(4), options=EXACT | {"pools": [["H1", "H2", "H3", "H4"]]}
    )
    edit(network.sites["H1"].folder / "party.toml", "policy", min_pool=4)
    with mock_aggregator(network) as mock:
        mock.pool(mock.enrol())
        reason = mock.heard.get(timeout=TIMEOUT).body.withdrawal.reason
        assert reason == "its own policy requires a pool of at least 4"
        mock.mail.append(mock.message("aggregator", wire.ROUND_CLOSED, closing={"failure": reason}))
        mock.assert_site_refuses(reason)


def test_unacknowledged_upload_is_resent_byte_for_byte_after_kill_9(mock):
    mock.pool(mock.enrol())
    first = mock.heard.get(timeout=TIMEOUT)
    mock.site.kill()
    mock.site.start()
    enrolment, second = (mock.heard.get(timeout=TIMEOUT) for _ in range(2))
    assert (first.kind, enrolment.kind) == ("upload", "enrolment")
    assert second.signed.SerializeToString() == first.signed.SerializeToString()
    # The site is now inside a call that will never return.
    assert mock.site.stop() == 3
    assert mock.site.log().endswith("Run this again to carry on.\n")
    assert mock.ledger() == ["released"]


def test_site_notices_that_an_older_aggregator_has_lost_the_run(mock):
    mock.enrol()
    mock.round = wire.ROUND_OPEN
    mock.assert_site_refuses("has lost its record of this run")


def test_site_gives_up_when_the_analyst_never_opens(mock):
    mock.site.start("--patience", "0.5")
    mock.assert_site_refuses("the analyst has not opened the run")
