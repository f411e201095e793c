"""Run replications in parallel, keeping finished ones so that an interrupted run can resume."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from secagg.errors import InputError
from secagg.simulation.cells import simulation_document
from secagg.simulation.records import Record
from secagg.simulation.replication import Simulation
from secagg.simulation.workers import on_cluster, on_cores, work
from secagg.storage.files import read_json, write_json

CHECKPOINT = "replications.json"
_FORMAT = 2
_EXACT_FORMAT = 1
"""Names no release, and means the exact one. It stays in that format, so that the command which
wrote it goes on resuming it."""
_BATCH = 10
_SAVE_SECONDS = 5.0


def simulate(
    folders: Mapping[Simulation, Path | None],
    reps: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> dict[Simulation, dict[str, Any]]:
    """Bring each simulation to `reps` replications, and write `simulation.json` in its folder.

    A replication depends only on its settings and its number, so neither the workers, nor an
    interruption, nor the other simulations of the call change a figure. One without a folder
    leaves no file.
    """
    if reps < 2:
        raise InputError("Monte Carlo errors need two replications. Give --reps 2 or more.")
    if jobs is not None and jobs < 1:
        raise InputError("--jobs must be 1 or more. Leave it out to use every core.")
    if jobs is not None and scheduler is not None:
        raise InputError(
            "A Dask cluster has its own workers. Give --jobs or --scheduler, not both."
        )
    records = {s: _stored(s, folder) if folder else [] for s, folder in folders.items()}
    kept = {s: folder for s, folder in folders.items() if folder}
    foreign = [s for s in kept if records[s] and not _reproduced(s, records[s][0])]
    for simulation in foreign:
        if (held := len(records[simulation])) < reps:
            raise InputError(
                f"{kept[simulation]} holds replications that this installation does not reproduce, "
                "so they came from another version of secagg or NumPy. Choose another --out"
                f"{f', or score them as they are with --reps {held}' if held > 1 else ''}."
            )
    formats = {
        s: _EXACT_FORMAT if s.release == "exact" and implies_exact(folder) else _FORMAT
        for s, folder in kept.items()
    }
    done = min(reps, *map(len, records.values()))
    progress(done)
    if done < reps:
        tasks = [(r, [s for s in records if len(records[s]) <= r]) for r in range(done, reps)]
        batches = [tasks[first : first + _BATCH] for first in range(0, len(tasks), _BATCH)]
        finished = on_cores(batches, jobs) if scheduler is None else on_cluster(batches, scheduler)
        _save(records, kept, formats)  # Find an unwritable folder before the work, not after it.
        saved = time.monotonic()
        try:
            with closing(finished):
                for results in finished:
                    for result in results:
                        for simulation, record in result.items():
                            records[simulation].append(record)
                    if time.monotonic() - saved > _SAVE_SECONDS * len(kept):
                        _save(records, kept, formats)
                        saved = time.monotonic()
                    done += len(results)
                    progress(done)
        finally:
            _save(records, kept, formats)
    documents = {
        s: simulation_document(s, records[s][:reps]) | {"reproduced": s not in foreign}
        for s in folders
    }
    for simulation, folder in kept.items():
        write_json(folder / "simulation.json", documents[simulation])
    return documents


def implies_exact(folder: Path) -> bool:
    """Whether `folder` holds a checkpoint in the format that means the exact release."""
    path = folder / CHECKPOINT
    return path.exists() and read_json(path, _FORMAT)["format"] == _EXACT_FORMAT


def _save(
    records: Mapping[Simulation, list[Record]],
    folders: Mapping[Simulation, Path],
    formats: Mapping[Simulation, int],
) -> None:
    for simulation, folder in folders.items():
        saved = {"settings": simulation.settings(), "replications": records[simulation]}
        try:
            write_json(folder / CHECKPOINT, {"format": formats[simulation], **saved})
        except OSError as error:
            raise InputError(
                f"Cannot write in {folder}: {error.strerror}. Choose another --out."
            ) from None


def _stored(simulation: Simulation, folder: Path) -> list[Record]:
    """The replications that an earlier run of the same simulation left in `folder`."""
    path = folder / CHECKPOINT
    if not path.exists():
        return []
    saved = read_json(path, _FORMAT)
    try:
        records: list[Record] = list(saved["replications"])
        for record in records:
            _check(record)
        settings, wanted = dict(saved["settings"]), simulation.settings()
        if saved["format"] == _EXACT_FORMAT:
            settings["release"] = "exact"
        # The releases have different settings, so a change of release is the only one to name.
        changed = [
            f"{name} {_shown(settings[name])}, not {_shown(wanted[name])}"
            for name in (wanted if settings["release"] == simulation.release else ["release"])
            if settings[name] != wanted[name]
        ]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Delete it, or choose another --out.") from None
    if not records:
        return []
    if changed:
        raise InputError(
            f"{folder} holds a simulation with other settings ({'; '.join(changed)}). "
            "Repeat those settings to resume it, or choose another --out."
        )
    return records


def _check(record: Record) -> None:
    """Raise an error of Python's own if it could not be scored."""
    targets = [record, *record.get("estimands", {}).values()]
    for width, tables in ((5, targets), (4, record.get("network", {}).values())):
        rows = [[one["truth"], *row] for one in tables for row in one["estimates"].values()]
        if not np.isfinite(np.array(rows, dtype=float).reshape(len(rows), width)).all():
            raise ValueError
    np.array(list(record.get("happened", {}).values()), dtype=float)


def _reproduced(simulation: Simulation, first: Record) -> bool:
    return bool(first["estimates"]) and _holds(work([(0, [simulation])])[0][simulation], first)


def _holds(found: object, stored: object) -> bool:
    """Whether all that was stored is found again. A later version may find more."""
    if isinstance(found, dict) and isinstance(stored, dict):
        return all(key in found and _holds(found[key], value) for key, value in stored.items())
    try:
        numbers = np.array([found, stored], dtype=float)
    except (TypeError, ValueError):
        return found == stored
    return bool(np.allclose(numbers[0], numbers[1], equal_nan=True))


def _shown(setting: object) -> object:
    return "none" if setting == "" else setting
