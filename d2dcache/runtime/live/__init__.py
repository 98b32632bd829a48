"""Live runs: the caller's own program is what the users do.

Start at `LiveRun` in run.py, which sets up the backend, the journal and the orchestrator. It gives
out the `LiveCluster`s of clusters.py, which give out `Device`s. A user's change goes straight to
its agent's host (host.py), and the base station then collects it from the agent. library.py turns
the caller's ids and weights into what the protocol carries, and profiles.py checks the rest.
moves.py makes a move between two clusters safe against crashes.

Requests take another way. serving.py draws who is in reach, and hands the work to the cluster's
radio (radio.py, and ../serving/). caching.py has the options for that, and traffic.py the report.
"""

from ...agents.totals import TrafficTotals
from .clusters import Device, LiveCluster
from .outcome import LiveOutcome
from .run import LiveRun
from .traffic import RequestOutcome

__all__ = ["Device", "LiveCluster", "LiveOutcome", "LiveRun", "RequestOutcome", "TrafficTotals"]
