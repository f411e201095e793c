"""What an operator meets: keys, status, health, limits, and errors that name their cause."""

import json
import socket
from contextlib import closing

import numpy as np
import pandas as pd
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from secagg.errors import InputError
from secagg.launch.deployment.folder import open_folder, read_party
from secagg.launch.deployment.keys import renew_keys
from secagg.launch.deployment.pinning import pin
from secagg.launch.deployment.settings import CardFile
from secagg.rpc.client import open_channel
from secagg.rpc.transport import check_tls_room
from secagg.study.files import read_toml
from secagg.testing import TIMEOUT, synthetic_patients
from tests.launch.deployment.puppets import COLUMNS, command, edit, finish, in_thread


def test_a_site_folder_holds_its_own_rows_and_keys_and_no_others(secagg_network):
    network = secagg_network()
    folder = network.sites["H2"].folder
    own = synthetic_patients().query("hospital == 'H2'")
    assert pd.read_csv(folder / "data.csv")["outcome"].tolist() == own["outcome"].tolist()
    assert (folder / "identity.key").stat().st_mode & 0o777 == 0o600
    secret = json.loads((folder / "identity.key").read_text())["signing_secret"].encode()
    files = (path for path in network.folder.rglob("*") if path.is_file())
    assert [path for path in files if secret in path.read_bytes()] == [folder / "identity.key"]


def test_keygen_never_overwrites_keys_and_a_readable_key_is_refused(secagg_network, capsys):
    folder = secagg_network().analyst.folder
    before = (folder / "identity.key").read_bytes()
    status, said = command(capsys, "keygen", folder, "--role", "analyst")
    assert (status, (folder / "identity.key").read_bytes()) == (2, before)
    assert "already holds keys" in said
    (folder / "identity.key").chmod(0o644)
    status, said = command(capsys, "review", folder)
    assert status == 2 and "chmod 600" in said


def test_status_health_loopback_and_clean_shutdown(secagg_network, capsys):
    network = secagg_network()
    network.aggregator.start()
    network.wait_for("open")
    status, said = command(capsys, "status", network.sites["H1"].folder)
    assert status == 0 and "Round: open" in said and "analyst" in said

    folder = open_folder(network.sites["H1"].folder)
    with open_channel(folder.network.address, folder.config, folder.identity) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        answer = health.Check(health_pb2.HealthCheckRequest(), timeout=TIMEOUT)
    assert answer.status == health_pb2.HealthCheckResponse.SERVING
    sockets = psutil.Process(network.aggregator.pid).net_connections()
    bound = {one.laddr.ip.removeprefix("::ffff:") for one in sockets if one.status == "LISTEN"}
    assert bound == {"127.0.0.1"}
    assert network.aggregator.stop() == 0
    assert network.aggregator.wait_for("stopped")


def test_port_in_use_is_named(secagg_network):
    network = secagg_network()
    with closing(socket.create_server(("127.0.0.1", network.port))):
        network.aggregator.start()
        assert network.aggregator.wait() == 3
    assert f"127.0.0.1:{network.port}: address already in use" in network.aggregator.log()


def test_unreachable_aggregator_is_named(secagg_network):
    network = secagg_network()
    network.analyst.start("--patience", "0.3")
    assert network.analyst.wait() == 3
    assert f"127.0.0.1:{network.port}: the connection was refused" in network.analyst.log()
    assert "Traceback" not in network.analyst.log()


@pytest.mark.parametrize(("role", "owner"), [("aggregator",) * 2, ("analyst", "this party")])
def test_expired_certificate_is_named(secagg_network, role, owner):
    network = secagg_network()
    folder = network.folder / role
    renew_keys(folder, read_party(folder), days=-1)
    card = {role: read_toml(folder / "card.toml")["card"]}
    edit(folder / "study.toml", "network", **card)
    party = getattr(network, role)
    party.start()
    assert party.wait() == 2
    assert f"{owner} expired on" in party.log()


def test_summaries_over_4_mib_with_proxy_variables_set(secagg_network, monkeypatch):
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(100)]
    patients = pd.DataFrame(rng.normal(size=(3600, 100)), columns=names).assign(
        hospital=np.repeat(["H1", "H2", "H3"], 1200), treated=rng.integers(0, 2, 3600)
    )
    patients["outcome"] = 2 * patients["treated"] + patients["x0"] + rng.normal(size=3600)
    columns = COLUMNS | {"covariates": names, "outcomes": ["outcome"]}
    options = {"target": "H1", "release": "exact", "allow_exposure": True}
    network = secagg_network(patients.round(3), columns=columns, options=options)
    with closing(socket.create_server(("127.0.0.1", 0))) as proxy:
        for name in ("grpc_proxy", "https_proxy", "http_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_grpc_proxy", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        network.aggregator.start()
        _, results, *_ = finish([in_thread(party) for party in network.parties[1:]])
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    effect = results.estimates.query("estimator == 'ss' and estimand == 'effect'")
    assert effect["estimate"].item() == pytest.approx(2, abs=0.15)
    with open_folder(network.sites["H1"].folder).journal() as journal:
        messages = (entry.message for entry in journal.entries())
        assert max(one.signed.ByteSize() for one in messages if one.kind == "upload") > 4 * 2**20


def test_too_many_sites_are_refused(secagg_network):
    folder = open_folder(secagg_network().analyst.folder)
    card = folder.identity.card
    cards = [CardFile(role="site", name=str(number), card=card) for number in range(10_001)]
    with pytest.raises(InputError, match="10,001 sites; the limit is 10,000"):
        pin(folder.study, cards, "127.0.0.1:1")


def test_a_grpc_too_old_for_a_large_study_is_named(monkeypatch):
    monkeypatch.setattr("grpc.__version__", "1.70.0")
    check_tls_room(2002)
    with pytest.raises(InputError, match=r"gRPC 1\.70\.0 cannot serve 2,800 parties.*>=1\.76"):
        check_tls_room(2800)
    monkeypatch.setattr("grpc.__version__", "1.100.0rc1")
    check_tls_room(10_002)
