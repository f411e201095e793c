"""The doctor, the metrics, the estimates of what a study needs, and the systemd units."""

import json
import shlex
import shutil
import socket
import subprocess
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import secagg
from secagg.cli.main import build_parser
from secagg.errors import InputError
from secagg.launch import needs
from secagg.launch.deployment import doctor, room
from secagg.launch.deployment.folder import open_folder, read_party
from secagg.launch.deployment.keys import renew_keys
from secagg.study.config import config_of
from secagg.study.files import read_toml, study_with
from secagg.testing import TIMEOUT, synthetic_patients
from tests.launch.deployment.puppets import COLUMNS, command, edit, finish, in_thread

UNITS = Path(__file__).parents[3] / "systemd"


@pytest.fixture
def troubles(capsys):
    """What the doctor finds that is not in order, by check."""

    def ask(party):
        status, said = command(capsys, "doctor", party.folder, "--json", "--patience", "0.01")
        checks = json.loads(said)["checks"]
        assert status == any(check["verdict"] == "fail" for check in checks)
        found = (check for check in checks if check["verdict"] not in ("ok", "skip"))
        return {check["name"]: f"{check['verdict']}: {check['detail']}" for check in found}

    return ask


def renew(network, name, days):
    folder = network.sites[name].folder
    renew_keys(folder, read_party(folder), days)
    cards = read_toml(folder / "study.toml")["network"]["sites"]
    cards[name] = read_toml(folder / "card.toml")["card"]
    for party in network.parties:
        edit(party.folder / "study.toml", "network", sites=cards)


def test_doctor_finds_each_fault_and_goes_on_to_the_next(secagg_network, troubles, monkeypatch):
    network = secagg_network()
    h1, h2, h3 = network.sites.values()
    assert troubles(network.aggregator) == {}
    with closing(socket.create_server(("127.0.0.1", network.port))):
        monkeypatch.setattr("secagg.launch.deployment.status._LEAST_CALL_SECONDS", 0.1)
        assert "already in use" in troubles(network.aggregator)["aggregator"]
    monkeypatch.undo()
    assert [*troubles(h1)] == ["aggregator"]

    edit(h1.folder / "party.toml", "policy", min_arm=90)
    (h2.folder / "data.csv").write_text("hospital,treated\nH2,1\n")
    (network.analyst.folder / "identity.key").chmod(0o644)
    assert "fail: This site would stay out: fewer than 90" in troubles(h1)["table"]
    assert "outcome" in troubles(h2)["table"]
    assert "chmod 600" in troubles(network.analyst)["keys"]

    renew(network, "H3", days=10)
    assert "warn: The first certificate to expire is that of site:H3" in troubles(h1)["expiry"]
    renew(network, "H3", days=-1)
    assert troubles(h3)["expiry"].startswith("fail: The certificate of site:H3 expired")
    assert troubles(h1)["expiry"].startswith("warn: site:H3 cannot take part")

    monkeypatch.setattr(room, "free_bytes", lambda folder: 1000)
    monkeypatch.setattr(room, "memory_bytes", lambda: 1e6)
    (h1.folder / "ledger.sqlite").write_bytes(b"no ledger" * 99)
    found = troubles(h1)
    assert "there is 1.0 KB" in found["disk"] and "there is 1.0 MB" in found["memory"]
    assert "is damaged" in found["ledger"]
    (h1.folder / "study.toml").unlink()
    assert "has no study.toml" in troubles(h1)["study"]


def scrape(port):
    with closing(HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)) as connection:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    samples = (one for family in text_string_to_metric_families(text) for one in family.samples)
    return text, {":".join([one.name, *one.labels.values()]): one.value for one in samples}


