"""Slow, silent and broken links, proxies, and an aggregator that forgets.

Rates and deadlines are scaled down together, so that these take seconds.
"""

import resource
import shutil
import socket
from contextlib import ExitStack, closing
from dataclasses import replace

import grpc
import pytest

from secagg.crypto.identity import generate_identity
from secagg.errors import RunError
from secagg.launch.deployment.folder import open_folder
from secagg.protocol.limits import MAX_MESSAGE_BYTES
from secagg.protocol.messages import Refusal
from secagg.rpc.client import Link, open_channel
from secagg.rpc.proxies import proxy_for
from secagg.testing import TIMEOUT, local_network
from secagg.wire import secagg_pb2 as wire
from secagg.wire import secagg_pb2_grpc as services
from tests.launch.deployment.puppets import Puppet, finish, in_thread, signed_by
from tests.launch.deployment.relays import Relay


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """A network whose run is open, and its opening, which is longer than a first piece."""
    with local_network(tmp_path_factory.mktemp("links")) as network:
        network.aggregator.start()
        with closing((analyst := Puppet(network.analyst)).link):
            opening = analyst.speak()
        yield network, opening


@pytest.fixture
def relay(opened):
    with ExitStack() as stack:
        yield lambda port=opened[0].port, **how: stack.enter_context(closing(Relay(port, **how)))


@pytest.fixture
def site(opened):
    return open_folder(opened[0].sites["H1"].folder)


