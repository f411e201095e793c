"""Batches of replications on this machine's cores or on a Dask cluster, returned in order."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError

import joblib
from threadpoolctl import threadpool_limits

from secagg.errors import InputError, RunError
from secagg.simulation.records import Record
from secagg.simulation.replication import Simulation, replicate

Batch = Sequence[tuple[int, Sequence[Simulation]]]
"""Replications by number, each with the simulations that need it."""
Results = list[dict[Simulation, Record]]

CONNECT_SECONDS = 10.0
_RESUME = "Finished replications are saved: repeat the command to resume."


def work(batch: Batch) -> Results:
    """Run one batch here."""
    # One BLAS thread keeps the order of additions, and so every digit, the same on any worker.
    with threadpool_limits(1):
        return [replicate(simulations, replication) for replication, simulations in batch]


def on_cores(batches: Sequence[Batch], jobs: int | None) -> Generator[Results, None, None]:
    """Run the batches in `jobs` processes; by default one a core."""
    processes = min(jobs or joblib.cpu_count(), len(batches))
    parallel = joblib.Parallel(processes, return_as="generator", batch_size=1)
    try:
        with warnings.catch_warnings():
            # joblib warns of unused results when a run is interrupted.
            warnings.filterwarnings("ignore", category=UserWarning, module="joblib.parallel")
            yield from parallel(joblib.delayed(work)(batch) for batch in batches)
    except BrokenExecutor:
        raise RunError(f"A worker process died, perhaps for lack of memory. {_RESUME}") from None


def on_cluster(batches: Sequence[Batch], scheduler: str) -> Generator[Results, None, None]:
    """Run the batches on the Dask cluster whose scheduler has this address."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install secagg[dask].") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except ValueError:
        raise InputError(f"{scheduler!r} is not a Dask address. Use tcp://HOST:PORT.") from None
    except OSError:
        raise RunError(f"No Dask scheduler answers at {scheduler}. Check the address.") from None
    with client:
        try:
            # Early batches go first, because only an unbroken run of replications is saved.
            futures = [
                client.submit(work, batch, pure=False, priority=-place)
                for place, batch in enumerate(batches)
            ]
            for future in futures:
                yield future.result()
        except (CancelledError, ImportError, KilledWorker, OSError, RuntimeError) as error:
            raise RunError(
                f"The Dask cluster failed ({type(error).__name__}). Check that it is up and that "
                f"its scheduler and workers have this version of secagg. {_RESUME}"
            ) from None
