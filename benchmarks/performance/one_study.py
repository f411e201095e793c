"""One encrypted study with one outcome, from a table to its report: `SITES COVARIATES PATIENTS`.

`PATIENTS` is the first site's size. Every other site has 200 patients.
"""

import gc
import json
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from secagg.api.results import Results
from secagg.launch.rehearsal.running import rehearse
from secagg.launch.rehearsal.setup import read_rehearsal
from secagg.study.files import study_with

_SAMPLE_SECONDS = 0.5
_SAMPLING_LOAD = 0.03
"""Of one core. A sample walks every page, so a large study is sampled less often."""


def write_patients(path: Path, sites: int, covariates: int, first: int) -> None:
    """Normal covariates, a confounded treatment, and an effect of 1."""
    rng, sizes = np.random.default_rng(0), [first, *[200] * (sites - 1)]
    x = rng.normal(size=(sum(sizes), covariates)).round(3)
    treated = (rng.logistic(size=len(x)) < x[:, 0] / 2).astype(int)
    table = pd.DataFrame(x, columns=[f"x{j}" for j in range(covariates)]).assign(
        site=np.repeat([f"S{number:04}" for number in range(sites)], sizes),
        treated=treated,
        y=(x[:, 0] + treated + rng.normal(size=len(x))).round(3),
    )
    table.to_csv(path, index=False)


def memory_in_all() -> int:
    """The proportional set size of this process and its children: a shared page counts once."""
    total, process = 0, psutil.Process()
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            used = member.memory_full_info()
            total += getattr(used, "pss", used.rss)
    return total


def main(sites: int, covariates: int, first: int) -> None:
    """Print each step's seconds and bytes, and the peak memory."""
    gc.set_threshold(100_000)  # As the commands do.
    samples = [0]
    columns = {"site": "site", "treatment": "treated", "outcomes": ["y"]}
    study = study_with(None, columns | {"covariates": [f"x{j}" for j in range(covariates)]}, {})

    def sample() -> None:
        while True:
            before = time.thread_time()
            samples.append(memory_in_all())
            time.sleep(max(_SAMPLE_SECONDS, (time.thread_time() - before) / _SAMPLING_LOAD))

    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        # In a process of its own, or what it left behind would count as the study's memory.
        with ProcessPoolExecutor(1) as other:
            other.submit(write_patients, out / "table.csv", sites, covariates, first).result()
        threading.Thread(target=sample, daemon=True).start()
        start = time.monotonic()
        rehearsal = read_rehearsal(out / "table.csv", study, lambda note: None)[0]
        seconds = {"read": time.monotonic() - start}
        done = rehearse(rehearsal, out, lambda *_: None, plaintext=False)
        seconds |= {step["step"]: step["seconds"] for step in done.steps}
        Results(done.document).save(out)
        seconds["report"] = time.monotonic() - start - sum(seconds.values())
        stored = {
            "results": (out / "results.json").stat().st_size,
            "transcript": sum(file.stat().st_size for file in (out / "transcript").iterdir()),
        }
    if len(done.document["targets"]) != sites:
        raise SystemExit("A site got no result.")
    traffic = {step["step"]: step for step in done.steps}
    figures = {
        "seconds": seconds,
        "memory": max(samples),
        "sent": sum(traffic[step]["sent"] for step in ("enrol", "means", "summaries")) / sites,
        "fetched": sum(step["fetched"] for step in done.steps),
    }
    print(json.dumps(figures | stored))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
