"""Agents on unlike kinds of device, and what to keep when their plans differ."""

import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from ..common.errors import InputError
from ..common.folders import write_file
from ..coordinator.loop import EpochRequest, PlanSplit
from ..planner import Problem
from ..protocol import Proposal, ProtocolError, SharedState, decode, encode
from ..protocol.arrays import problem_of
from ..runtime.ray.devices import DeviceKind, OnDevice, device_kinds
from ..runtime.transport import Build
from .results.summary import Disagreement, Side

_MOST_KEPT = 10


class UnlikeDevices:
    """Gives each host of a run a kind of device, and collects the disagreements among them."""

    def __init__(self, folder: Path | None) -> None:
        self.kinds = device_kinds()
        self.used: dict[str, str] = {}
        """The description of each kind of device that a host was given, by its name."""
        self.disagreements: list[Disagreement] = []
        self._folder = folder

    def build(self, host: str, build: Build) -> Build:
        """Wrap a host's builder, so that its process starts as its kind of device."""
        kind = self._kind(host)
        self.used[kind.name] = kind.description
        return OnDevice(kind, build)

    def keep(self, request: EpochRequest, split: PlanSplit) -> None:
        """Record who sided with whom in a disagreement and save its state, up to a limit."""
        if len(self.disagreements) == _MOST_KEPT:
            return
        by_plan: dict[bytes, list[str]] = defaultdict(list)
        for user, plan in sorted(split.plans.items()):
            by_plan[plan].append(user)
        caches = [split.state.caches(plan) for plan in by_plan]
        self.disagreements.append(
            Disagreement(
                cluster=request.founded.name,
                epoch=request.epoch,
                sides=[self._side(users, request.hosts) for users in by_plan.values()],
                differing=[user for user in caches[0] if len({each[user] for each in caches}) > 1],
                state=self._save(request, split.state),
            )
        )
        self.disagreements.sort(key=lambda each: (each.cluster, each.epoch))

    def _kind(self, host: str) -> DeviceKind:
        """Choose a host's kind of device by the number at the end of its name.

        That number is the host's place in the pool, or its user's place in the cluster.
        """
        return self.kinds[int(host.replace(".", "-").rpartition("-")[2]) % len(self.kinds)]

    def _side(self, users: list[str], hosts: Mapping[str, str]) -> Side:
        return Side(sorted({self._kind(hosts[user]).name for user in users}), users)

    def _save(self, request: EpochRequest, state: SharedState) -> str | None:
        """Write the state to a file and return its path, if the run has a folder.

        The file holds the message that would propose the state, so its format is the protocol's.
        """
        if self._folder is None:
            return None
        path = self._folder / f"disagreement-{request.cluster + 1}-{request.epoch}.state"
        proposal = Proposal(request.epoch, 0, state.digest, state.since(None))
        write_file(path, encode(proposal), is_private=True)
        return str(path)


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """The problem on which a run's agents disagreed, from the `.state` file that it saved."""
    try:
        message = decode(Path(path).read_bytes())
        if not isinstance(message, Proposal):
            raise ProtocolError("it holds another kind of message")
        return problem_of(SharedState.after(None, message.delta))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ProtocolError as error:
        raise InputError(f"{path} is not a saved state: {error}") from None