def test_a_watched_run(secagg_network, troubles, monkeypatch):
    patients = synthetic_patients(4)
    network = secagg_network(patients.assign(hospital="Ward " + patients["hospital"]))
    aggregator, (first, *others) = network.aggregator, network.sites.values()
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        port = taken.getsockname()[1]
        aggregator.start("--metrics", str(port))
        assert aggregator.wait() == 3 and "address already in use" in aggregator.log()
    aggregator.start("--metrics", str(port))
    members = [in_thread(party) for party in (network.analyst, *others)]
    network.wait_for("enrol", ["site:Ward H1"])

    text, metrics = scrape(port)
    assert (metrics["secagg_parties_awaited"], metrics["secagg_parties_expected"]) == (1, 4)
    assert (metrics["secagg_round:enrol"], metrics["secagg_round:open"]) == (1, 0)
    assert 0 < metrics["secagg_deadline_seconds"] <= 600 and "Ward" not in text
    sockets = psutil.Process(aggregator.pid).net_connections()
    bound = {one.laddr.ip.removeprefix("::ffff:") for one in sockets if one.status == "LISTEN"}
    assert bound == {"127.0.0.1"}
    before = sorted(first.folder.iterdir())
    assert troubles(first) == {} and sorted(first.folder.iterdir()) == before
    monkeypatch.setattr(doctor, "time", SimpleNamespace(time=lambda: time.time() - 7200))
    assert "behind the aggregator" in troubles(first)["clock"]

    finish([in_thread(first), *members])
    aggregator.wait_for("finished")
    text, metrics = scrape(port)
    assert (metrics["secagg_messages_total:upload"], metrics["secagg_round:closed"]) == (8, 1)
    assert metrics["secagg_run_failed"] == 0 and "Ward" not in text
    assert aggregator.stop() == 0

    # What `pin` foretold, against what passed.
    folder = open_folder(aggregator.folder)
    with folder.journal() as journal:
        passed = [
            (e.message.sender, e.recipients, e.message.signed.ByteSize()) for e in journal.entries()
        ]
    foretold = needs.needs_of(folder.config)
    for role, party in (("analyst", "analyst"), ("site", "site:Ward H1")):
        sent = sum(size for sender, _, size in passed if sender == party)
        fetched = sum(size for _, readers, size in passed if party in readers)
        assert (foretold[role].sent, foretold[role].fetched) == pytest.approx((sent, fetched), 0.1)
    stored = [folder.journal_file, *folder.results.rglob("*")]
    on_disk = sum(file.stat().st_size for file in stored)
    assert foretold["aggregator"].disk == pytest.approx(on_disk, 0.15)


def test_a_study_inside_the_limits_that_needs_too_much_memory_is_refused():
    columns = COLUMNS | {"covariates": [f"x{j}" for j in range(150)], "outcomes": ["outcome"]}
    sites, configs = [str(k) for k in range(1000)], {}
    for release in ("exact", "noisy"):
        options = {"release": release, "allow_exposure": True, "target": "0"}
        study = study_with(None, columns, options).replace(coding={})
        configs[release] = config_of(study, sites)
    needs.Ceiling().check(configs["noisy"])
    with pytest.raises(InputError, match=r"analyst would need about [\d.]+ GB.*larger pools"):
        needs.Ceiling().check(configs["exact"])
    with pytest.raises(InputError, match=r"aggregator would need about \d+ GB of traffic"):
        needs.Ceiling(memory=64, traffic=10).check(configs["exact"])


def test_pin_and_a_rehearsal_refuse_before_anything_starts(
    secagg_network, capsys, tmp_path, monkeypatch
):
    network, out = secagg_network(), tmp_path / "study.toml"
    cards = [party.folder / "card.toml" for party in network.parties]
    pin = ["pin", network.folder / "study.toml", *cards, "--address", "127.0.0.1:1", "--out", out]
    status, said = command(capsys, *pin, "--memory", "0.1")
    assert status == 2 and "the most allowed is 100 MB" in said and not out.exists()
    status, said = command(capsys, *pin)
    assert status == 0 and "The aggregator needs about" in said

    monkeypatch.setattr(needs, "memory_bytes", lambda: 2e8)
    with pytest.raises(InputError, match="this machine has 200 MB"):
        secagg.run(synthetic_patients(), outcome="outcome", **COLUMNS)


@pytest.mark.parametrize("unit", ["secagg-aggregator.service", "secagg-member@site.service"])
def test_systemd_accepts_the_unit_and_secagg_its_command(unit):
    text = (UNITS / unit.replace("@site", "@")).read_text().replace("%i", "site")
    flags = text.partition("SECAGG_FLAGS=")[2].partition('"')[0]
    line = text.partition("ExecStart=")[2].partition("\n")[0].replace("$SECAGG_FLAGS", flags)
    assert build_parser().parse_args(shlex.split(line)[2:]).command in unit
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    done = subprocess.run(["systemd-analyze", "verify", UNITS / unit], capture_output=True)
    assert done.returncode == 0 and b"secagg" not in done.stderr, done.stderr
