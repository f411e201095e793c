"""kill -9 in every round, deadlines, and a full disk."""

import json
import re
import resource
import signal
from collections import Counter
from contextlib import closing

import pytest

from secagg.cli.main import main
from secagg.errors import RunError
from secagg.launch.deployment.ledger_file import open_ledger
from secagg.testing import synthetic_patients
from secagg.wire import secagg_pb2 as wire
from tests.launch.deployment.puppets import (
    Puppet,
    assert_matches_plaintext,
    files_holding,
    finish,
    in_thread,
    one_run_secret,
    run_out_of_time,
)


def restart(*parties):
    for party in parties:
        party.kill()
    for party in parties:
        party.start()


def test_kill_9_of_every_role_in_every_round_changes_nothing(secagg_network):
    network = secagg_network()
    aggregator, analyst, site = network.aggregator, network.analyst, network.sites["H1"]
    bystander, holder = in_thread(network.sites["H2"]), Puppet(network.sites["H3"])

    def crash_in(round_, waiting_for, victims):
        """Kill them all once the round stands like this; it must stand so again afterwards."""
        network.wait_for(round_, waiting_for)
        restart(*victims)
        network.wait_for(round_, waiting_for)

    with closing(holder.link):
        # The analyst dies with its opening stored but not sent; the others die waiting for it.
        analyst.start()
        site.start()
        analyst.wait_for("retrying")
        analyst.kill()
        aggregator.start()
        site.wait_for("started")
        crash_in("open", ["analyst"], [aggregator, site])
        analyst.start()
        crash_in("enrol", ["site:H3"], [aggregator, analyst, site])
        holder.speak()
        site.wait_for("sent", kind="dealing")
        crash_in("means", ["site:H3"], [aggregator, site])
        holder.speak()
        for uploads, answer in (("means", "reference"), ("summaries", "deliver")):
            # Each victim is killed at work, not while Python is still starting.
            analyst.wait_for("started")
            site.wait_for("sent", kind="upload", round=uploads)
            crash_in(uploads, ["site:H3"], [aggregator, analyst, site])
            analyst.wait_for("sent")
            analyst.send_signal(signal.SIGSTOP)
            holder.speak()
            for kind in ("confirmation", "unmasking"):
                site.wait_for("sent", kind=kind, round=uploads)
                if (uploads, kind) in (("means", "confirmation"), ("summaries", "unmasking")):
                    crash_in(uploads, ["site:H3"], [aggregator, site])
                holder.speak()
            network.wait_for(answer)
            analyst.kill()
            crash_in(answer, ["analyst"], [aggregator, site])
            if answer == "deliver":
                site.wait_for("sent", kind="upload", round=uploads)
                site.send_signal(signal.SIGSTOP)
            analyst.start()
    assert analyst.wait() == 0
    crash_in("closed", [], [aggregator, site])
    assert site.wait() == 0
    finish([bystander])

    for name in ("H1", "H2"):
        assert_matches_plaintext(network.sites[name].results(), network, name)
    aggregator.wait_for("finished")
    lines = (aggregator.folder / "results/transcript/messages.jsonl").read_text().splitlines()
    kinds = Counter(json.loads(line)["kind"] for line in lines)
    assert (kinds["opening"], kinds["upload"], kinds["pool_sum"]) == (1, 6, 3)
    records = [json.loads(line) for line in site.log().splitlines()]
    resends = [r["sha256"] for r in records if (r["event"], r.get("round")) == ("sent", "means")]
    assert len(resends) > len(set(resends)) == 4


@pytest.mark.parametrize("lost_in", ["means", "summaries"])
def test_site_that_stays_dead_voids_its_own_pool_and_is_named(secagg_network, lost_in):
    network = secagg_network(synthetic_patients(7))
    victim, holder = network.sites["H6"], Puppet(network.sites["H5"])
    network.aggregator.start()
    victim.start()
    others = [in_thread(party) for party in network.parties[1:6]]
    with closing(holder.link):
        holder.speak()
        network.wait_for("enrol", ["site:H7"])
        if lost_in == "means":
            victim.kill()
        run_out_of_time(network)
        holder.speak()
        if lost_in == "summaries":
            victim.wait_for("sent", kind="upload")
            victim.kill()
            holder.speak(until="unmasking")
            holder.speak()
        network.wait_for(lost_in, ["site:H6"])
        run_out_of_time(network)
        while (message := holder.speak(until="unmasking")).body.round != wire.ROUND_SUMMARIES:
            assert lost_in == "means", message.kind
    analyst, h1, *_, h4 = finish(others)

    void = {"pool": ["H4", "H5", "H6"], "reason": f"H6 missed the {lost_in} deadline"}
    for results in (analyst, h1, h4, *finish([in_thread(victim)])):
        assert results.document["voided"] == [void]
        assert results.document["pools"] == [["H1", "H2", "H3"]]
        assert [site["site"] for site in results.document["excluded"]] == ["H7"]
    assert network.status()["voided"] == [void]
    with pytest.raises(RunError, match="did not enrol before the deadline"):
        finish([in_thread(network.sites["H7"])])
    network.aggregator.wait_for("finished")
    manifest = network.aggregator.folder / "results/transcript/manifest.json"
    *_, pool, whole = json.loads(manifest.read_text())["decrypted"]
    assert (pool["members"], whole["members"]) == (
        ["H1", "H2", "H3"],
        ["H1", "H2", "H3", "H4", "H5"],
    )
    lost = {"H6": wire.Round.Value(f"ROUND_{lost_in.upper()}")}
    for name, results in (("H1", h1), ("H4", h4)):
        assert_matches_plaintext(results, network, name, absent=["H7"], lost=lost)


