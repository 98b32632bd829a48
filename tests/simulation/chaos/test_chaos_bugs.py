"""The checker can fail: each test plants one bug in the real source, and chaos must find it."""

import pytest

from d2dcache.agents import Agent
from d2dcache.agents.cache import DeviceCache
from d2dcache.agents.cache_group import CacheGroup
from d2dcache.agents.device_plan import AgreedPlan
from d2dcache.agents.host import Host
from d2dcache.agents.player import serve
from d2dcache.agents.policies.plan import FollowPlan
from d2dcache.agents.policy import CacheTerms
from d2dcache.coordinator import Coordinator, Record
from d2dcache.coordinator.ballot import Ballot
from d2dcache.coordinator.loop import EpochLoop
from d2dcache.protocol import SharedState, wire
from d2dcache.protocol.arrays import problem_of
from d2dcache.runtime.live import Device, LiveCluster
from d2dcache.runtime.live.host import LiveHost
from d2dcache.runtime.live.moves import OpenMoves
from d2dcache.runtime.live.radio import LiveRadio, _LiveClusterRadio
from d2dcache.runtime.live.serving import LiveServing
from d2dcache.runtime.referee_calls import RefereeCalls
from d2dcache.runtime.serving.hosted import HostWithCaches
from d2dcache.runtime.serving.remote import RemoteCaches
from d2dcache.runtime.serving.scripted import ScriptedRadio, _ClusterUnderWay
from d2dcache.runtime.station import Station
from d2dcache.simulation.chaos import chaos
from d2dcache.simulation.chaos.campaign import EPOCHS, USERS
from d2dcache.simulation.chaos.runs import ChaosRun, Setup
from tests.simulation.chaos.planting import plant

MOST_SEEDS = 200
SETUP = Setup(USERS, EPOCHS)

