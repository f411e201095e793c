"""Asking the aggregator where a run stands."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from secagg.errors import InputError
from secagg.launch.deployment.folder import Folder
from secagg.protocol.messages import Refusal, round_name
from secagg.rpc.client import CALL_SECONDS
from secagg.rpc.transport import step_name
from secagg.wire import secagg_pb2 as wire

_FORMAT = 1
_NAMES_SHOWN = 20
_LEAST_CALL_SECONDS = 3.0
_STEPS = {"deal": " (dealing shares)", "confirm": " (confirming)", "unmask": " (unmasking)"}


def fetch_status(folder: Folder, patience: float) -> wire.Status:
    """Someone is waiting for the answer, so a silent link is given up sooner than in a run."""
    call_seconds = min(max(patience, _LEAST_CALL_SECONDS), CALL_SECONDS)
    with closing(folder.link(patience, call_seconds)) as link:
        try:
            return link.status()
        except Refusal as refusal:
            raise InputError(f"Refused: {refusal}. Use the aggregator's study file.") from None


def ask_status(folder: Folder, patience: float) -> dict[str, Any]:
    """The status, as `secagg status --json` prints it."""
    status = fetch_status(folder, patience)
    return {
        "format": _FORMAT,
        "study": folder.study.name,
        "digest": folder.study.digest.hex(),
        "round": round_name(status.round),
        "step": step_name(status.step),
        "waiting_for": list(status.waiting_for),
        "expected": status.expected,
        "seconds_left": status.seconds_left,
        "voided": [{"pool": list(v.pool.members), "reason": v.reason} for v in status.voided],
        "lost": [{"site": one.site, "reason": one.reason} for one in status.lost],
        "failure": status.failure,
    }


def status_lines(status: Mapping[str, Any]) -> Iterator[str]:
    """The same, for a person."""
    yield f"Study {status['study']} ({status['digest']})"
    yield f"Round: {status['round']}{_STEPS.get(status['step'], '')}"
    if waiting := status["waiting_for"]:
        names = ", ".join(waiting[:_NAMES_SHOWN]) + (", ..." if waiting[_NAMES_SHOWN:] else "")
        yield f"Waiting for {len(waiting)} of {status['expected']}: {names}"
    if status["seconds_left"]:
        yield f"Deadline: in {status['seconds_left']:.0f} s"
    for lost in status["lost"]:
        yield f"Lost: {lost['site']} ({lost['reason']})"
    for void in status["voided"]:
        yield f"Voided: {', '.join(void['pool'])} ({void['reason']})"
    if status["failure"]:
        yield f"Failed: {status['failure']}"
