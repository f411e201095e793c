"""A rehearsal from start to files."""

from pathlib import Path

from secagg.launch.rehearsal.plaintext import rehearse_plaintext
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.standby import Standby
from secagg.launch.rehearsal.steps import Progress, Rehearsed
from secagg.parties.transcript import FORMAT, MANIFEST
from secagg.report.saving import VIEWS
from secagg.storage.files import read_json


def rehearse(
    rehearsal: Rehearsal,
    out: Path | None,
    progress: Progress,
    *,
    plaintext: bool,
    standby: Standby | None = None,
) -> Rehearsed:
    """Run the study. An encrypted run leaves its transcript under `out`."""
    transcript = None if out is None else out.resolve() / "transcript"
    if plaintext:
        rehearsed = rehearse_plaintext(rehearsal, progress)
    else:
        from secagg.launch.rehearsal.encrypted import rehearse_encrypted

        rehearsed = rehearse_encrypted(rehearsal, transcript, progress, standby)
    # An earlier run's views or transcript would pass for evidence about these results.
    if out is not None:
        (out / VIEWS).unlink(missing_ok=True)
    if plaintext and transcript is not None and (transcript / MANIFEST).exists():
        run = read_json(transcript / MANIFEST, FORMAT)["run"]
        transcript.rename(transcript.with_name(f"transcript-{run[:16]}"))
    return rehearsed
