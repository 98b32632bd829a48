"""What a run on unlike devices found, in words."""

from collections.abc import Iterator

from ...planner.wording import counted, first_few
from ...simulation.results.summary import RunResult

_NAMES_SHOWN = 6


def has_unscripted_disagreement(result: RunResult) -> bool:
    """A resumed run has no details of what came before, but it has the count."""
    is_past_faults = result.disagreements > result.incidents.get("diverge", 0)
    return bool(result.devices) and (bool(result.disagreement_details) or is_past_faults)


def device_lines(result: RunResult) -> Iterator[str]:
    if not result.devices:
        return
    yield f"The agents ran on {counted(len(result.devices), 'kind')} of device:"
    yield from (f"  {name}: {description}" for name, description in result.devices.items())
    if not has_unscripted_disagreement(result):
        yield "Apart from scripted faults, all kinds computed the same plans."
        return
    epochs = counted(result.disagreements, "epoch")
    yield f"The solver is not safe to decentralise: votes differed in {epochs}."
    for each in result.disagreement_details[:1]:
        yield f"In cluster {each.cluster}, epoch {each.epoch}:"
        for side in each.sides:
            yield f"  one plan from {', '.join(side.kinds)}: {first_few(side.users, _NAMES_SHOWN)}"
        yield f"  The plans differ in the caches of {first_few(each.differing, _NAMES_SHOWN)}."
        yield "  To solve that state again, in a debugger:"
        yield f"    problem = d2dcache.simulation.load_problem({each.state!r})"
