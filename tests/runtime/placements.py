"""A host for each user without Ray: the same calls and messages, between plain objects."""

import sys

from d2dcache.runtime.placement import Layout


def use_a_host_for_each_user(monkeypatch):
    """Make the local backend lay out runs as the placement per-user does."""
    layout = Layout("per-user", 1, 1, 1, 1, sys.maxsize)
    for module in ("simulation.running", "runtime.live.run"):
        monkeypatch.setattr(f"d2dcache.{module}.local_layout", lambda _: layout)
