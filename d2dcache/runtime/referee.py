"""A base station's referee: an actor that solves a state when the members' votes do not settle it.

It is a process apart from the station, so the coordinators stay free of solvers, and a solver that
crashes or hangs takes none of them with it. referee_calls.py is the station's side.
"""

from ..common.errors import InputError, SolverError
from ..planner.solvers import Solve, solve
from ..protocol import ProtocolError, Terms
from ..protocol.arrays import pack_caches, problem_of
from ..protocol.host_requests import RefereeReply, RefereeRequest
from .transport import Transport
from .warming import warm_up

_USUAL_SOLVES = 10
"""How many solves a referee prepares for. A dispute takes two, and most runs have few."""


class Referee:
    """Solves each state that it is given, as an honest agent would. It keeps nothing."""

    def __init__(self, solver: Solve = solve) -> None:
        self._solver = solver

    def handle(self, request: RefereeRequest | None) -> RefereeReply:
        """Solve the request's state. Without a request, only show that this process is ready."""
        if request is None:
            return RefereeReply()
        try:
            return RefereeReply(pack_caches(self._solver(problem_of(request.state)).caches))
        except SolverError:
            raise  # A bug in the user's own code, which they need to see.
        except (ProtocolError, InputError) as error:
            return RefereeReply(failure=f"no plan can be made: {error}")


def build_referee(terms: Terms, users: int, own_solver: Solve | None, _: Transport) -> Referee:
    """Build a referee for clusters of this size, with its solver loaded before it is timed."""
    warm_up(terms.rules.solver, users, terms.files, _USUAL_SOLVES, terms.rules.cache_size)
    return Referee(own_solver or solve)