# Name: the promise that it breaks, the function, a piece of its source, and what replaces that.
BUGS = {
    "an agent installs when it votes": (
        "agreement",
        Agent._on_proposal,
        "return [self._vote]",
        "self.installed = Installed(proposal.epoch, self._vote.plan_digest, self._vote.cache)\n"
        "    return [self._vote]",
    ),
    "an agent installs its last vote on any commit": (
        "agreement",
        Agent._on_commit,
        "self._voted_for(commit.epoch, commit.plan_digest)",
        "self._vote",
    ),
    "an agent follows a late welcome": (
        "agreement",
        Agent._on_welcome,
        "self._is_news(welcome.epoch)",
        "True",
    ),
    "a restarted agent takes a welcome for an earlier start": (
        "agreement updates",
        Agent.receive,
        " if message.boot == self._boot",
        "",
    ),
    "commits are not journalled": (
        "agreement",
        Coordinator._commit,
        "self._write(",
        "self.record.apply(",
    ),
    "a restarted coordinator forgets the attempt": (
        "agreement",
        Coordinator.__init__,
        "record.attempt",
        "0",
    ),
    "a commit comes before all votes": (
        "correctness",
        Ballot.agreed_plan,
        "        return None\n",
        "        return next((v.plan for v in self.votes.values() if v.plan), None)\n",
    ),
    "a stale vote is accepted": (
        "correctness",
        Ballot.admits,
        "(vote.epoch, vote.attempt) == (self.epoch, self.attempt)\n"
        "        and vote.state_digest == self.state.digest",
        "True",
    ),
    "the caches are not held against the digest": (
        "correctness",
        Ballot.agreed_plan,
        "plan_digest(self.state.users, plan)",
        "self.votes[self.state.users[0]].plan_digest",
    ),
    "the first voter leads, whatever the referee says": (
        "correctness",
        Ballot._dissent,
        "plan_digest(self.state.users, plan)",
        "next(iter(self.votes.values())).plan_digest",
    ),
    "a commit need not be the referee's plan": (
        "correctness",
        Ballot.agreed_plan,
        "plan == self.referees_plan",
        "self.referees_plan",
    ),
    "those who remain of an epoch are trusted": (
        "correctness",
        Record.apply,
        "self.lacks_members |=",
        "_ =",
    ),
    "a member who is still aside is not missed": (
        "correctness",
        Record.apply,
        "len(entry.users) < len(self.present)",
        "False",
    ),
    "the referee's plan for an earlier vote counts": (
        "correctness progress no-exception",
        Coordinator.hear_referee,
        " or (ballot.epoch, ballot.attempt) != (epoch, attempt)",
        "",
    ),
    "a referee that hangs is awaited for ever": (
        "progress",
        RefereeCalls.collect,
        "waited >= self._timeout_seconds",
        "False",
    ),
    "a referee that hangs is kept": (
        "progress",
        RefereeCalls.collect,
        "None, None, True",
        "None, self._referee, False",
    ),
    "the referee gets no time": (
        "progress",
        RefereeCalls.collect,
        ">= self._timeout_seconds",
        ">= 0",
    ),
    "a recheck voids the first vote": (
        "correctness",
        Ballot.recheck,
        "    self.awaited |= suspects",
        "    self.votes = {u: v for u, v in self.votes.items() if u not in suspects}\n"
        "    self.awaited |= suspects",
    ),
    "the state forgets what members hold": (
        "correctness",
        Record.draft,
        "self.held",
        "{}",
    ),
    "a delta leaves out who left": (
        "correctness",
        SharedState.after,
        "members.pop(user, None)",
        "pass",
    ),
    "updates are not journalled": (
        "updates",
        Coordinator._on_update,
        "self._write(",
        "self.record.apply(",
    ),
    "mail goes out before the journal is written": (
        "updates agreement",
        Station._send_mail,
        "if loop.entries:",
        "if False:",
    ),
    "a change that was lost with its host is not repeated": (
        "updates progress",
        Host._catch_up,
        "if user in changes",
        "if user in changes and any(each is Signal.POLL for _, each in request.deliveries)",
    ),
    "changes made during a vote are dropped on recovery": (
        "updates",
        EpochLoop._script_step.fget,
        "self.record.epoch >= self.request.epoch",
        "self.record.epoch >= self.request.epoch\n"
        "        and not self.history.users_with('coordinator-restarted')",
    ),
    "a recovered station asks nobody to speak up": (
        "updates isolation",
        EpochLoop._recover,
        "self._post(self.request.weights, Signal.TICK)",
        "pass",
    ),
    "an epoch closes without waiting for the installs": (
        "agreement",
        EpochLoop._settle,
        "self._behind()",
        "[]",
    ),
    "any plan counts as installed": (
        "agreement",
        EpochLoop._behind,
        "!= (record.epoch, record.plan_digest, cache)",
        "is None",
    ),
    "a repeated update is applied again": (
        "updates",
        Coordinator._is_new,
        "sequence >",
        "sequence >=",
    ),
    "a late update overwrites a newer one": (
        "updates",
        Coordinator._is_new,
        "sequence >",
        "sequence !=",
    ),
    "a vote goes on with a member who left": (
        "updates",
        Coordinator._on_update,
        "self._plan_without([user])",
        "pass",
    ),
    "a restarted agent ignores its record": (
        "updates",
        Agent._on_welcome,
        "welcome.sequence > self.sequence",
        "False",
    ),
    "checksums are not checked": (
        "updates agreement correctness",
        wire._unframe,
        "xxh3_64_digest(body) != payload[-_CHECKSUM_BYTES:]",
        "False",
    ),
    "a vote never times out": ("progress", Coordinator.tick, "self._is_overdue", "False"),
    "a vote times out three times too late": (
        "progress",
        Coordinator.tick,
        "self._is_overdue",
        "self._rounds_waited >= 3 * self._patience",
    ),
    "an update is sent only once": ("progress", Agent.tick, "if self.pending", "if False"),
    "nobody rejoins": ("progress", Coordinator._on_hello, "user in record.aside", "False"),
    "an agent that missed a commit is not told": (
        "progress",
        Coordinator._on_hello,
        " or hello.installed_epoch < record.committed_epoch",
        "",
    ),
    "clusters take turns to vote": (
        "isolation",
        Coordinator.drain,
        "    if self._gathering and (",
        "    Coordinator.voting[self.record.name] = self._ballot\n"
        "    if self._gathering and not any(Coordinator.voting.values()) and (",
    ),
    "another solver version is let in": (
        "versions",
        Coordinator.receive,
        "message.solver_version != ours",
        "False",
    ),
    "another protocol version is ignored": (
        "versions",
        Coordinator.receive,
        "error.user is not None",
        "False",
    ),
    "damaged bytes end the coordinator": (
        "no-exception",
        Coordinator.receive,
        "except ProtocolError",
        "except KeyError",
    ),
    "a silent agent gets no second try": (
        "progress",
        Coordinator._judge,
        "suspects.keys() - ballot.rechecked",
        "(suspects.keys() & ballot.votes.keys()) - ballot.rechecked",
    ),
    "a failed epoch stays voting": (
        "agreement correctness progress no-exception",
        Record.apply,
        "self.epoch, self.is_voting = entry.epoch, False",
        "self.epoch = entry.epoch",
    ),
    "a device chooses its weight": (
        "admission",
        Coordinator._check_member,
        "profile.weight != self.enrolled[user]",
        "False",
    ),
    "a message's sender is believed": ("admission", EpochLoop.hear, ", sender=user", ""),
    "anyone with a link is let in": (
        "admission",
        Coordinator._admits,
        "user not in self.enrolled",
        "False",
    ),
    "an agent that keeps silent never sits out": (
        "progress",
        Record.apply,
        "self.epoch + bar",
        "self.epoch",
    ),
    "an agent sits out too long": ("progress", Record.apply, "epoch + bar", "epoch + 2 * bar"),
    "a live run's sequence numbers start again at a resume": (
        "updates",
        LiveCluster.__init__,
        "max(record.sequences.values(), default=0)",
        "0",
    ),
    "a live call returns before its change is in the journal": (
        "updates",
        LiveCluster._submit,
        " == self._sequence",
        " <= self._sequence",
    ),
    "a resumed live run leaves its vote unfinished": (
        "progress",
        LiveCluster.__init__,
        "record.epoch > self._epoch",
        "False",
    ),
    "a live host shares changes between clusters": (
        "updates admission",
        LiveHost.__init__,
        "defaultdict(dict)",
        "defaultdict(lambda shared={}: shared)",
    ),
    "a resume takes the sequence number from present members only": (
        "updates",
        LiveCluster.__init__,
        "record.sequences.values()",
        "[row.sequence for row in record.present.values()]",
    ),
    "a resume drops members who were set aside": (
        "updates",
        LiveCluster.__init__,
        "in record.present.items()",
        "in record.present.items() if user not in record.aside",
    ),
    "a resume forgets the last plan's caches": (
        "agreement",
        LiveCluster.__init__,
        "record.caches",
        "{}",
    ),
    "a stalled neighbour is waited for again and again": (
        "serving",
        RemoteCaches._call,
        "if is_patient else self._clock() + self._round_seconds",
        "if is_patient else self._clock() + 9 * self._round_seconds",
    ),
    "a neighbour that was silent once is never asked again": (
        "serving",
        RemoteCaches._listen,
        "self._overdue.pop(tag, None)",
        "pass",
    ),
    "a device answers for a file that it has dropped": (
        "serving",
        DeviceCache.drop,
        "holders.remove(self.user)",
        "pass",
    ),
    "a device out of reach answers": (
        "serving",
        CacheGroup.hear_query,
        "holders & reach",
        "holders - {query.user}",
    ),
    "the last holder serves": (
        "serving",
        serve,
        "for answer in answers:",
        "for answer in answers[::-1]:",
    ),
    "an own hit counts as a neighbour's too": (
        "serving",
        serve,
        "totals.own_hits += size",
        "totals.own_hits += size; totals.neighbour_hits += size",
    ),
    "an answer is not counted": ("serving", serve, "1 + len(answers)", "1"),
    "a device goes on serving its first plan": (
        "serving",
        FollowPlan.on_plan,
        "    for file in sorted(",
        "    if self.device.cache():\n        return\n    for file in sorted(",
    ),
    "all of a plan's copies count as prefetches": (
        "serving",
        FollowPlan.on_plan,
        ".difference(plan.files)",
        "",
    ),
    "a device adopts its neighbour's part of the plan": (
        "serving",
        AgreedPlan.part,
        "    links: float",
        "    user = list(self._rows)[row - 1]\n    links: float",
    ),
    "adaptive devices never prefetch": (
        "serving",
        DeviceCache.end_announcements,
        'self._plan_step("after_announcements")',
        "[]",
    ),
    "a cache survives a departure in a live run": (
        "serving",
        LiveServing.start_device,
        "next(_serials)",
        "0",
    ),
    "a cache survives a departure between two plays": (
        "serving",
        _ClusterUnderWay.play,
        "scripted.present_at_start, ",
        "",
    ),
    "a scenario goes on with the caches that a crash has left": (
        "serving",
        _ClusterUnderWay.__init__,
        "script.terms, transport)",
        "script.terms, transport, lambda _: DevicePast())",
    ),
    "a radio that restarts plays on with empty caches": (
        "serving",
        ScriptedRadio._play,
        "if order.first_epoch == 1:",
        "if order.first_epoch == 1 or not cluster:\n        order = order._replace(first_epoch=1)",
    ),
    "a call that comes twice is played twice": (
        "serving",
        HostWithCaches.handle,
        "request.serial != self._last[0]",
        "True",
    ),
    "a device that restarts forgets the plan": (
        "serving",
        _LiveClusterRadio._past,
        "entry.first_files",
        "()",
    ),
    "a request renews its user's profile in the journal": (
        "serving",
        Device.request,
        "        return self._cluster.play",
        "        self._cluster._submit(self, self._profile)\n        return self._cluster.play",
    ),
    "agents plan as if all caches were as large as the largest": (
        "correctness",
        problem_of,
        "cache_sizes=sizes",
        "cache_sizes=None",
    ),
    "a device has the usual capacity, whatever its own": (
        "serving",
        CacheTerms.with_limits,
        "capacity=own.capacity",
        "capacity=max(own.capacity, self.capacity)",
    ),
    "a device at its upload limit still answers": (
        "serving",
        DeviceCache.can_send,
        "<= self._upload_room",
        ">= 0",
    ),
    "uploads are not counted": (
        "serving",
        DeviceCache.count_upload,
        "self._upload_room -= size",
        "pass",
    ),
    "a plan does not renew the upload limit": (
        "serving",
        DeviceCache.adopt,
        "self.renew_upload_limit()",
        "pass",
    ),
    "a device that restarts forgets what it has sent": (
        "serving",
        _LiveClusterRadio._past,
        "entry.limits, uploaded",
        "entry.limits, 0",
    ),
    "a resume does not finish a move": (
        "moves",
        OpenMoves.finish,
        "source[move.user].leave()",
        "pass",
    ),
    "a resume finishes a move that had not begun": (
        "moves",
        OpenMoves.finish,
        " and move.user in target",
        "",
    ),
    "a move is not noted": (
        "moves",
        OpenMoves.noted.__wrapped__,
        "self._store(self._moves)",
        "pass",
    ),
    "a user moves without its files": (
        "moves",
        Device.move,
        "limits, files, uploaded)",
        "limits, (), uploaded)",
    ),
    "a request goes to the first cluster's devices": (
        "serving",
        LiveRadio.handle,
        "return self._clusters[call.cluster]",
        "return self._clusters[min(self._clusters)]",
    ),
}


