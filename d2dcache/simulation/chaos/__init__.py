"""The real runtime on a simulated network, clock and disk, all driven by one seed.

Start with runs.py, which is one run; campaign.py tallies many, which workers.py spreads over the
cores. The simulated world is timeline.py (the clock), calls.py (calls between processes),
backend.py (the station's process and the disk), hosts.py (machines and lying agents), actors.py
(referees and radios) and links.py (messages). faults.py draws what goes wrong in it. The users
follow a script in cluster.py, or are the program in live_program.py. checker.py watches everything
from outside. It holds the runtime to promises.py, and its plans to the central solve in
reference.py. Requests for files are watched by requests.py and scripted_requests.py. A run that
breaks a promise is cut down by shrinking.py, and report.py draws a run.
"""

from .campaign import ChaosReport, Violation, chaos, trace_chaos

__all__ = ["ChaosReport", "Violation", "chaos", "trace_chaos"]
