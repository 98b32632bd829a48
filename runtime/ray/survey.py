"""A visit to every node of a cluster, to refuse a mismatched install before any work starts."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...planner import InputError

VISIT_TIMEOUT_S = 60


def inspect_nodes(nodes: Sequence[Mapping[str, Any]]) -> list[tuple[str, int]]:
    """The machine of each of `ray.nodes()` and its free bytes, if all have our versions."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    # Nested, so that it travels by value and runs on a node that lacks d2dcache.
    def inspect_node() -> tuple[dict[str, str], tuple[str, int]]:
        import platform
        from importlib import metadata
        from pathlib import Path

        import psutil  # Ray brings its own.

        versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
        for package in ("ray", "d2dcache"):
            try:
                versions[package] = metadata.version(package)
            except metadata.PackageNotFoundError:
                versions[package] = "missing"
        try:  # Containers have host names of their own, but share the kernel and its memory.
            machine = Path("/proc/sys/kernel/random/boot_id").read_text()
        except OSError:
            machine = platform.node()
        return versions, (machine, psutil.virtual_memory().available)

    task = ray.remote(num_cpus=0, max_retries=0)(inspect_node)
    places = [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes]
    visits = [task.options(scheduling_strategy=place).remote() for place in places]
    ray.wait(visits, num_returns=len(visits), timeout=VISIT_TIMEOUT_S)

    ours, _ = inspect_node()
    machines = []
    for node, visit in zip(nodes, visits, strict=True):
        name = f"Ray node {node['NodeManagerAddress']} ({node['NodeID'][:8]})"
        try:
            theirs, machine = ray.get(visit, timeout=1)
        except ray.exceptions.GetTimeoutError:
            raise InputError(f"{name} did not run a task within {VISIT_TIMEOUT_S} s") from None
        except ray.exceptions.RayError as error:
            raise InputError(f"{name} cannot run a task: {error}") from None
        for package, version in ours.items():
            if theirs[package] != version:
                raise InputError(
                    f"mismatched install: {package} is {version} here but {theirs[package]} on "
                    f"{name}; install the same version on every node"
                )
        machines.append(machine)
    return machines