@pytest.mark.parametrize("messages", range(5))
def test_of_four_sites_three_borrow_from_each_other_wherever_one_dies(secagg_network, messages):
    """H4 dies after so many of these messages. The other three are a quorum without its answers."""
    network = secagg_network(synthetic_patients(4))
    network.aggregator.start()
    victim, others = Puppet(network.sites["H4"]), [in_thread(one) for one in network.parties[1:5]]
    with closing(victim.link):
        for kind in ("enrolment", "dealing", "upload", "upload")[:messages]:
            victim.speak(until=kind)
    waits_in = ("enrol", "means", "means", "summaries", None)[messages]
    if waits_in:
        network.wait_for(waits_in, ["site:H4"])
        run_out_of_time(network)
    _, *sites = finish(others)

    left = ["H1", "H2", "H3"] + ["H4"] * (not waits_in)
    lost = {"H4": wire.Round.Value(f"ROUND_{waits_in.upper()}")} if messages and waits_in else None
    for name, results in zip(left, sites, strict=False):
        (target,) = results.document["targets"]
        assert target["diagnostics"]["sources"] == [[other for other in left if other != name]]
        assert [one["site"] for one in results.document["excluded"]] == ["H4"] * bool(waits_in)
        assert_matches_plaintext(results, network, name, ["H4"] * (not messages), lost)
    network.aggregator.wait_for("finished")
    assert main(["audit", *(str(party.folder) for party in network.parties[:5])]) == 0


def test_sites_learn_that_the_analyst_was_lost(secagg_network):
    network = secagg_network()
    network.aggregator.start()
    sites, analyst = [in_thread(site) for site in network.sites.values()], Puppet(network.analyst)
    with closing(analyst.link):
        analyst.speak()
    network.wait_for("reference")
    run_out_of_time(network)
    for site in sites:
        with pytest.raises(RunError, match="the analyst missed the reference deadline"):
            finish([site])


def test_failed_run_exits_3_erases_its_secret_and_stays_failed(secagg_network):
    network = secagg_network(round_timeout=0.2)
    analyst = network.analyst
    analyst.start("--patience", "600")
    analyst.wait_for("retrying")
    secret = one_run_secret(analyst)
    assert files_holding(secret, analyst.folder)
    network.aggregator.start()
    assert analyst.wait() == 3
    assert "only 0 of 3 sites are eligible and ready" in analyst.log()
    assert not files_holding(secret, network.folder)
    assert "only 0 of 3" in network.status()["failure"]
    assert network.aggregator.stop() == 0
    with pytest.raises(RunError, match="only 0 of 3"):
        finish([in_thread(analyst)])


def test_parties_with_full_disks_say_so_and_carry_on_once_there_is_room(secagg_network):
    network = secagg_network()
    aggregator, site = network.aggregator, network.sites["H1"]

    def start_with_room_for(party, kilobytes):
        party.limits = {resource.RLIMIT_FSIZE: (kilobytes << 10,) * 2} if kilobytes else {}
        party.start()

    # Room for the log, but not for the opening.
    start_with_room_for(aggregator, 64)
    members = [in_thread(party) for party in network.parties[1:] if party is not site]
    assert aggregator.wait() == 3
    assert "could not store its state" in aggregator.log()
    start_with_room_for(aggregator, None)
    # The last has its upload in the ledger, and then no room for it in the journal.
    for kilobytes, file in ((8, "ledger.sqlite"), (180, "state")):
        start_with_room_for(site, kilobytes)
        assert site.wait() == 3
        said = site.log().splitlines()[-1]
        assert f"Cannot write {site.folder / file}" in said and "file too large" in said
    with open_ledger(site.folder) as ledger:
        assert len(ledger.events("released")) == 1
    assert not re.search("Traceback|[Rr]estore|damaged", aggregator.log() + site.log())
    assert_matches_plaintext(finish([in_thread(site), *members])[0], network, "H1")
