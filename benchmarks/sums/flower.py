"""Flower's SecAgg+, on a grid that calls clients directly: `NEIGHBOURS THRESHOLD LOST`."""

import logging
from collections.abc import Iterable

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, RecordDict
from flwr.client.mod import secaggplus_mod
from flwr.common import Code, FitRes, Status, ndarrays_to_parameters
from flwr.common.secure_aggregation.secaggplus_constants import RECORD_KEY_CONFIGS, Stage
from flwr.common.secure_aggregation.secaggplus_constants import Key as MaskKey
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.compat.common.recorddict_compat import fitres_to_recorddict
from flwr.server import LegacyContext
from flwr.server.compat.grid_client_proxy import GridClientProxy
from flwr.server.workflow import SecAggPlusWorkflow
from flwr.server.workflow.constant import MAIN_CONFIGS_RECORD, MAIN_PARAMS_RECORD, Key
from flwr.supercore.task_identity import TaskIdentity

from benchmarks.sums.harness import Array, report, setting


class Grid:
    """Every message goes through its protobuf form, as on a network."""

    def __init__(self, rows: Array) -> None:
        self.rows = dict(enumerate(rows, start=2))
        self.contexts = {node: Context(1, node, {}, RecordDict(), {}) for node in self.rows}
        self.sent, self.lost = 0, set(list(self.rows)[: setting()[2]])

    def send_and_receive(self, messages: Iterable[Message], **_: object) -> list[Message]:
        """Each client's reply."""
        replies = []
        for message in messages:
            received = message_from_proto(message_to_proto(message))
            stage = received.content.config_records[RECORD_KEY_CONFIGS][MaskKey.STAGE]
            if stage == Stage.COLLECT_MASKED_VECTORS and received.metadata.dst_node_id in self.lost:
                continue
            context = self.contexts[received.metadata.dst_node_id]
            reply = message_to_proto(secaggplus_mod(received, context, self._fit))
            self.sent += reply.ByteSize()
            replies.append(message_from_proto(reply))
        return replies

    def _fit(self, message: Message, context: Context) -> Message:
        parameters = ndarrays_to_parameters([self.rows[context.node_id]])
        result = FitRes(Status(Code.OK, ""), parameters, num_examples=1, metrics={})
        return Message(fitres_to_recorddict(result, keep_input=False), reply_to=message)


def add_up(rows: Array) -> tuple[Array, int]:
    """Sites weigh the same, so `max_weight=1` gives Flower its finest quantisation."""
    grid, context = Grid(rows), LegacyContext(Context(1, 1, {}, RecordDict(), {}))
    for node in grid.rows:
        context.client_manager.register(GridClientProxy(node, grid, 1))
    context.state[MAIN_CONFIGS_RECORD] = ConfigRecord({Key.CURRENT_ROUND: 1})
    context.state[MAIN_PARAMS_RECORD] = ArrayRecord([0 * rows[0]])
    neighbours, threshold, lost = setting()
    # Flower counts a site's own share too.
    SecAggPlusWorkflow(neighbours + 1, threshold, max_weight=1)(grid, context)
    (mean,) = context.state[MAIN_PARAMS_RECORD].to_numpy_ndarrays()
    return (len(rows) - lost) * mean, grid.sent


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    TaskIdentity.run_id = TaskIdentity.node_id = TaskIdentity.task_id = 1
    report(add_up, setting()[2])
