"""A sweep on Ray with two cores against the same sweep on one, start-up aside."""

import argparse
import statistics
import sys
import time

from d2dcache.inputs.loading import Inputs
from d2dcache.runtime.execution import BackendOptions
from d2dcache.runtime.ray.processes import usable_cores
from d2dcache.runtime.workers import started_workers
from d2dcache.studies import Study
from d2dcache.studies.sweeps.populations import Populations
from d2dcache.studies.sweeps.sweeping import Sweep

TARGET = 1.7
SETUPS = {
    "in this process": BackendOptions(backend="local"),
    "Ray, one core": BackendOptions(cpus=1),
    "Ray, two cores": BackendOptions(cpus=2),
}


def seconds(study, populations, workers):
    job = Sweep(study, populations)
    start = time.perf_counter()
    for _ in job.run(workers):
        pass
    elapsed = time.perf_counter() - start
    if job.results.failures:
        sys.exit(f"failed: {job.results.failures[0]}")
    return elapsed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realisations", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if len(usable_cores()) < 2:
        print("skipped: this machine has one core")
        return
    study = Study.load("figure-3", realisations=arguments.realisations)
    warm_up = Study.load("figure-3", realisations=40)
    populations = Populations(study, Inputs(study))
    times = {}
    print(f"figure-3, {study.realisations} realisations, median of {arguments.repeats}")
    for name, execution in SETUPS.items():
        with started_workers(execution) as workers:
            seconds(warm_up, populations, workers)
            repeats = [seconds(study, populations, workers) for _ in range(arguments.repeats)]
        times[name] = statistics.median(repeats)
        print(f"{name:<16} {times[name]:6.2f} s", flush=True)
    here, one, two = times.values()
    print(f"two cores over one, on Ray:  {one / two:.2f}  (target {TARGET})")
    print(f"two cores over this process: {here / two:.2f}")
    sys.exit(one / two < TARGET)


if __name__ == "__main__":
    main()
