"""A user's own code: loading it, recognising it later, sending it, and checking its results.

Start at loader.py, whose `OwnCode` wraps any function or class, and names it when it fails. It
leans on sources.py to send a user's files to other processes, on digests.py to recognise the code
in a stored job, and on working_folder.py to contain `os.chdir`. solver.py adds what is particular
to solvers.

Code runs only if an argument or a flag gives it. Settings and stored files hold a name and a
digest, and nothing is ever loaded from those.
"""

from ...common.errors import SolverError as SolverError
from .solver import OwnSolver as OwnSolver
from .solver import SolverFunction as SolverFunction
from .solver import stored_solver as stored_solver
from .solver import take_solver as take_solver