def first_seed_to_find(bug, monkeypatch):
    promises, function, old, new = BUGS[bug]
    plant(monkeypatch, function, old, new)
    for seed in range(MOST_SEEDS):
        monkeypatch.setattr(Coordinator, "voting", {}, raising=False)
        if (broken := ChaosRun(seed, SETUP).run().broken) and broken.promise in promises.split():
            return seed
    return None


@pytest.mark.slow
@pytest.mark.parametrize("bug", BUGS)
def test_chaos_finds_the_planted_bug(bug, monkeypatch):
    assert first_seed_to_find(bug, monkeypatch) is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "causes"),
    [
        ("an update is sent only once", "messages partition damaged-bytes -call crash"),
        ("another solver version is let in", "other-solver-version"),
        ("a restarted coordinator forgets the attempt", "crash kill-coordinator lost-call"),
    ],
)
def test_a_run_that_finds_a_bug_is_cut_down_to_its_cause(bug, causes, monkeypatch):
    seed = first_seed_to_find(bug, monkeypatch)
    (violation,) = chaos(runs=1, seed=seed).details
    cut = violation.cut_down
    assert 1 <= len(cut.faults) <= min(3, cut.whole_faults)
    assert any(cause in fault for fault in cut.faults for cause in causes.split())
    assert sum(" FAULT " in line for line in cut.trace) == len(cut.faults)
    assert f"VIOLATION {violation.promise}" in cut.trace[-1]
