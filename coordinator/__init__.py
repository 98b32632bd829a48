"""The base station: a state machine that seals epochs and counts votes, and its journal.

It never runs a solver.
"""

from .journal import Journal, JournalError
from .machine import Coordinator
from .record import Record

__all__ = ["Coordinator", "Journal", "JournalError", "Record"]
