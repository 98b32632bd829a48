"""A coordinator and real agents for scripted scenarios. Every message arrives at once, as bytes."""

from msgspec import UNSET
from msgspec.structs import replace

from d2dcache.agents import Agent
from d2dcache.agents.host import solve_wrongly
from d2dcache.coordinator import Coordinator, Record
from d2dcache.coordinator.entries import Founded
from d2dcache.planner import solve
from d2dcache.protocol import Vote, decode, encode
from d2dcache.protocol.arrays import pack_caches, problem_of
from d2dcache.protocol.host_requests import Installed, RefereeRequest
from d2dcache.runtime.referee import Referee
from tests.protocol.samples import FILES, TERMS, likes

PATIENCE = 2


class Stage:
    """Users are single letters, and all have joined. No epoch is open yet."""

    def __init__(self, users, terms=TERMS, enrolled=None):
        self.enrolled = enrolled
        self.journal = []
        self.mail = []
        self.cut_off = set()
        self.tamper = {}
        """By user: takes a vote, and returns the one to send or None."""
        self.referee = Referee().handle
        """Takes a request, and returns the reply or None."""
        self.agents = {}
        self._founded = Founded("cluster", terms)
        self.restart_coordinator()
        for number, user in enumerate(users):
            self.start_agent(user)
            self.change(user, likes(number % FILES))

    @property
    def record(self):
        return self.coordinator.record

    def restart_coordinator(self):
        record = Record(self._founded, self.journal)
        self.coordinator = Coordinator(record, PATIENCE, self.enrolled)

    def start_agent(self, user, **options):
        self.agents[user] = Agent(user, b"%d" % len(self.journal), **options)

    def diverge(self, users):
        for user in users:
            self.agents[user].solver = solve_wrongly

    def misreport(self, user, /, **fields):
        self.tamper[user] = lambda vote: replace(vote, **fields)

    def change(self, user, profile, brought=UNSET):
        agent = self.agents[user]
        self.say(*agent.change(agent.sequence + 1, profile, brought))

    def open_epoch(self, **expected):
        self.coordinator.open_epoch(expected)
        self.say()

    def wait(self, rounds):
        for _ in range(rounds):
            self.coordinator.tick()
            self.say()
            self.say(*[message for agent in self.agents.values() for message in agent.tick()])

    def say(self, *messages, link=None):
        """Give these to the coordinator, and carry on until nobody has anything to add."""
        for message in messages:
            if isinstance(message, Vote) and message.user in self.tamper:
                message = self.tamper[message.user](message)
            if message and message.user not in self.cut_off:
                self.coordinator.receive(encode(message), sender=link)
        self._ask_referee()
        entries, mail = self.coordinator.drain()
        self.journal += entries
        self.mail += mail
        answers = [
            answer
            for users, message in mail
            for user in users
            if user in self.agents and user not in self.cut_off
            for answer in self.agents[user].receive(decode(encode(message)))
        ]
        if answers:
            self.say(*answers)

    def _ask_referee(self):
        while self.coordinator.awaits_referee:
            vote = self.record.epoch, self.record.attempt
            if not (reply := self.referee(RefereeRequest(0, *vote, self.record.state))):
                return
            self.coordinator.hear_referee(*vote, reply)

    def entries(self, kind):
        return [entry for entry in self.journal if isinstance(entry, kind)]

    def letters(self, kind):
        return [letter for letter in self.mail if isinstance(letter.message, kind)]

    def planned(self):
        """Who has a part in the newest plan, which must be the central solve and installed."""
        state, caches = self.record.state, self.record.caches
        assert b"".join(caches.values()) == pack_caches(solve(problem_of(state)).caches)
        for user, cache in caches.items():
            plan = Installed(self.record.epoch, self.record.plan_digest, cache)
            assert self.agents[user].installed == plan
        return "".join(caches)
