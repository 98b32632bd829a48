"""Moves between the two clusters of a live run, which a crash may cut short at any step."""

from collections.abc import Sequence

from ...runtime.live.moves import Move, OpenMoves
from .backend import Crash, SimulatedBackend
from .faults import FaultSchedule
from .live_program import LiveProgram
from .promises import Promise, require


class WatchedMoves:
    """Makes moves, keeps the run's notes of them as a disk would, and checks where users end up."""

    def __init__(self, schedule: FaultSchedule, backend: SimulatedBackend) -> None:
        self._schedule, self._backend = schedule, backend
        self._stored: list[Move] = []
        self._mover: str | None = None
        """The user whose move has begun, until it is known to be in exactly one cluster."""
        self._programs: list[LiveProgram] = []

    def open(self) -> OpenMoves:
        """The notes, as a run reads them when it starts or resumes."""
        self._backend.is_moving = False
        return OpenMoves(lambda name: self._program(name).live, self._store, self._stored)

    def finish(self, moves: OpenMoves, programs: list[LiveProgram]) -> None:
        """Let a resumed run finish its moves, as `LiveRun` does."""
        self._programs = programs
        for move in self._stored:
            self._program(move.source).expect_departure(move.user)
        moves.finish()
        self._check()

    def make_one(self) -> None:
        """Move a user whom both clusters may enrol, if one is a member of either."""
        source, target = self._schedule.random.sample(self._programs, 2)
        if users := [user for user in source.live.members if user in target.users]:
            user = self._schedule.random.choice(users)
            target.make_way_for(user)
            self._mover, self._backend.is_moving = user, True
            source.move(user, target)
            self._backend.is_moving = False
            self._check()

    def _check(self) -> None:
        if user := self._mover:
            places = sum(each.has_member(user) for each in self._programs)
            require(places == 1, Promise.MOVES, f"after a move, {user} is in {places} clusters")
        self._mover = None

    def _program(self, name: str) -> LiveProgram:
        return next(each for each in self._programs if each.live.name == name)

    def _store(self, moves: Sequence[Move]) -> None:
        fault = self._schedule.draw_fault("write of a move", "at the note of a move")
        if not fault or self._schedule.details.chance(0.5):
            self._stored = list(moves)
        if fault:
            raise Crash
