"""Live runs: the caller's own program is what the users do.

Start at `LiveRun` in run.py, which sets up the backend, the journal and the orchestrator. It gives
out the `LiveCluster`s of clusters.py, which give out `Device`s. A user's change goes straight to
its agent's host (host.py), and the base station then collects it from the agent. library.py turns
the caller's ids and weights into what the protocol carries.

Requests take another way. Each device's cache lives in its host (hosted_caches.py), and serving.py
plays the radio between them. caching.py has the options for that, and traffic.py the totals.
"""

from .clusters import Device, LiveCluster, LiveOutcome
from .run import LiveRun
from .traffic import LiveTraffic, RequestOutcome

__all__ = ["Device", "LiveCluster", "LiveOutcome", "LiveRun", "LiveTraffic", "RequestOutcome"]
