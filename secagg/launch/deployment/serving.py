"""The aggregator, started from its folder."""

import asyncio
import logging
import re
import signal
from contextlib import ExitStack, suppress

from secagg.errors import InputError
from secagg.launch.deployment.folder import Folder
from secagg.launch.deployment.settings import HOST
from secagg.parties.aggregator import AggregatorParty
from secagg.parties.journal import Journal
from secagg.protocol.conclusion import attendance_from
from secagg.protocol.config import AGGREGATOR
from secagg.protocol.plan import Plan
from secagg.rpc.transport import is_loopback
from secagg.storage.logs import log
from secagg.study.definition import Network
from secagg.wire import secagg_pb2 as wire


def run_aggregator(
    folder: Folder,
    listen: str | None,
    time_left: float | None,
    *,
    report: bool,
    metrics: str | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM, even after the run, so that late parties get their mail."""
    host, port = bind_address(listen, folder.network)
    scraped_at = None if metrics is None else _metrics_address(metrics)

    def on_change(round_: wire.Round) -> None:
        if round_ != wire.ROUND_CLOSED:
            return
        try:
            _write_results(folder, journal, report=report)
        except (OSError, InputError) as error:
            # The others still need their mail, and every start writes these files again.
            log("unwritten", logging.ERROR, results=str(folder.results), reason=str(error))
        else:
            log("finished", results=str(folder.results))

    def started(bound: int) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            # On Windows, Ctrl-C cancels this task instead.
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(number, aggregator.stop)
        log("listening", address=f"{host}:{bound}", study=folder.study.digest.hex())
        if listen is None and not is_loopback(_host(folder.network)):
            remedy = f"Parties will dial {folder.network.address}. Add --listen 0.0.0.0."
            log("loopback", logging.WARNING, reason=remedy)

    async def serve() -> None:
        with ExitStack() as stack:
            if scraped_at is not None:
                from secagg.parties.metrics import serving_metrics

                stack.enter_context(serving_metrics(aggregator, folder.path, *scraped_at))
                log("metrics", address="{}:{}".format(*scraped_at))
            await aggregator.serve(host, port, started, time_left)

    with folder.journal() as journal:
        aggregator = AggregatorParty(folder.config, folder.identity, journal, on_change)
        asyncio.run(serve())


def bind_address(listen: str | None, network: Network) -> tuple[str, int]:
    """Loopback unless told otherwise; the study's port unless `listen` has one."""
    if listen is None:
        host = _host(network)
        numeric_loopback = is_loopback(host) and host.lower() != "localhost"
        return host if numeric_loopback else "127.0.0.1", network.port
    match = re.fullmatch(rf"({HOST})(?::([0-9]{{1,5}}))?", listen)
    # A bare number is a port to whoever typed it, and an address to the resolver.
    if match and not match[1].isdecimal() and 0 < (port := int(match[2] or network.port)) < 2**16:
        return match[1], port
    raise InputError(f"--listen {listen} is no address. Give HOST or HOST:PORT, IPv6 in brackets.")


def _metrics_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(rf"(?:({HOST}):)?([0-9]{{1,5}})", text)
    if match and 0 < int(match[2]) < 2**16:
        return match[1] or "127.0.0.1", int(match[2])
    raise InputError(f"--metrics {text} is no address. Give PORT or HOST:PORT, IPv6 in brackets.")


def _host(network: Network) -> str:
    return network.address.rpartition(":")[0]


def _write_results(folder: Folder, journal: Journal, *, report: bool) -> None:
    """The transcript, and who took part. The aggregator never sees an estimate."""
    # Imported late, so that a restart in mid-run is quick.
    from secagg.report.saving import save_results
    from secagg.results.findings import results_document

    folder.write_transcript(journal)
    messages = (entry.message for entry in journal.entries())
    said = {message.kind: message.body for message in messages if message.sender == AGGREGATOR}
    end = said["closing"]
    if not end.closing.failure:
        attendance = attendance_from(Plan(folder.config, said["roster"].roster), end.closing)
        document = results_document(
            folder.study, attendance, [], mode="deployment", run=end.run, holder=AGGREGATOR
        )
        save_results(document, folder.results, report=report)
