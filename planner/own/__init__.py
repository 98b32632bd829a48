"""A solver of the user's own: loading it, knowing it again, sending it, and checking its plans.

Code runs only if an argument or a flag gives it. Settings and stored files hold a name and a
digest, and nothing is ever loaded from those.
"""

from .solver import OwnSolver, Policy, SolverError, stored_solver, take_solver

__all__ = ["OwnSolver", "Policy", "SolverError", "stored_solver", "take_solver"]
