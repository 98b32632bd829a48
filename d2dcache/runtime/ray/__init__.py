"""Starting Ray or joining it, and running actors on it.

Start at backend.py, which gives the runtime its `Backend`. The program does not connect to Ray
itself, but has a child process do so: supervisor.py explains how. That child starts a node
(internals.py, forks.py) or joins a cluster (cluster.py), and holds the actors (actors.py), whose
requests and replies travel as bytes (packing.py). processes.py sees to it that no process is left
behind, and devices.py lets actors compute as different machines would.
"""
