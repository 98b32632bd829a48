"""The base station: it collects users' updates, puts each epoch to the vote, and keeps a journal.

Start with machine.py, whose `Coordinator` is the state machine for one cluster. It never runs a
solver: ballot.py compares the votes with each other, and in a dispute with the plan of a referee,
which runs elsewhere. Every decision is an entry (entries.py). The entries add up to a `Record`
(record.py), from which a restarted coordinator continues, and to the incidents and outcomes that
people read (history.py). journal.py stores them. loop.py leads a coordinator through its epochs,
and turns its mail into requests to the agents' hosts.
"""

from d2dcache.coordinator.journal import Journal, JournalError
from d2dcache.coordinator.machine import Coordinator
from d2dcache.coordinator.record import Record

__all__ = ["Coordinator", "Journal", "JournalError", "Record"]
