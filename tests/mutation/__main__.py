"""`make mutations`: change the runtime in every small way, and list what chaos does not notice."""

import argparse
import os
import signal
from collections import Counter

from d2dcache.agents import Agent
from d2dcache.agents.host import Host
from d2dcache.coordinator import Coordinator, Record
from d2dcache.coordinator.ballot import Ballot
from d2dcache.coordinator.loop import EpochLoop
from d2dcache.runtime.launcher import Launcher
from d2dcache.runtime.orchestrator import Orchestrator
from d2dcache.runtime.referee_calls import RefereeCalls
from d2dcache.runtime.station import Station
from d2dcache.runtime.warming import warm_up
from d2dcache.simulation.chaos.campaign import EPOCHS, USERS
from d2dcache.simulation.chaos.runs import ChaosRun, Setup
from tests.mutation.mutants import mutants_of

# Each with the methods that serve scores or counts alone, which no promise covers.
CLASSES = {
    Agent: ["work_behind"],
    Coordinator: [],
    Ballot: [],
    Record: [],
    EpochLoop: ["_count", "_compare_plans"],
    Host: ["_score"],
    Station: [],
    RefereeCalls: [],
    Launcher: [],
    Orchestrator: ["__init__", "__repr__", "__eq__", "ending_on_failure"],  # Generated code.
}
LONGEST_RUN_SECONDS = 2
"""Of processor time. A mutant that hangs is noticed too."""


def breaks(seed):
    return ChaosRun(seed, Setup(USERS, EPOCHS)).run().broken is not None


def first_to_notice(mutant, seeds):
    """In a process of its own, so that no mutant leaves anything behind."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        mutant.function.__code__ = mutant.code
        for seed in seeds:
            os.write(writer, b"%d " % seed)
            signal.setitimer(signal.ITIMER_PROF, LONGEST_RUN_SECONDS)
            if breaks(seed):
                os._exit(1)
        os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as tried:
        last = int(tried.read().split()[-1])
    return last if os.waitpid(child, 0)[1] else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the mutants with one of these in their name")
    parser.add_argument("--runs", type=int, default=200, help="for each mutant, at most")
    options = parser.parse_args()
    warm_up("iterative", USERS, files=12, solves=1e9)
    if any(map(breaks, range(options.runs))):
        parser.exit(1, "chaos finds a violation without any mutation\n")
    mutants = [
        mutant
        for owner, spared in CLASSES.items()
        for mutant in mutants_of(owner, spared)
        if not options.words or any(word in mutant.name for word in options.words)
    ]
    print(f"Of {len(mutants)} mutants, these survive {options.runs} runs:", flush=True)
    noticed = Counter(dict.fromkeys(range(options.runs), 0))
    for mutant in mutants:
        most_telling_first = [seed for seed, _ in noticed.most_common()]
        if (seed := first_to_notice(mutant, most_telling_first)) is None:
            print(mutant.name, flush=True)
        else:
            noticed[seed] += 1
    print(f"Chaos noticed {noticed.total()} of {len(mutants)}.")


if __name__ == "__main__":
    main()
