"""Cutting a run off at a chosen moment."""

import itertools

from d2dcache.coordinator import Journal
from d2dcache.simulation import run


def run_until_write(number, folder, monkeypatch, **options):
    """Whether the run was cut off, just after that write to its journal."""
    writes, append = itertools.count(1), Journal.append

    def append_then_stop(journal, entries):
        append(journal, entries)
        if next(writes) == number:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", append_then_stop)
        try:
            run(out=folder, **options)
        except KeyboardInterrupt:
            return True
    return False