@pytest.fixture
def environment(monkeypatch):
    for name in ("grpc_proxy", "https_proxy", "http_proxy", "no_grpc_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    return lambda **variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


def link_to(address, folder, patience=TIMEOUT, **how):
    return closing(Link(address, folder.config, folder.identity, patience, **how))


def failure(address, folder):
    with link_to(address, folder, 0.01) as link, pytest.raises(RunError) as error:
        link.status()
    return str(error.value)


def long_message(folder, opening, size):
    """One that the aggregator can judge only once it has every byte, in order."""
    upload = {"network": {"ciphertexts": [bytes(range(251)) * (size // 251)]}}
    return signed_by(folder, opening.body.run, wire.ROUND_MEANS, upload=upload)


def test_upload_that_outlasts_the_patience_and_many_deadlines_arrives(opened, relay, site):
    """Even the first piece is too long for this link."""
    slow, message = relay(rate=150_000), long_message(site, opened[1], 250_000)
    with (
        link_to(slow.address, site, call_seconds=0.5) as link,
        pytest.raises(Refusal, match="still in the enrol round"),
    ):
        link.send(message)
    assert slow.connections > 1


def test_patience_is_no_deadline(opened, relay, site):
    slow = relay(rate=400_000)
    with link_to(slow.address, site, patience=0.001) as link:
        assert link.fetch(0)[0].signed == opened[1].signed
    assert slow.connections == 1


def test_transfers_carry_on_where_their_connection_was_cut(opened, relay, site):
    cutting, opening = relay(cuts=50_000), opened[1]
    assert opening.signed.ByteSize() > 2 * 50_000
    with link_to(cutting.address, site) as link:
        assert [mail.signed for mail in link.fetch(0)] == [opening.signed]
        with pytest.raises(Refusal, match="still in the enrol round"):
            link.send(long_message(site, opening, 200_000))


def test_silent_connection_is_replaced_however_patient_the_party(relay, site, caplog):
    going = relay()
    with link_to(going.address, site, call_seconds=0.5) as link:
        link.status()
        going.silence()
        caplog.clear()
        assert link.status().round == wire.ROUND_ENROL
    assert "did not answer in time" in caplog.text


def test_pieces_are_checked_like_whole_messages(opened, site):
    network, opening = opened
    hub = open_folder(network.aggregator.folder)
    roster = signed_by(hub, opening.body.run, wire.ROUND_ENROL, roster={}).signed
    whole = {"data": roster.SerializeToString(), "size": roster.ByteSize()}
    for folder, piece, words in (
        (site, {"size": MAX_MESSAGE_BYTES + 1}, "outside a message"),
        (site, {"size": 3, "offset": 2, "data": b"ab"}, "outside a message"),
        (site, {"size": 9, "data": b"\xff" * 9}, "malformed"),
        (site, whole, "not the party that signed"),
        (hub, whole, "only a site or the analyst"),
    ):
        with (
            open_channel(folder.address, folder.config, folder.identity) as channel,
            pytest.raises(grpc.RpcError, match=words),
        ):
            services.MailboxServiceStub(channel).Send(wire.Piece(**piece), TIMEOUT)


def test_each_failure_to_connect_has_its_own_cause(relay, site):
    stranger = generate_identity()
    cards = site.config.cards | {"aggregator": stranger.card}
    misled = replace(site)
    vars(misled)["config"] = replace(site.config, cards=cards)
    with closing(socket.socket()) as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        for address, folder, cause in (
            (site.address, replace(site, identity=stranger), "not accept this party's certificate"),
            (site.address, misled, "its certificate is not the one in the study file"),
            (relay(port).address, site, "closed before any certificate was shown"),
            (relay(proxy=400).address, site, "does not speak TLS"),
            (f"127.0.0.1:{port}", site, "the connection was refused"),
        ):
            assert cause in failure(address, folder)


def test_proxy_in_capitals_is_used_and_its_password_is_never_shown(
    opened, relay, site, environment, caplog
):
    address = f"hub.localhost:{opened[0].port}"
    environment(HTTPS_PROXY=(proxy := relay(proxy=200)).address)
    with link_to(address, site) as link:
        assert link.status().round == wire.ROUND_ENROL
    assert proxy.asked[0].startswith(f"CONNECT {address} ")

    environment(HTTPS_PROXY=f"http://ann:hush@{(proxy := relay(proxy=407)).address}")
    said = failure(address, site)
    assert f"proxy {proxy.address}, from HTTPS_PROXY" in said and "status 407" in said
    assert "Basic YW5uOmh1c2g=" in proxy.asked[0] and "hush" not in said + caplog.text
    proxy.close()
    assert "the proxy itself cannot be reached" in failure(address, site)


@pytest.mark.parametrize(
    ("host", "variables", "address"),
    [
        ("hub.example", {"https_proxy": "small:1"}, "small:1"),
        ("hub.example", {"HTTPS_PROXY": "socks5://p:1"}, None),
        ("hub.example", {"NO_PROXY": "a, .example"}, "direct"),
        ("hub.example", {"NO_PROXY": "ub.example"}, "p:1"),
        ("Hub.example", {"no_proxy": "*"}, "direct"),
        ("192.0.2.7", {"NO_PROXY": "192.0.2.0/24"}, "direct"),
        ("192.0.2.7", {"NO_PROXY": "198.51.100.0/24,::1"}, "p:1"),
        ("[::1]", {}, "direct"),
    ],
)
def test_which_proxy_the_environment_names(environment, host, variables, address):
    environment(**{"HTTPS_PROXY": "http://p:1/"} | variables)
    proxy = proxy_for(host)
    assert (proxy.address if proxy else "direct") == address


def test_parties_stop_if_the_aggregator_forgets_and_finish_once_it_remembers(secagg_network):
    network = secagg_network()
    aggregator, state = network.aggregator, network.aggregator.folder / "state"
    aggregator.start()
    analyst = in_thread(network.analyst)
    network.wait_for("enrol")
    older = shutil.copytree(state, network.folder / "older")
    site = in_thread(network.sites["H1"])
    network.wait_for("enrol", ["site:H2", "site:H3"])
    aggregator.kill()
    latest = state.rename(network.folder / "latest")

    aggregator.start()
    for party in (analyst, site):
        with pytest.raises(RunError, match="has lost its record of this run"):
            finish([party])
    # A party of the first version names no message, only how far it had read.
    folder = open_folder(network.sites["H2"].folder)
    with closing(folder.link()) as link, pytest.raises(RunError, match="lost its record"):
        link.fetch(1)

    def restart_from(copy):
        aggregator.kill()
        shutil.rmtree(state)
        copy.rename(state)
        aggregator.start()

    # The older copy has the opening, so only what was sent since can show the loss.
    restart_from(latest)
    with closing((puppet := Puppet(network.sites["H2"])).link):
        puppet.speak()
        shutil.copytree(state, latest)
        restart_from(older)
        with pytest.raises(RunError, match="lost its record"):
            puppet.link.fetch(1)
        restart_from(latest)
        others = [in_thread(party) for party in (network.analyst, *network.parties[2::2])]
        for _ in range(2):
            puppet.speak(until="unmasking")
    assert not finish(others)[1].estimates.empty


def test_aggregator_raises_its_limit_on_open_files_or_refuses(secagg_network):
    network = secagg_network()
    aggregator, folder = network.aggregator, open_folder(network.analyst.folder)
    aggregator.limits = {resource.RLIMIT_NOFILE: (40, 40)}
    aggregator.start()
    assert aggregator.wait() == 2
    assert "5 parties need 69 open files, and this process may have 40" in aggregator.log()

    aggregator.limits = {resource.RLIMIT_NOFILE: (40, 200)}
    aggregator.start()
    aggregator.wait_for("listening")
    with ExitStack() as stack:
        for _ in range(60):
            stack.enter_context(closing(folder.link(0.01))).status()
