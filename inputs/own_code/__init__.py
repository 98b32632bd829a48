"""A user's own code: loading it, recognising it later, sending it, and checking its results.

Code runs only if an argument or a flag gives it. Settings and stored files hold a name and a
digest, and nothing is ever loaded from those.
"""

from ...common.errors import SolverError as SolverError
from .solver import OwnSolver as OwnSolver
from .solver import SolverFunction as SolverFunction
from .solver import stored_solver as stored_solver
from .solver import take_solver as take_solver
