"""The moves between clusters that are under way, so that a crash leaves each user in exactly one.

Two clusters' base stations cannot write as one. So a move takes four durable steps:

1. The run notes the move.
2. The user joins the new cluster. From here on the move counts as made.
3. The user leaves the old cluster.
4. The run forgets the move.

Between steps 2 and 3 both clusters have the user. A resumed run finds the note, and takes the last
two steps before any call. If the new cluster lacks the user, it only forgets the note.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple


class Move(NamedTuple):
    """A user, and the names of the clusters that it goes from and to."""

    user: str
    source: str
    target: str


class OpenMoves:
    """The notes of a run's unfinished moves. Any thread may use it."""

    def __init__(
        self,
        cluster_named: Callable[[str], Any],
        store: Callable[[Sequence[Move]], None],
        stored: Iterable[Sequence[str]] = (),
    ) -> None:
        """`store` makes the list of moves durable, and `stored` is the last that it was given."""
        self.cluster_named = cluster_named
        self._store, self._moves = store, [Move(*each) for each in stored]
        self._lock = threading.Lock()

    @contextmanager
    def noted(self, move: Move) -> Iterator[None]:
        """Surround steps 2 and 3. If they fail, the note stays."""
        with self._lock:
            self._moves.append(move)
            self._store(self._moves)
        yield
        self._forget(move)

    def finish(self) -> None:
        """Finish or drop the moves that a crash has cut short."""
        for move in list(self._moves):
            source, target = (self.cluster_named(name).members for name in move[1:])
            if move.user in source and move.user in target:
                source[move.user].leave()
            self._forget(move)

    def _forget(self, move: Move) -> None:
        with self._lock:
            self._moves.remove(move)
            self._store(self._moves)
