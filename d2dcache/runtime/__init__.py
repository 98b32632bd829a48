"""The one runtime: hosts of agents, base stations and a journal, on any backend.

Start at orchestrator.py, the driver's side. It launches hosts and stations on a backend
(transport.py) as placement.py lays them out, and writes to a disk (storage.py). A station
(station.py) runs the coordinators of some clusters, and reaches their agents through host_calls.py.
`ray/` is the backend of real processes, and `live/` lets a user's own program drive the runtime.
workers.py uses the same backend for jobs that have no agents, such as sweeps.
"""
