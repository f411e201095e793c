"""The aggregator's metrics, for Prometheus.

They count parties and messages. Whoever reaches their port can read them, so they name no site, and
hold neither a reason nor a message's size.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from secagg.errors import RunError
from secagg.parties.aggregator import AggregatorParty
from secagg.protocol.messages import round_name
from secagg.rpc.transport import step_name
from secagg.storage.machine import free_bytes
from secagg.wire import secagg_pb2 as wire


class _Metrics(Collector):
    """A scrape comes on another thread, and reads the state on the aggregator's own."""

    def __init__(self, aggregator: AggregatorParty, folder: Path) -> None:
        self._aggregator, self._folder = aggregator, folder
        self._loop = asyncio.get_running_loop()
        cards = aggregator.config.cards.values()
        self._expiry = min(card.x509().not_valid_after_utc for card in cards).timestamp()

    def collect(self) -> list[Metric]:
        async def read() -> list[Metric]:
            return list(self._read())

        return asyncio.run_coroutine_threadsafe(read(), self._loop).result()

    def _read(self) -> Iterator[Metric]:
        aggregator, status = self._aggregator, self._aggregator.status()
        for name, meaning, value in (
            ("sites", "Sites in the study.", len(aggregator.config.sites)),
            ("parties_expected", "Parties that the step began with.", status.expected),
            ("parties_awaited", "Parties that the step still lacks.", len(status.waiting_for)),
            ("deadline_seconds", "Time left for the step; 0 if no limit.", status.seconds_left),
            ("sites_lost", "Sites that dropped out.", len(status.lost)),
            ("pools_voided", "Pools whose sums will not be opened.", len(status.voided)),
            ("run_failed", "1 if the run closed without results.", bool(status.failure)),
            ("certificate_expiry_timestamp_seconds", "The study's earliest.", self._expiry),
            ("disk_free_bytes", "Room on the disk of its folder.", free_bytes(self._folder)),
        ):
            yield GaugeMetricFamily(f"secagg_{name}", meaning, value)
        for label, current, keys in (
            ("round", round_name(status.round), wire.Round.keys()),
            ("step", step_name(status.step), wire.Step.keys()),
        ):
            gauge = GaugeMetricFamily(
                f"secagg_{label}", f"1 for the {label} under way.", None, [label]
            )
            for name in (key.partition("_")[2].lower() for key in keys):
                gauge.add_metric([name], name == current)
            yield gauge
        for name, meaning, label, counts in (
            ("messages", "Messages in the journal.", "kind", aggregator.recorded),
            ("refusals", "Calls refused since the start.", "status", aggregator.refusals),
        ):
            counter = CounterMetricFamily(f"secagg_{name}", meaning, labels=[label])
            for key, count in sorted(counts.items()):
                counter.add_metric([key], count)
            yield counter


@contextmanager
def serving_metrics(
    aggregator: AggregatorParty, folder: Path, host: str, port: int
) -> Iterator[None]:
    """Answer scrapes over plain HTTP while the block runs, on the running event loop."""
    registry = CollectorRegistry()
    registry.register(_Metrics(aggregator, folder))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host.strip("[]"), registry)
    except OSError as error:
        raise RunError(
            f"Cannot serve metrics on {host}:{port}: {str(error.strerror).lower()}. "
            "Choose another address with --metrics."
        ) from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
